"""What only a real GPU can show of streams, memory and other libraries' arrays."""

import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.engine.probe import TOLERANCE, dark_scene, levels_apart
from tests.conformance.needs import need_gpu

pytestmark = pytest.mark.gpu
FRAMES = dark_scene((3, 70, 101, 3))
every_look = pytest.mark.parametrize("look", ["machine", "curve", "photo"])


@pytest.fixture
def cupy():
    need_gpu()
    return sys.modules["cupy"]


@pytest.fixture
def real_cupy(cupy):
    if b"Simulated" in cupy.cuda.runtime.getDeviceProperties(0)["name"]:
        pytest.skip("the stand-in has tests of its own for this")
    return cupy


def assert_as_on_cpu(found, frames=FRAMES, **options):
    assert levels_apart(found, hr.enhance_batch(frames, backend="numpy", **options)) <= TOLERANCE


def late_copy(cupy, source):
    """Copy on the current stream behind other work, so that a reader that is early gets zeros."""
    ballast, copy = cupy.empty((2, 2**24), "uint8"), cupy.zeros_like(source)
    for _ in range(100):
        ballast[0] = ballast[1]
    copy[...] = source
    return copy


@every_look
def test_any_strides(cupy, look):
    view = np.s_[::-1, 3:, ::2, ::-1]
    resident = cupy.asarray(FRAMES)[view]
    assert_as_on_cpu(hr.enhance_batch(resident, look=look).get(), FRAMES[view], look=look)


def test_a_call_follows_the_work_on_its_stream(cupy):
    hr.enhance_batch(source := cupy.asarray(FRAMES), look="machine")
    cupy.cuda.Device().synchronize()
    with cupy.cuda.Stream(non_blocking=True):
        found = hr.enhance_batch(late_copy(cupy, source), look="machine").get()
    assert_as_on_cpu(found, look="machine")


@pytest.mark.parametrize("look", ["curve", "photo"])
def test_a_sequence_may_change_its_stream(real_cupy, look):
    cupy, source = real_cupy, real_cupy.asarray(FRAMES)
    cupy.cuda.Device().synchronize()
    frames, found = hr.enhance_stream((late_copy(cupy, x) for x in source), look=look), []
    for stream in [cupy.cuda.Stream(non_blocking=True) for _ in FRAMES]:
        with stream:
            found.append(next(frames))
    cupy.cuda.Device().synchronize()
    assert_as_on_cpu(cupy.stack(found).get(), look=look, smoothing=12)


def test_threads_share_the_gpu(real_cupy):
    def enhance(look):
        with real_cupy.cuda.Stream(non_blocking=True):
            return hr.enhance_batch(FRAMES, look=look, backend="cupy")

    looks = ["machine", "curve", "photo"] * 8
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(enhance, looks))
    for number, look in enumerate(looks[:3]):
        assert_as_on_cpu(found[number], look=look)
        assert all(np.array_equal(x, found[number]) for x in found[number::3])


@every_look
def test_a_gpu_that_is_nearly_full(real_cupy, look):
    """CuPy's limit stands for other processes: a full card would fail the tests beside this."""
    pool, frames = real_cupy.get_default_memory_pool(), dark_scene((6, 600, 800, 3))
    wanted = hr.enhance_batch(frames, look=look, backend="cupy")
    try:
        pool.free_all_blocks()
        pool.set_limit(pool.total_bytes() + 2**25)  # the cleaner's least strip needs 20 MB here
        assert levels_apart(hr.enhance_batch(frames, look=look, backend="cupy"), wanted) <= 1
        pool.free_all_blocks()
        pool.set_limit(1)
        with pytest.raises(MemoryError, match="too little free memory"):
            hr.enhance_batch(frames, look=look, backend="cupy")
    finally:
        pool.set_limit(0)
    assert np.array_equal(hr.enhance_batch(frames, look=look, backend="cupy"), wanted)


@pytest.mark.parametrize("protocol", ["__dlpack__ __dlpack_device__", "__cuda_array_interface__"])
def test_a_decoders_array(real_cupy, protocol):
    cupy, source = real_cupy, real_cupy.asarray(FRAMES)
    hr.enhance_batch(source, look="machine")
    cupy.cuda.Device().synchronize()
    with cupy.cuda.Stream(non_blocking=True) as decoding:
        buffer = late_copy(cupy, source)
        decoded = SimpleNamespace(**{name: getattr(buffer, name) for name in protocol.split()})

    def export(**arguments):  # as a decoder does, whose stream is not the current one
        with decoding:
            return buffer.__dlpack__(**arguments)

    if "dlpack" in protocol:
        decoded.__dlpack__ = export
    with cupy.cuda.Stream(non_blocking=True):
        assert_as_on_cpu(hr.enhance_batch(decoded, look="machine").get(), look="machine")


@every_look
def test_tensors_on_pytorchs_stream(real_cupy, look):
    torch = pytest.importorskip("torch")
    from histretinex_torch import Enhance

    planes = FRAMES.transpose(0, 3, 1, 2).astype(np.float32) / 255
    with torch.cuda.stream(torch.cuda.Stream()):
        tensor = torch.from_numpy(planes).cuda()
        for _ in range(200):
            tensor = tensor.flip(3)
        found = Enhance(look=look)(tensor).cpu().numpy()
    assert_as_on_cpu(found, planes, look=look, channel_axis=1)


def test_a_folder(cupy, tmp_path):
    (tmp_path / "dark").mkdir()
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(tmp_path / "dark" / f"{number}.png")
    settings = {"look": "machine", "backend": "cupy", "progress": False}
    hr.enhance_files(tmp_path / "dark", tmp_path / "bright", **settings)
    found = [np.asarray(Image.open(tmp_path / "bright" / f"{n}.png")) for n in range(len(FRAMES))]
    assert_as_on_cpu(np.stack(found), look="machine")
