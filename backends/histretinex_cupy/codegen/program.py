"""Running a `Backend.per_frame` function as one generated kernel, and not as one an operation."""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.engine.tracing.call import ProgramCache, Recording
from histretinex.options import Options
from histretinex_cupy.codegen.cuda import generate
from histretinex_cupy.kernels import sources
from histretinex_cupy.kernels.launch import run

MOST_WORKSPACES = 512
"""Beyond so many frames, a block that needs global memory takes several in turn."""


class PackedSettings(bytes):
    """The settings of a generated kernel, as its argument."""

    for_options: Callable[[Options], bytes | None] | None = None
    """If they follow from options: those for others, or None if that takes another kernel."""

    @classmethod
    def of(cls, settings: list[float]) -> "PackedSettings":
        return cls(struct.pack(f"{len(settings) or 1}d", *settings or [0]))


class _Program:
    def __init__(self, recording: Recording) -> None:
        body, self.workspace = generate(recording)
        code, options = sources.around(body)
        self.kernel = cupy.RawKernel(code, "replay", options)
        self.results, self.pack = recording.results, recording.pack

    def allocate(self, frames: int) -> list[Array]:
        return [cupy.empty((frames, *shape), dtype) for shape, dtype in self.results]

    def launch(
        self, arrays: list[Array], numbers: PackedSettings, frames: int, blocks: int
    ) -> None:
        if self.workspace:
            blocks = min(blocks, MOST_WORKSPACES)
            arrays.append(cupy.empty((blocks, self.workspace), np.uint8))
        run(self.kernel, blocks, frames, numbers, tuple(arrays))


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Queue `function(ops, *arguments)` for all frames, with a block for each."""
    program, arrays, settings = _programs.find(function, arguments, cupy.ndarray)
    frames, numbers = arrays[0].shape[0], PackedSettings.of(settings)
    if Options in map(type, arguments):
        numbers.for_options = partial(_settings_for, program, function, arguments)
    results = program.allocate(frames)
    program.launch(arrays + results, numbers, frames, blocks=frames)
    return program.pack(results)


def _settings_for(
    program: _Program, function: Callable[..., Any], arguments: tuple[Any, ...], options: Options
) -> bytes | None:
    arguments = tuple(options if type(x) is Options else x for x in arguments)
    found, _, settings = _programs.find(function, arguments, cupy.ndarray)
    return PackedSettings.of(settings) if found is program else None


def replay_in_order(
    function: Callable[..., Any], arrays: tuple[Any, ...], memory: Any, settings: tuple[Any, ...]
) -> Any:
    """Queue `Backend.in_order`: the first frame, and then all the others in a single block.

    The second launch reads the results as its memory, one row behind where it writes them.
    """
    program, loaded, numbers = _programs.find(function, (*arrays, memory, *settings), cupy.ndarray)
    frames = loaded[0].shape[0]
    results = program.allocate(frames)
    program.launch(loaded + results, PackedSettings.of(numbers), frames=1, blocks=1)
    memories = program.pack(results)
    if frames > 1:
        arguments = *arrays, memories, *settings
        program, loaded, numbers = _programs.find(function, arguments, cupy.ndarray)
        own, written = ([x[1:] for x in part] for part in (loaded[: -len(results)], results))
        program.launch([*own, *results, *written], PackedSettings.of(numbers), frames - 1, blocks=1)
    return memories


_programs = ProgramCache(_Program)
