"""The stand-in catches the mistakes that the other tests rely on it to catch."""

import numpy as np
import pytest

from histretinex_cupy.kernels import sources


def assert_fault(machine, message, action):
    with pytest.raises(AssertionError, match=message):
        action()
    machine.faults.clear()


def test_host_and_device_arrays_do_not_mix(cupy):
    array = cupy.zeros(3)
    for mix in (
        np.asarray,
        np.sqrt,
        lambda x: x + np.ones(3),
        lambda x: cupy.where(x, x, np.ones(3)),
    ):
        with pytest.raises(TypeError):
            mix(array)


def test_reading_a_value_is_counted(machine, cupy):
    assert not cupy.any(cupy.zeros(3))
    assert [entry.kind for entry in machine.log] == ["memset", "operation", "download", "sync"]


def test_another_devices_memory(machine, cupy):
    array = cupy.zeros(3)
    with cupy.cuda.Device(1):
        assert_fault(machine, "uses GPU 0's memory", lambda: array + 1)


def test_a_race_between_streams_and_an_early_free(machine, cupy):
    arrays, made = [cupy.zeros(3)], cupy.cuda.get_current_stream().record()
    with cupy.cuda.Stream(non_blocking=True) as stream:
        assert_fault(machine, "races", lambda: arrays[0] + 1)
        stream.wait_event(made)
        arrays[0] + 1
    arrays.clear()
    assert machine.faults.pop() == "memory was freed while another stream may be using it"


def test_pinned_memory_used_too_early(machine, cupy):
    pinned, array = np.frombuffer(cupy.cuda.alloc_pinned_memory(8)), cupy.ones(1)
    array.get(out=pinned, blocking=False)
    assert pinned[0] == 0
    cupy.cuda.Device().synchronize()
    assert pinned[0] == 1
    array.set(pinned)
    pinned[0] = 2
    assert_fault(machine, "changed during a copy", cupy.cuda.Device().synchronize)


def test_a_barrier_that_some_threads_miss(machine, cupy):
    code = (
        'extern "C" __global__ void __launch_bounds__(2) k() { if (threadIdx.x) __syncthreads(); }'
    )
    kernel = cupy.RawKernel(code, "k", sources.OPTIONS)
    assert_fault(machine, "reach a barrier", lambda: kernel((1,), (2,), ()))


def test_a_shuffle_that_some_lanes_miss(machine, cupy):
    code = """extern "C" __global__ void __launch_bounds__(32) k() {
        if (threadIdx.x) __shfl_xor_sync(~0u, 1, 1);
    }"""
    kernel = cupy.RawKernel(code, "k", sources.OPTIONS)
    assert_fault(machine, "or shuffle", lambda: kernel((1,), (32,), ()))


def test_leaving_a_streams_block_forgets_the_stream_of_use(cupy):
    cupy.cuda.Stream(non_blocking=True).use()
    with cupy.cuda.Stream(non_blocking=True):
        pass
    assert cupy.cuda.get_current_stream().ptr == 0


@pytest.mark.parametrize("action", [lambda x: x.compute_capability, lambda x: x.synchronize()])
def test_switching_to_gpu_1_and_back_touches_gpu_0(machine, cupy, action):
    action(cupy.cuda.Device(1))
    assert machine.contexts == {0, 1}
