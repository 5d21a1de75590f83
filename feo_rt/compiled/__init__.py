"""Kernels: functions that numba compiles, and that then load from a cache without it.

Importing numba takes longer than a plan. So only `compiler`, `entries` and `intrinsics` import it, and they
are imported only when something must compile.
"""

from feo_rt.compiled.cache import cache_folder
from feo_rt.compiled.kernels import Intrinsic, Kernel, bare_kernel, inlined, kernel, uncompiled

__all__ = ["Intrinsic", "Kernel", "bare_kernel", "cache_folder", "inlined", "kernel", "uncompiled"]
