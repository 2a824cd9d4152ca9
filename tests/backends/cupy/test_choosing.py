"""When a GPU is used, and what is said when it cannot be."""

import dataclasses
import sys
from unittest import mock

import numpy as np
import pytest

import histretinex as hr
import histretinex_cupy
from histretinex.cli import selfcheck
from histretinex.engine import registry
from histretinex.engine.probe import dark_scene
from tests.backends.cupy.pictures import QUICK, assert_as_on_cpu
from tests.backends.cupy.standin import simulation

FRAMES = dark_scene((2, 20, 30, 3))


def working_gpus(machine, denoise=False, **settings):
    machine.log.clear()
    assert_as_on_cpu(
        hr.enhance_batch(FRAMES, denoise=denoise, **settings, **QUICK), FRAMES, denoise=denoise
    )
    return {entry.device for entry in machine.entries("kernel")}


@pytest.fixture
def large_from_two_frames(monkeypatch):
    provider = dataclasses.replace(histretinex_cupy.provider, min_pixels=FRAMES[..., 0].size)
    monkeypatch.setattr(registry, "_registered", {"cupy": provider})


def test_auto_sends_only_a_large_job_that_denoises_to_the_gpu(machine, large_from_two_frames):
    hr.enhance(FRAMES[0], denoise=True)
    hr.enhance_batch(FRAMES)
    assert not machine.log
    assert working_gpus(machine, True) == {0}
    assert working_gpus(machine, True, device="cpu") == set()


def test_each_way_to_name_a_gpu(machine, cupy):
    for device in (1, np.int64(1), "1", "cuda:1", [1, 1], cupy.cuda.Device(1)):
        assert working_gpus(machine, device=device) == {1}


def test_the_default_is_cupys_current_device(machine, cupy):
    assert working_gpus(machine, backend="cupy") == {0}
    with cupy.cuda.Device(1):
        assert working_gpus(machine, backend="cupy") == {1}


@pytest.mark.parametrize(
    ("device", "error", "message"),
    [
        (2, hr.BackendError, "no GPU cuda:2; pass one of cuda:0, cuda:1"),
        ([0, 5], hr.BackendError, "no GPU cuda:5"),
        (-1, hr.BackendError, "not on 'cuda:-1'"),
        ("cpu", hr.BackendError, "not on 'cpu'; name one such as 'cuda:0'"),
        ([], TypeError, "device must be like"),
        (True, TypeError, "device must be like"),
    ],
)
def test_a_device_that_is_not_there(machine, device, error, message):
    with pytest.raises(error, match=message):
        hr.enhance(FRAMES[0], backend="cupy", device=device)


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (35, r"CUDA 13\.0, which is too old"),
        (100, "sees no GPU"),
        (3, "spawn"),
        (999, "nvidia-smi"),
    ],
)
def test_each_failure_of_the_driver_is_explained(cupy, monkeypatch, status, message):
    def fail():
        raise cupy.cuda.runtime.CUDARuntimeError(status)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", fail)
    with pytest.raises(hr.BackendError, match=message):
        hr.enhance(FRAMES[0], backend="cupy")


def test_a_card_that_cuda_13_dropped_is_told_to_install_cuda_12(machine):
    machine.capability = "70"
    with pytest.raises(hr.BackendError, match=r"capability 7\.0.*histretinex\[cuda12\]") as caught:
        hr.enhance(FRAMES[0], backend="cupy")
    assert "[cuda13]" not in str(caught.value)
    machine.runtime = 12090
    assert working_gpus(machine, device=1) == {1}


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(registry, "_opened", {})
    with pytest.raises(hr.BackendError, match=r"CuPy is not installed; pip install .*13.*12.*V100"):
        hr.enhance(FRAMES[0], backend="cupy")


@pytest.fixture
def verifying():
    with simulation(verifying=True) as machine:
        yield machine


def drop_writes(machine, kernel, sample):
    """Make one variant of one kernel do nothing."""

    def watch(run):
        broken = sample is None or f"-DSAMPLE={sample}" in run.kernel.options
        return (broken and run.kernel.name == kernel) or run.run()

    machine.watch = watch


def test_each_format_is_checked_once_on_each_gpu(verifying):
    def surveys(frames, device):
        verifying.log.clear()
        hr.enhance_batch(frames, device=device, **QUICK)
        return sum(entry.name == "survey" for entry in verifying.log)

    calls = [(FRAMES, 0), (FRAMES, 0), (FRAMES, 1), (FRAMES[..., :1], 0), (FRAMES[..., :1], 0)]
    assert [surveys(*call) for call in calls] == [3, 1, 3, 2, 1]  # opening a GPU is a check too


def test_a_wrong_kernel_is_never_used(verifying, large_from_two_frames):
    drop_writes(verifying, "count_priors", None)
    with pytest.raises(hr.BackendError, match="cuda:0 gets a uint8 test picture wrong"):
        hr.enhance(FRAMES[0], backend="cupy")
    assert working_gpus(verifying, True) == set()

    resident = sys.modules["cupy"].asarray(FRAMES)
    with pytest.raises(hr.BackendError, match="test picture wrong"):
        hr.enhance_batch(resident)
    with pytest.warns(RuntimeWarning, match="Using the CPU"):
        assert_as_on_cpu(hr.enhance_batch(resident, fallback=True, **QUICK).get(), FRAMES)


@pytest.mark.parametrize(
    ("kernel", "dtype", "options"),
    [
        ("apply", "uint16", {}),
        ("denoise", "uint8", {"denoise": True}),
        ("apply_local", "uint8", {"look": "photo", "denoise": "fast"}),
        ("apply_cleaned", "uint8", {"look": "photo"}),
        ("apply_tone", "uint8", {"look": "photo", "smoothing": 3}),
    ],
)
def test_a_wrong_variant_is_caught_before_it_writes(verifying, kernel, dtype, options):
    drop_writes(verifying, kernel, dtype)
    assert working_gpus(verifying, backend="cupy") == {0}
    frames = dark_scene(FRAMES.shape, dtype)
    out = np.zeros_like(frames)
    with pytest.raises(hr.BackendError, match=f"{dtype} test picture wrong"):
        hr.enhance_batch(frames, backend="cupy", out=out, **options)
    assert not out.any()
    wanted = hr.enhance_batch(frames, backend="numpy", **options)
    with pytest.warns(RuntimeWarning, match="(?s)test picture wrong.*Using the CPU"):
        hr.enhance_batch(frames, backend="cupy", fallback=True, out=frames, **options)
    assert np.array_equal(frames, wanted)


def test_every_entry_point_falls_back(verifying, large_from_two_frames):
    drop_writes(verifying, "apply", "uint16")
    frames, asked = dark_scene(FRAMES.shape, "uint16"), {"backend": "cupy", "fallback": True}
    with pytest.warns(RuntimeWarning, match="Using the CPU") as caught:
        found = list(hr.enhance_stream(frames, **asked))
    assert len(caught) == 1
    assert np.array_equal(found, list(hr.enhance_stream(frames, backend="numpy")))
    wanted = hr.enhance_batch(frames, backend="numpy")
    assert np.array_equal(hr.analyze(frames[0], **asked).apply(frames[0], **asked), wanted[0])
    drop_writes(verifying, "denoise", "uint16")
    with (
        pytest.warns(RuntimeWarning, match="Using the CPU"),
        mock.patch.object(registry, "_warned", set()),
    ):
        found = hr.enhance_batch(frames, denoise=True)  # "auto" chose the GPU itself
    assert np.array_equal(found, hr.enhance_batch(frames, denoise=True, backend="numpy"))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 200, 210, 3), {"gamma": 1.7, "strength": 0.3, "rounds": 1}),
        ((1, 20, 30, 3), {"look": "machine", "max_value": 99}),
        ((3, 20, 30, 3), {"smoothing": 3, "mask": np.ones((20, 30), bool)}),
    ],
)
def test_a_call_launches_only_kernels_that_its_check_has_launched(verifying, shape, options):
    frames, launched = dark_scene(shape) // 3, []
    verifying.watch = lambda x: (launched.append((x.kernel.code, x.kernel.options)), x.run())
    hr.enhance_batch(frames, backend="cupy", **options)
    first = len(launched)
    hr.enhance_batch(frames, backend="cupy", **options)
    own = launched[first:]
    assert set(own) <= set(launched[: first - len(own)])


def test_capture_in_a_graph_is_refused_and_does_no_lasting_harm(verifying):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Stream(non_blocking=True):
        resident = cupy.asarray(FRAMES)
        for _ in range(2):  # the first time, before the GPU was ever checked
            verifying.queue().capturing = True
            with pytest.raises(hr.BackendError, match="cannot be captured in a CUDA graph"):
                hr.enhance_batch(resident, **QUICK)
            verifying.queue().capturing = False
            assert_as_on_cpu(hr.enhance_batch(resident, **QUICK).get(), FRAMES)


def test_a_missing_compiler_is_explained(verifying):
    def fail(launch):
        raise RuntimeError("Failure finding libnvrtc.so")

    verifying.watch = fail
    with pytest.raises(hr.BackendError, match=r"do not compile.*libnvrtc.*pip install"):
        hr.enhance(FRAMES[0], backend="cupy")


def test_a_gpu_that_was_full_is_tried_again(verifying):
    verifying.capacity = 100
    with pytest.raises(hr.BackendError, match="too little free memory"):
        hr.enhance(FRAMES[0], backend="cupy")
    verifying.capacity = 2**30
    assert working_gpus(verifying, backend="cupy") == {0}


def test_the_fuller_check_passes(machine):
    results = selfcheck.check("cupy", "cuda:1")
    assert [result.case for result in results if result.passed] == list(selfcheck.CASES)
