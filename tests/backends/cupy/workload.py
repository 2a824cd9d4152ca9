"""Real launches of every kernel variant, caught on their way into the stand-in."""

from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np

import histretinex as hr
from histretinex.engine.probe import dark_scene
from histretinex_cupy.sources import SAMPLES
from tests.backends.cupy.standin import simulation
from tests.backends.cupy.standin.cuda import Launch


class Caught(NamedTuple):
    """A launch, and the bytes of each allocation that it uses, by address, before and after."""

    launch: Launch
    before: dict[int, bytes]
    after: dict[int, bytes]

    @property
    def variant(self):
        return self.launch.kernel.name, self.launch.kernel.options


def _calls(cupy):
    # Sizes that end inside a tile and inside a cell; the first has several tiles for a block.
    for sample, channels in zip(SAMPLES, (3, 4, 1, 2, 3), strict=True):
        shape = (2, 35, 267, channels) if sample == "uint8" else (2, 33, 65, channels)
        frames = cupy.asarray(dark_scene(shape, sample))
        mask = np.random.default_rng(0).random(shape[1:3]) < 0.9 if channels == 3 else None
        hr.enhance_batch(frames[:, ::-1], rounds=1, mask=mask)
        hr.enhance(frames[0, :, :65], rounds=1, denoise=True)


@cache
def launches():
    caught = []

    def watch(launch):
        memory = {machine.memory_at(address) for _, _, address in launch.pointers()}
        before = {one.address: one.bytes.tobytes() for one in memory}
        launch.run()
        caught.append(Caught(launch, before, {one.address: one.bytes.tobytes() for one in memory}))

    with simulation() as machine:
        import cupy

        from histretinex_cupy import launch

        machine.watch = watch
        with mock.patch.object(launch, "ENOUGH_BLOCKS", 8):
            _calls(cupy)
    return caught
