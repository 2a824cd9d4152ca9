"""Recording a small call's kernel launches, and queuing them again with little Python.

A loop over pictures of one shape and dtype needs the same launches every time, but for three
addresses and the solver's settings. The second such call is recorded, and its temporary arrays are
kept. Later calls reuse them, which is safe because all of them are queued on one stream.
"""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Piece
from histretinex.looks.look import Look
from histretinex.options import FIELDS, Options
from histretinex_cupy.codegen.program import PackedSettings
from histretinex_cupy.kernels import launch
from histretinex_cupy.kernels.clamping import margin
from histretinex_cupy.runtime.streams import stream_key

MOST_BYTES = 2**23
"""The most temporary memory that a recorded call keeps."""


class RecordedCall:
    """The launches for one form of call on one stream."""

    def __init__(self) -> None:
        self._seen = False
        self._steps: list[Callable[[], Any]] = []
        self._addresses: list[tuple[memoryview, int]] = []
        """Where an argument holds the address of the pixels (0), the mask (1) or the result (2)."""
        self._numbers: list[tuple[memoryview, Callable[[Options], bytes | None]]] = []
        self._options: Options | None = None
        self._temporaries: list[Any] = []

    def run(self, piece: Piece, options: Options, work: Callable[[], None]) -> bool:
        """Enhance the piece and return True, or return False without having written to it."""
        own: tuple[Array, ...] = piece.frames.pixels, piece.frames.mask, piece.out
        if self._steps:
            if options != self._options and not self._update_settings(options):
                return False
            for argument, number in self._addresses:
                argument[0] = own[number].data.ptr
            return not any(step() for step in self._steps)
        if not self._seen:  # the first call may also check kernels, and may be the only one
            self._seen = True
            return False
        try:
            with launch.logged() as log:
                work()
        except MemoryError:
            return False
        self._options = options
        for step, arguments, values in log:
            self._steps.append(step)
            for argument, value in zip(arguments, values, strict=True):
                self._note(argument, value, own)
        return True

    def _update_settings(self, options: Options) -> bool:
        self._options = None
        for argument, for_options in self._numbers:
            if (numbers := for_options(options)) is None:
                return False
            argument[:] = numbers
        self._options = options
        return True

    def _note(self, argument: Any, value: Any, own: tuple[Array, ...]) -> None:
        if isinstance(argument, PackedSettings) and argument.for_options:
            self._numbers.append((value.view(np.uint8).data, argument.for_options))
        numbers = [number for number, array in enumerate(own) if array is argument]
        if argument is None or not numbers:
            self._temporaries.append(argument)
        else:
            self._addresses.append((np.frombuffer(value, np.uint64).data, numbers[0]))


def recorded_call_for(piece: Piece, look: Look) -> RecordedCall:
    """The recorded call for pieces of this form on the current stream."""
    (frames, out, _), pixels = piece, piece.frames.pixels
    assert out is not None
    mask = None if frames.mask is None else frames.mask.strides
    form = pixels.shape, pixels.strides, pixels.dtype, frames.max_value, mask, out.strides
    options: Hashable = look.options
    if not look.smooths:  # only generated kernels read them, and a default may have its own
        options = type(look), *(getattr(options, name) == x.default for name, x in FIELDS.items())
    return _recorded_call(stream_key(), form, margin(frames), out is pixels, options)


@lru_cache(maxsize=16)
def _recorded_call(*key: Hashable) -> RecordedCall:
    return RecordedCall()
