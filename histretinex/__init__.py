"""Brighten low-light pictures with Retinex solved on histograms."""

from importlib import import_module
from typing import TYPE_CHECKING

from histretinex.version import __version__ as __version__

if TYPE_CHECKING:
    from histretinex import metrics
    from histretinex.analysis import Analysis
    from histretinex.api import analyze, enhance, enhance_batch, enhance_stream
    from histretinex.dataset import enhance_bytes, enhance_files
    from histretinex.engine.backend import Backend
    from histretinex.engine.registry import Provider, available_backends, register_backend
    from histretinex.errors import BackendError

__all__ = [
    "Analysis",
    "Backend",
    "BackendError",
    "Provider",
    "analyze",
    "available_backends",
    "enhance",
    "enhance_batch",
    "enhance_bytes",
    "enhance_files",
    "enhance_stream",
    "metrics",
    "register_backend",
]

# Names are imported on first use, so that the command's --help does not wait for NumPy. They are
# looked for in these modules, each of which imports those before it anyway.
_MODULES = "errors", "engine.backend", "engine.registry", "api", "dataset"

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "metrics":
            return import_module("histretinex.metrics")
        for module in _MODULES if name in __all__ else ():
            if found := getattr(import_module(f"histretinex.{module}"), name, None):
                return globals().setdefault(name, found)
        raise AttributeError(f"module 'histretinex' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
