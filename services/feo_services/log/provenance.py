"""The software and machine behind a log. Replay is bit for bit only where these are the same."""

import platform
from importlib import metadata

from feo_rt import __version__

_PACKAGES = ("numpy", "scipy", "numba", "cflib", "motioncapture")


def provenance() -> dict[str, str]:
    versions = {"feo-rt": __version__, "python": platform.python_version()}
    versions["sight"] = "zones and terrain"  # a log without this was flown as if zones hid nothing
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "absent"
    return versions | {"machine": f"{platform.node()} ({platform.system()} {platform.machine()})"}
