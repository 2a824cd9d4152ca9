"""A call leaves the caller's stream and device as they were, and other GPUs alone."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.engine.probe import dark_scene
from tests.backends.cupy.pictures import QUICK, assert_as_on_cpu
from tests.backends.cupy.standin import simulation

FRAMES = dark_scene((4, 20, 30, 3))


@pytest.fixture
def machine():
    """With the check at first use, which sends a picture from the host."""
    with simulation(verifying=True) as machine:
        yield machine


def in_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.mark.parametrize("resident", [True, False])
def test_a_stream_chosen_by_use_gets_the_work_and_stays_current(machine, cupy, resident):
    mine = cupy.cuda.Stream(non_blocking=True).use()
    for frames in FRAMES[:1], FRAMES[:1], FRAMES[:1, ..., :1]:
        hr.enhance_batch(cupy.asarray(frames) if resident else frames, backend="cupy", **QUICK)
        assert cupy.cuda.get_current_stream().ptr == mine.ptr
    assert {entry.stream for entry in machine.entries("kernel")} == {mine.ptr}


def test_host_data_on_gpu_1_leaves_gpu_0_alone(machine, cupy):
    assert_as_on_cpu(hr.enhance_batch(FRAMES, device=1, **QUICK), FRAMES)
    assert hr.analyze(FRAMES[0], device=1, **QUICK).apply(FRAMES[1], device=1).any()
    assert (machine.contexts, cupy.cuda.runtime.getDevice()) == ({1}, 0)


@pytest.mark.parametrize("placement", [{}, {"backend": "numpy"}], ids=str)
def test_so_does_an_array_on_gpu_1_in_a_thread_that_chose_none(machine, cupy, placement):
    cupy.cuda.Device(1).use()
    pixels, mask = cupy.asarray(FRAMES), FRAMES[0, ..., 0] > 3
    out = cupy.empty_like(pixels)

    def enhance():
        hr.enhance_batch(pixels, mask=mask, out=out, **placement, **QUICK)
        return hr.enhance_batch(pixels[::-1], **placement, **QUICK), cupy.cuda.runtime.getDevice()

    found, current = in_new_thread(enhance)
    assert (machine.contexts, current) == ({1}, 0)
    assert_as_on_cpu(found.get(), FRAMES[::-1])
    assert_as_on_cpu(out.get(), FRAMES, mask=mask)


@pytest.mark.parametrize("options", [{}, {"look": "photo"}], ids=str)
def test_a_sequence_may_take_turns_between_streams(machine, cupy, options):
    streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(2)]
    hr.enhance_batch(FRAMES[:1], backend="cupy", smoothing=1, **options, **QUICK)  # its check waits
    machine.log.clear()
    frames, found = hr.enhance_stream(map(cupy.asarray, FRAMES), **options, **QUICK), []
    for turn in 0, 1, 1, 0:
        with streams[turn]:
            found.append((next(frames), streams[turn]))
    del frames  # while the GPU may still be reading its state
    assert not machine.entries("sync")
    assert_as_on_cpu(
        np.stack([x.get(stream) for x, stream in found]), FRAMES, smoothing=12, **options
    )

    held = machine.used[0]
    hr.enhance(FRAMES[0], backend="cupy", **options)
    assert machine.used[0] < held


@pytest.mark.parametrize(("status", "reason"), [(2, "too little free memory"), (46, "in use")])
@pytest.mark.parametrize("device", [None, 1])
def test_a_gpu_that_was_full_or_taken_is_tried_again(machine, status, reason, device):
    machine.refusals = {device or 0: status}
    with pytest.raises(hr.BackendError, match=reason):
        hr.enhance(FRAMES[0], backend="cupy", device=device)
    machine.refusals = {}
    assert_as_on_cpu(
        hr.enhance_batch(FRAMES[:1], backend="cupy", device=device, **QUICK), FRAMES[:1]
    )


def test_so_is_one_that_had_no_room_to_load_a_kernel(machine):
    def refuse(launch):
        raise type("CUDADriverError", (RuntimeError,), {"status": 2})()

    watch, machine.watch = machine.watch, refuse
    with pytest.raises(hr.BackendError, match="too little free memory"):
        hr.enhance(FRAMES[0], backend="cupy")
    machine.watch = watch
    assert hr.enhance(FRAMES[0], backend="cupy", **QUICK).any()


def test_files_are_enhanced_on_the_callers_gpu(machine, cupy, tmp_path):
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(tmp_path / f"{number}.png")
    cupy.cuda.Device(1).use()
    files = sorted(tmp_path.iterdir())
    hr.enhance_files(files, tmp_path / "out", backend="cupy", workers=2, progress=False, **QUICK)
    assert machine.contexts == {1}
    assert_as_on_cpu(np.stack([Image.open(tmp_path / "out" / x.name) for x in files]), FRAMES)
