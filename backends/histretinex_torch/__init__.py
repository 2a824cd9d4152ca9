"""The PyTorch backend, and a transform for datasets. Neither imports PyTorch until it is needed."""

from typing import TYPE_CHECKING, Any

import array_api_compat as compat

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.engine.registry import Provider
from histretinex.errors import BackendError

if TYPE_CHECKING:
    from histretinex_torch.transform import Enhance

__all__ = ["Enhance", "provider"]


def __getattr__(name: str) -> Any:
    """Every call of the library loads this module for its provider, and `Enhance` loads PyTorch."""
    if name != "Enhance":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from histretinex_torch.transform import Enhance

    return Enhance


def _open(device: str | None) -> Backend:
    try:
        from histretinex_torch.backend import open_backend
    except ModuleNotFoundError as error:
        if error.name != "torch":
            raise
        raise BackendError("PyTorch is not installed; pip install torch") from None
    return open_backend(device or "cpu")


def _locate(array: Array) -> str | None:
    return str(array.device) if compat.is_torch_array(array) else None


# Below NumPy: "auto" comes here only for a tensor that no other backend can reach.
provider = Provider(_open, priority=-10, locate=_locate)
