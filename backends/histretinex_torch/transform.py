"""`enhance` as a step in a dataset's pipeline."""

import inspect
import sys
from typing import Any, TypeVar

import histretinex
from histretinex.options import FIELDS, Options

Image = TypeVar("Image")


class Enhance:
    """Brighten (C, H, W), (N, C, H, W) or (H, W) tensors, or Pillow images. Can be pickled.

    It fits `torchvision.transforms.Compose`, and `DataLoader` workers whether forked or spawned.
    The result has the input's dtype and device, and carries no gradient.

    Parameters
    ----------
    channel_axis : int
        The axis of the channels; -1 for (H, W, C).
    **settings
        Any of `histretinex.enhance` but `out`. In a worker, `threads` is 1 unless it is given.
    """

    def __init__(self, *, channel_axis: int = -3, **settings: Any) -> None:
        known = inspect.signature(histretinex.enhance).parameters.keys() - {"image", "out"}
        if unknown := sorted(settings.keys() - known):
            raise TypeError(
                f"Enhance has no setting {unknown[0]!r}; use {', '.join(sorted(known))}"
            )
        # A bad value is refused here, and not later inside a worker.
        Options(**{name: settings[name] for name in FIELDS.keys() & settings.keys()})
        self._settings = {"channel_axis": channel_axis, **settings}

    def __call__(self, image: Image) -> Image:
        settings, rank = dict(self._settings), getattr(image, "ndim", None)
        if rank == 2:
            del settings["channel_axis"]
        if _in_worker():
            settings.setdefault("threads", 1)
        enhance: Any = histretinex.enhance_batch if rank == 4 else histretinex.enhance
        result: Image = enhance(image, **settings)
        return result

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"Enhance({settings})"


def _in_worker() -> bool:
    data = sys.modules.get("torch.utils.data")
    return data is not None and data.get_worker_info() is not None
