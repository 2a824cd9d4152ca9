"""Running a `Backend.per_frame` function as one generated kernel."""

import struct
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.engine.tracing.call import ProgramCache, Recording
from histretinex_cupy.codegen.cuda import generate, kernel_name
from histretinex_cupy.kernels import launch, sources

MOST_WORKSPACES = 512
"""Beyond so many frames, a block that needs global memory takes several in turn."""


class _Program:
    def __init__(self, recording: Recording) -> None:
        body, self.workspace = generate(recording)
        code, options = sources.around(body)
        self.kernel = cupy.RawKernel(code, kernel_name(recording), options)
        self.results, self.pack = recording.results, recording.pack

    def allocate(self, frames: int) -> list[Array]:
        return [cupy.empty((frames, *shape), dtype) for shape, dtype in self.results]

    def launch(self, arrays: list[Array], settings: list[float], frames: int, blocks: int) -> None:
        arrays = [x if x.ndim < 3 else x.reshape(x.shape[0], -1) for x in arrays]
        numbers = struct.pack(f"{len(settings) or 1}d", *settings or [0])
        if self.workspace:
            blocks = min(blocks, MOST_WORKSPACES)
            arrays.append(cupy.empty((blocks, self.workspace), np.uint8))
        launch.queue(self.kernel, blocks, frames, numbers, tuple(arrays))


def replay(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Queue `function(ops, *arguments)` for all frames, with a block for each."""
    program, arrays, settings = _programs.find(function, arguments, cupy.ndarray)
    frames = arrays[0].shape[0]
    results = program.allocate(frames)
    program.launch(arrays + results, settings, frames, blocks=frames)
    return program.pack(results)


def replay_in_order(
    function: Callable[..., Any], arrays: tuple[Any, ...], memory: Any, settings: tuple[Any, ...]
) -> Any:
    """Queue `Backend.in_order`: the first frame, and then all the others in a single block.

    The second launch reads the results as its memory, one row behind where it writes them.
    """
    program, loaded, numbers = _programs.find(function, (*arrays, memory, *settings), cupy.ndarray)
    frames = loaded[0].shape[0]
    results = program.allocate(frames)
    program.launch(loaded + results, numbers, frames=1, blocks=1)
    memories = program.pack(results)
    if frames > 1:
        arguments = *arrays, memories, *settings
        program, loaded, numbers = _programs.find(function, arguments, cupy.ndarray)
        own, written = ([x[1:] for x in part] for part in (loaded[: -len(results)], results))
        program.launch([*own, *results, *written], numbers, frames - 1, blocks=1)
    return memories


_programs = ProgramCache(_Program, most_axes=4)
