"""The processes of a flight, and the bus and log that join them.

The names in `__all__` are the supported API. They load on first use, so that each process starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feo_services.map_client import MapClient

__all__ = ["MapClient"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("feo_services.map_client").MapClient
