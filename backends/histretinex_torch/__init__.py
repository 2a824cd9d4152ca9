"""The PyTorch backend, and a transform for datasets. Neither imports PyTorch until it is needed."""

import array_api_compat as compat

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.engine.registry import Provider
from histretinex.errors import BackendError
from histretinex_torch.transform import Enhance

__all__ = ["Enhance", "provider"]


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
