"""Host data on its way through one GPU or two."""

import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.engine.probe import dark_scene
from tests.backends.cupy.pictures import QUICK, assert_as_on_cpu, launches_of

FRAMES = dark_scene((6, 24, 32, 3))


def on_gpu(frames, **settings):
    return hr.enhance_batch(frames, backend="cupy", **QUICK | settings)


def pixel_copies(machine):
    return [entry for entry in machine.log if entry.name in ("set", "get")]


@pytest.fixture
def chunks_of_two(machine, monkeypatch):
    monkeypatch.setattr("histretinex_cupy.limits.CHUNK_BYTES", FRAMES[:2].nbytes)


@pytest.mark.parametrize("kind", [np.array, list])
def test_a_batch_goes_up_once_and_comes_down_once(machine, kind):
    found = on_gpu(kind(FRAMES))
    assert [(entry.kind, entry.size) for entry in pixel_copies(machine)] == [
        ("upload", FRAMES.nbytes),
        ("download", FRAMES.nbytes),
    ]
    assert len(machine.entries("sync")) == len(launches_of(machine, "survey")) == 1
    assert all(type(frame) is np.ndarray for frame in found)
    assert_as_on_cpu(np.stack(found), FRAMES)


def pinned_like(cupy, array):
    pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(array.nbytes), array.dtype)
    pinned[:] = array.ravel()
    return pinned.reshape(array.shape)


@pytest.mark.parametrize("kind", [np.asarray, list])
@pytest.mark.parametrize("axis", [-1, -3])
def test_pinned_arrays_are_not_copied_on_the_host(machine, cupy, monkeypatch, kind, axis):
    copied, frames = [], np.moveaxis(FRAMES, -1, axis).copy()
    source, out = pinned_like(cupy, frames), pinned_like(cupy, 0 * frames)
    monkeypatch.setattr(np, "copyto", lambda a, b, copy=np.copyto: copied.append(copy(a, b)))
    on_gpu(kind(source), out=kind(out), channel_axis=axis)
    assert not copied
    assert_array_equal(source, frames)
    assert_as_on_cpu(out, frames, channel_axis=axis)
    # Either side alone may be pinned, and a view with gaps is staged.
    assert_array_equal(on_gpu(source, channel_axis=axis), out)
    assert_array_equal(on_gpu(source[::2], channel_axis=axis), out[::2])
    assert_array_equal(on_gpu(frames, out=source, channel_axis=axis), out)


@pytest.mark.parametrize("threads", [1, 3])
def test_staging_takes_as_many_threads_as_it_may(machine, monkeypatch, threads):
    meeting, seen = threading.Barrier(threads), set()

    def copy_together(target, source, copy=np.copyto):
        meeting.wait(timeout=60)
        seen.add(threading.get_ident())
        copy(target, source)

    monkeypatch.setattr("histretinex_cupy.runtime.copying.BYTES_PER_THREAD", 100)
    with monkeypatch.context() as patch:
        patch.setattr(np, "copyto", copy_together)
        found = on_gpu(FRAMES, threads=threads)
    assert len(seen) >= threads > 1 or len(seen) == 1
    assert_as_on_cpu(found, FRAMES)


def test_each_chunk_is_queued_before_the_last_is_awaited(machine, chunks_of_two):
    assert_as_on_cpu(on_gpu(FRAMES), FRAMES)
    names = {"set": "up", "apply": "work", "get": "down", "": "wait"}
    steps = [(names[entry.name], entry.stream) for entry in machine.log if entry.name in names]
    order = " ".join(name for name, _ in steps)
    assert order == "up work down up work down wait up work down wait wait"
    assert len({stream for _, stream in steps[:3]}) == 3


def test_an_error_leaves_no_copy_running(machine, chunks_of_two):
    frames = dark_scene((4, 12, 16, 3), "float32")
    frames[3, 0, 0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        on_gpu(frames)
    assert len(launches_of(machine, "apply")) == 1
    assert not machine.arrivals


@pytest.mark.parametrize("dtype", ["longdouble", ">f4"])
def test_dtypes_that_a_gpu_lacks(machine, dtype):
    frames = dark_scene((1, 20, 20, 3), "float32").astype(dtype)
    assert_as_on_cpu(on_gpu(frames), frames)


def test_chunks_are_sized_to_the_free_memory(machine, monkeypatch):
    monkeypatch.setattr("histretinex_cupy.limits.SMALL_BYTES", 0)
    frames, machine.capacity = dark_scene((8, 200, 300, 3)), 12 * 2**20
    assert_as_on_cpu(on_gpu(frames), frames)
    copies = pixel_copies(machine)
    assert 2 * 2 <= len(copies) < 2 * 8
    assert sum(entry.size for entry in copies) == 2 * frames.nbytes, "a chunk was tried twice"


@pytest.mark.parametrize("denoise", [False, True])
def test_a_picture_larger_than_the_gpu_goes_through_in_strips(machine, denoise):
    frames = dark_scene((1, 800, 760, 4), "float32" if denoise else "float64")
    frames = frames[:, :, :400] if denoise else frames
    whole = on_gpu(frames, denoise=denoise)
    machine.capacity = frames.nbytes * 3 // 4
    machine.log.clear()
    assert_array_equal(on_gpu(frames, denoise=denoise, out=frames), whole)
    assert len(launches_of(machine, "survey")) > 2


def enhance_failing_once(machine, failure, enhance):
    """Fail the allocation of that number. Return whether there were so many."""
    allocations = count()
    machine.failing = lambda size: next(allocations) == failure
    enhance()
    machine.failing = lambda size: False
    return next(allocations) > failure


@pytest.mark.parametrize("resident", [False, True], ids=["host", "device"])
def test_running_out_of_memory_anywhere_changes_nothing(machine, cupy, resident):
    """In place and smoothed, so that a frame done twice or a memory lost would show."""
    images = [FRAMES[0], FRAMES[1, :20], FRAMES[1, :20] // 2]
    wanted = on_gpu(images, smoothing=4)
    for failure in count(0, 2):
        own = [cupy.asarray(image) if resident else image.copy() for image in images]
        if not enhance_failing_once(machine, failure, lambda x=own: on_gpu(x, out=x, smoothing=4)):
            break
        for ours, theirs in zip(own, wanted, strict=True):
            assert_array_equal(ours.get() if resident else ours, theirs, f"allocation {failure}")
    assert failure >= 20


def test_running_out_of_memory_between_strips_in_place(machine, monkeypatch):
    frames = dark_scene((1, 64, 32, 3))
    monkeypatch.setattr("histretinex_cupy.limits.STRIP_BYTES", frames.nbytes // 2)
    failures = [True]
    machine.failing = lambda size: launches_of(machine, "apply") and failures and failures.pop()
    found = frames.copy()
    on_gpu(found, out=found)
    assert not failures
    assert_as_on_cpu(found, frames)


def test_a_full_gpu_is_an_error_that_names_remedies(machine):
    machine.capacity = 4000
    with pytest.raises(
        MemoryError, match=r"too little free memory for a picture of 32x24.*device="
    ):
        on_gpu(FRAMES)
    assert not machine.arrivals


@pytest.mark.parametrize("device", [[0, 1], "cuda:1,cuda:0"])
def test_two_gpus_share_a_batch(machine, device):
    assert_as_on_cpu(on_gpu(FRAMES, device=device), FRAMES)
    uploads = [(entry.device, entry.size) for entry in machine.log if entry.name == "set"]
    assert sorted(uploads) == [(0, FRAMES.nbytes // 2), (1, FRAMES.nbytes // 2)]


def test_one_picture_on_two_gpus_and_an_error_on_either(machine):
    frames = dark_scene((2, 20, 20, 3), "float32")
    assert_as_on_cpu(on_gpu(frames[:1], device=[0, 1]), frames[:1])
    frames[1, 0, 0, 0] = 2
    with pytest.raises(ValueError, match="max_value="):
        on_gpu(frames, device=[0, 1])


def test_a_smoothed_sequence_stays_on_the_first_gpu(machine, chunks_of_two):
    assert_as_on_cpu(on_gpu(FRAMES, device=[1, 0], smoothing=3), FRAMES, smoothing=3)
    assert {entry.device for entry in machine.entries("kernel")} == {1}


def test_threads_share_a_gpu(machine):
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(on_gpu, np.split(FRAMES, 3)))
    assert_as_on_cpu(np.concatenate(found), FRAMES)
