"""Launch every kernel on small frames, for a sanitizer or a compiler to look at.

compute-sanitizer --tool memcheck python -m benchmarks.gpu.every_kernel
"""

from unittest import mock

import numpy as np

import histretinex as hr
from histretinex.arrays import Ramp
from histretinex.engine import registry
from histretinex.engine.probe import dark_scene
from histretinex.frames import Frames
from histretinex.method import second_scale
from histretinex_cupy.kernels.sources import SAMPLES


def launch_all(cupy):
    from histretinex_cupy.kernels import launch

    with mock.patch.object(launch, "ENOUGH_BLOCKS", 8):  # so that a block has several tiles
        _calls(cupy)


def _calls(cupy):
    def scene(shape, sample="uint8"):
        return cupy.asarray(dark_scene(shape, sample))

    # Sizes that end inside a tile, a run and a cell. The first has several tiles for a block.
    mask = np.random.default_rng(0).random((35, 267)) < 0.9
    hr.enhance_batch(scene((2, 35, 267, 3))[:, ::-1], rounds=2, mask=mask)
    for sample, channels in zip(SAMPLES[1:], (4, 1, 2, 3), strict=True):
        hr.enhance_batch(scene((2, 33, 66, channels), sample), rounds=2)
    hr.enhance(scene((1, 33, 65, 4), "uint16")[0], rounds=2, denoise=True)
    # A list of different sizes. Its frames share an allocation, which the sanitizers can move.
    stack = scene((3, 36, 68, 3))
    images, outs = ([x[0], x[1, :30, :41], x[2, 3:]] for x in (stack, cupy.empty_like(stack)))
    hr.enhance_batch(images, out=outs, look="photo", rounds=1)
    hr.enhance_batch(stack[:2, :33, :37], look="photo", denoise="fast", rounds=1, smoothing=3)
    hr.enhance(stack[0, :33, :37], look="photo", denoise="fast", rounds=1)
    hr.enhance(stack[0, :9, :35], look="photo", denoise=False, rounds=1)
    hr.enhance_batch(stack[:2, :33, :37], look="photo", rounds=1, smoothing=3)
    with mock.patch.object(second_scale, "WEIGHT_BY_AREA", Ramp(zero_at=0, one_at=1)):
        hr.enhance(stack[0, :35, :41], look="photo", rounds=1)
    registry.choose("cupy").choose_bins(Frames(scene((1, 20, 21, 4), "uint16"), 65535.0, 16), True)
    # Whole words of planes, in place; and cells of 8, which take warp shuffles.
    planes = cupy.asarray(np.moveaxis(dark_scene((1, 40, 132, 3)), -1, 1).copy())
    hr.enhance_batch(planes, channel_axis=1, out=planes, look="machine")
    for frames in Frames(stack, 255.0, 8, sampled=True), Frames(scene((1, 37, 70, 4)), 255.0, 8):
        registry.choose("cupy").survey(frames, range(1, 33), None, 8)


if __name__ == "__main__":
    import cupy

    from histretinex_cupy.checks import FirstUseChecks

    cupy.cuda.set_allocator(None)  # in a pool's large blocks, no access would be out of bounds
    with mock.patch.object(FirstUseChecks, "require"):  # which would double the time
        launch_all(cupy)
    cupy.cuda.Device().synchronize()
