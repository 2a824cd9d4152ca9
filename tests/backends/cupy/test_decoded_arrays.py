"""Arrays from a GPU decoder, which offer DLPack or `__cuda_array_interface__` and nothing else."""

from types import SimpleNamespace

import pytest

import histretinex as hr
from histretinex.engine.probe import dark_scene
from tests.backends.cupy.pictures import QUICK, assert_as_on_cpu

FRAMES = dark_scene((2, 20, 30, 3))


def with_interface(array, stream):
    interface = {"shape": array.shape, "typestr": array.dtype.str, "strides": array.strides}
    interface |= {"data": (array.data.ptr, False), "version": 3, "stream": stream.ptr}
    return SimpleNamespace(__cuda_array_interface__=interface, owner=array)


@pytest.mark.parametrize("gpu", [0, 1])
def test_the_decoders_stream_is_in_order_with_ours_both_ways(machine, cupy, gpu):
    """The stand-in fails on any use of memory by a stream that has not waited for it."""
    with cupy.cuda.Device(gpu), cupy.cuda.Stream(non_blocking=True) as decoding:
        buffer = cupy.asarray(FRAMES)
    machine.log.clear()
    found = hr.enhance_batch(with_interface(buffer, decoding), **QUICK)
    assert not machine.entries("sync", "download", "operation")
    assert found.device.id == gpu
    with cupy.cuda.Device(gpu):
        with decoding:
            buffer[...] = 0  # the next picture
        assert_as_on_cpu(found.get(), FRAMES)


def test_dlpack_alone_is_enough(machine, cupy):
    def exported(array):
        return SimpleNamespace(
            __dlpack__=array.__dlpack__, __dlpack_device__=array.__dlpack_device__
        )

    images = [exported(cupy.asarray(frame)) for frame in FRAMES]
    found = hr.enhance_batch(images, **QUICK)
    assert not machine.entries("sync", "download", "operation")
    assert_as_on_cpu(cupy.stack(found).get(), FRAMES)
