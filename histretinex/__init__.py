"""Brighten low-light pictures with Retinex solved on histograms."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from histretinex import metrics
    from histretinex.analysis import Analysis
    from histretinex.api import analyze, enhance, enhance_batch, enhance_stream
    from histretinex.backend import Backend
    from histretinex.dataset import enhance_files
    from histretinex.errors import BackendError
    from histretinex.registry import Provider, available_backends, register_backend

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "Backend",
    "BackendError",
    "Provider",
    "analyze",
    "available_backends",
    "enhance",
    "enhance_batch",
    "enhance_files",
    "enhance_stream",
    "metrics",
    "register_backend",
]

# Names are imported on first use, so that the command's --help does not wait for NumPy.
_HOMES = {
    "Analysis": "analysis",
    "Backend": "backend",
    "BackendError": "errors",
    "Provider": "registry",
    "analyze": "api",
    "available_backends": "registry",
    "enhance": "api",
    "enhance_batch": "api",
    "enhance_files": "dataset",
    "enhance_stream": "api",
    "register_backend": "registry",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "metrics":
            return import_module("histretinex.metrics")
        if name not in _HOMES:
            raise AttributeError(f"module 'histretinex' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"histretinex.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
