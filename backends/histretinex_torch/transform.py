"""`enhance` as a step in a dataset's pipeline, or as a layer of a model."""

import inspect
import math
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import histretinex
from histretinex.options import FIELDS, Options, number
from histretinex_torch import samples
from histretinex_torch.pictures import enhance_any

_HAS_TORCH = find_spec("torch") is not None
if _HAS_TORCH:
    import torch
    from torch.utils._pytree import tree_flatten, tree_unflatten

    from histretinex_torch import custom_op


class _Callable:
    """In place of `torch.nn.Module`, since arrays and Pillow images need no PyTorch."""

    def __call__(self, *inputs: Any, **named: Any) -> Any:
        return self.forward(*inputs, **named)  # type: ignore[attr-defined]


_Module = _Callable
if _HAS_TORCH and not TYPE_CHECKING:
    _Module = torch.nn.Module

_SETTINGS = inspect.signature(histretinex.enhance).parameters.keys() - {"image", "out"}


class Enhance(_Module):
    """Brighten (..., C, H, W) or (H, W) tensors, or Pillow images, alone or inside a sample.

    It is a `torch.nn.Module` that behaves as a torchvision v2 transform. In a tuple, list or dict
    it enhances each `Image` and `Video` or, if there is none, the first plain picture, with a
    warning if more look like it. Masks, boxes and all else pass unchanged. Floats that a resize
    took a little out of range are clamped. Put it before `Normalize`.

    The result has the input's class, dtype and device, and carries no gradient. It can be pickled,
    compiled and exported, with the machine look to ONNX too. It works in `DataLoader` workers
    whether forked or spawned.

    Parameters
    ----------
    channel_axis : int
        The axis of the channels; -1 for (H, W, C).
    pad_value : float, optional
        The value of letterbox padding, in the picture's units: 114 for uint8, 114 / 255 for
        floats. Rows and columns at the edges that hold nothing else are neither measured nor
        changed, and the rest gets the pixels that it gets alone.
    **settings
        Any of `histretinex.enhance` but `out`. In a worker, `threads` is 1 unless it is given.

    Examples
    --------
    >>> import torch
    >>> from histretinex_torch import Enhance
    >>> Enhance(look="machine")(torch.rand(2, 3, 48, 64) / 8).shape
    torch.Size([2, 3, 48, 64])
    """

    def __init__(
        self, *, channel_axis: int = -3, pad_value: float | None = None, **settings: Any
    ) -> None:
        if unknown := sorted(settings.keys() - _SETTINGS):
            known = ", ".join(sorted({*_SETTINGS, "pad_value"}))
            raise TypeError(f"Enhance has no setting {unknown[0]!r}; use {known}")
        # A bad value is refused here, and not later inside a worker.
        Options(**{name: settings[name] for name in FIELDS.keys() & settings.keys()})
        if pad_value is not None:
            wanted = "the one value, 0 or more, that the padding has in every channel"
            settings["pad_value"] = number("pad_value", pad_value, 0, math.inf, wanted)
        self.__setstate__({"_settings": {"channel_axis": channel_axis, **settings}})

    def __getstate__(self) -> dict[str, Any]:
        left_out = ("_arguments", "_compiled_call_impl")
        return {name: value for name, value in vars(self).items() if name not in left_out}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Those of the first release hold the settings alone."""
        super().__init__()
        vars(self).update(state)
        self._settings: dict[str, Any]
        self._arguments: Any = custom_op.Arguments.of(self._settings) if _HAS_TORCH else ()

    def forward(self, image: Any, *more: Any) -> Any:
        """Return the sample with its pictures enhanced; several arguments come back as a tuple."""
        if not _HAS_TORCH:
            return (self._one(image), *more) if more else self._one(image)
        if type(image) is torch.Tensor and not more and image.ndim >= 2:  # no sample to search
            return self._one(image)
        parts, form = tree_flatten((image, *more) if more else image)
        places, skipped = samples.pictures_among(parts)
        if skipped and torch.compiler.is_compiling():
            from histretinex_torch import tracing

            tracing.warn_of_skipped(skipped)
        elif skipped:
            samples.warn_of_skipped(skipped)
        for place in places:
            parts[place] = self._one(parts[place])
        return tree_unflatten(parts, form)

    def _one(self, image: Any) -> Any:
        if not (_HAS_TORCH and isinstance(image, torch.Tensor)):
            compiling = _HAS_TORCH and torch.compiler.is_compiling()
            enhance = torch.compiler.disable(enhance_any) if compiling else enhance_any
            return enhance(image, self._settings)
        traced = torch.compiler.is_compiling() or torch.jit.is_tracing()
        if traced:
            from histretinex_torch import onnx_graph, tracing

            if tracing.exporting_to_onnx():
                return onnx_graph.enhance(image.detach(), self._arguments[0], self._settings)
        if traced or image.is_meta:
            result = custom_op.enhance(image.detach(), *self._arguments)
        else:
            result = enhance_any(image.detach() if image.requires_grad else image, self._settings)
        kind = type(image)
        kept = type(result) is kind or kind is torch.Tensor or isinstance(image, torch.nn.Parameter)
        return result if kept else result.as_subclass(kind)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"Enhance({settings})"
