"""The portable definitions on any of PyTorch's devices."""

from contextlib import AbstractContextManager, nullcontext
from types import SimpleNamespace

import array_api_compat.torch as compat_torch
import torch

from histretinex.arrays import Array
from histretinex.engine.backend import Backend
from histretinex.engine.task import Task
from histretinex.errors import BackendError, refuse_capture
from histretinex.frames import Piece


def open_backend(name: str) -> Backend:
    if "," in name:
        raise BackendError(f"torch runs on one device, not on {name!r}; pass one, or use cupy")
    try:
        device = torch.empty(0, device=name).device  # "cuda" gets its index
    except (AssertionError, ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise BackendError(
            f"PyTorch {torch.__version__} cannot use device {name!r} ({reason}); "
            "pass another, or install a build of PyTorch for it"
        ) from error
    return TorchBackend(device)


def _without_autocast(kind: str) -> AbstractContextManager[object]:
    """Suspend the caller's autocast, whose 16 bits cannot hold the denoising network's sums."""
    active = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.autocast(kind, enabled=False) if active else nullcontext()


class TorchBackend(Backend):
    """Computes in float64, or in float32 on a device that lacks it, such as Apple's."""

    def __init__(self, device: torch.device) -> None:
        # The wrapper's own two would send each Python number to the device, and wait for it.
        xp = SimpleNamespace(**vars(compat_torch))
        xp.maximum = lambda first, second: torch.clamp(first, min=second)
        xp.minimum = lambda first, second: torch.clamp(first, max=second)
        super().__init__("torch", xp, device)
        self.on_host = device.type == "cpu"
        if not self.on_host:
            self.strip_pixels, self.chunk_frames = 2**23, 128

    def holds(self, array: Array) -> bool:
        return isinstance(array, torch.Tensor) and array.device == self.device

    def schedule(self, task: Task, pieces: list[Piece], ordered: bool) -> None:
        if self.device.type == "cuda":
            with torch.cuda.device(self.device.index):
                if torch.cuda.is_current_stream_capturing():
                    refuse_capture()
        with _without_autocast(self.device.type):
            super().schedule(task, pieces, ordered)

    def search(self, rows: Array, values: Array) -> Array:
        places = torch.searchsorted(rows.contiguous(), values.contiguous())
        return places.clamp(max=rows.shape[1] - 1)

    def bincount(self, index: Array, weights: Array | None, size: int) -> Array:
        """`torch.bincount` would wait for the device, to learn the size."""
        index = index.long()
        if weights is not None:
            return weights.new_zeros(size).scatter_add_(0, index, weights)
        ones = index.new_ones(1, dtype=torch.int32).expand(index.shape)  # not all can add int64
        return ones.new_zeros(size).scatter_add_(0, index, ones).long()
