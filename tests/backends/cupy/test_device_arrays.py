"""Arrays that live on a GPU: where the work goes, and how little of it the host sees."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.backend import NumpyBackend
from histretinex.engine.probe import TOLERANCE, dark_scene, levels_apart
from histretinex.frames import Frames
from histretinex.method.curve import Gains
from tests.backends.cupy.pictures import QUICK, assert_as_on_cpu, launches_of
from tests.conformance.subjects import count_all
from tests.conftest import ROOT


def documented(call):
    """The launches and waits in the manual's table."""
    manual = (ROOT / "docs" / "gpu.md").read_text()
    [numbers] = re.findall(rf"^\| {re.escape(call)} \| (\d+) \| (\d+) \|$", manual, re.MULTILINE)
    return tuple(map(int, numbers))


@pytest.mark.parametrize(
    ("call", "dtype", "settings"),
    [
        ("uint8", "uint8", {}),
        ("uint8, `denoise=True`", "uint8", {"denoise": True}),
        ("uint16", "uint16", {}),
        ("float32", "float32", {}),
        ("float32, `denoise=True`", "float32", {"denoise": True}),
        ('uint8, `look="photo"`', "uint8", {"look": "photo"}),
        ('uint8, `look="photo"`, `denoise="fast"`', "uint8", {"look": "photo", "denoise": "fast"}),
        ('float32, `look="photo"`', "float32", {"look": "photo"}),
        ('uint8, `look="machine"`', "uint8", {"look": "machine"}),
    ],
)
def test_launches_and_waits_are_as_documented_for_any_batch(machine, cupy, call, dtype, settings):
    # The first call also uploads tables.
    for count in 1, 1, 3:
        frames = cupy.asarray(dark_scene((count, 24, 30, 3), dtype))
        warm = bool(machine.entries("kernel"))
        machine.log.clear()
        hr.enhance_batch(frames, **settings)
        launches, waits = machine.entries("kernel", "operation", "memset"), machine.entries("sync")
        assert (len(launches), len(waits)) == documented(call)
        assert (
            sum(entry.size for entry in machine.entries("download")) == len(waits) * count
        )  # flags
        assert not (warm and machine.entries("upload"))
        solving = machine.log.index(next(x for x in launches if x.name.startswith("traced_")))
        assert not set(waits) & set(machine.log[solving:])


@pytest.mark.parametrize("look", ["curve", "photo"])
def test_so_are_those_of_a_later_frame_of_a_stream(machine, cupy, look):
    frames = hr.enhance_stream(cupy.asarray(dark_scene((2, 24, 30, 3))), look=look)
    for _ in range(2):
        machine.log.clear()
        next(frames)
    waits = len(machine.entries("sync"))
    assert (launches(machine), waits) == documented(f'uint8, `look="{look}"`, a frame of a stream')


@pytest.mark.parametrize("backend", ["auto", "cupy"])
def test_the_work_stays_on_the_arrays_device_and_the_callers_stream(machine, cupy, backend):
    frames = dark_scene((2, 30, 40, 3), "uint16")
    mask = (frames[..., 0] > 900).astype(np.uint8)
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream(non_blocking=True).__enter__()
        pixels, marks = cupy.asarray(frames), cupy.asarray(mask)
    machine.log.clear()
    found = hr.enhance_batch(pixels, mask=marks, backend=backend, **QUICK)
    assert {(entry.device, entry.stream) for entry in machine.log} == {(1, stream.ptr)}
    assert not machine.entries("download", "sync")
    assert (type(found), found.device.id, cupy.cuda.runtime.getDevice()) == (cupy.ndarray, 1, 0)
    assert_as_on_cpu(found.get(stream), frames, mask=mask)


def test_two_streams_share_nothing(cupy):
    """Nothing waits between the calls, so a table uploaded for the first would be a race."""
    frames, found = dark_scene((1, 20, 20, 3)), {}
    for stream in [cupy.cuda.Stream(non_blocking=True) for _ in range(2)]:
        with stream:
            found[stream] = hr.enhance_batch(cupy.asarray(frames), **QUICK)
    for stream, result in found.items():
        assert_as_on_cpu(result.get(stream), frames)


@pytest.mark.parametrize(
    ("placement", "working"),
    [({"device": [0, 1]}, {1}), ({"device": 0}, {0}), ({"backend": "numpy"}, set())],
)
def test_the_result_comes_back_to_the_arrays_device(machine, cupy, placement, working):
    frames = dark_scene((2, 20, 20, 3))
    with cupy.cuda.Device(1):
        pixels, out = cupy.asarray(frames), cupy.empty(frames.shape, frames.dtype)
    assert hr.enhance_batch(pixels, out=out, **placement, **QUICK) is out
    assert {entry.device for entry in machine.entries("kernel")} == working
    with out.device:
        assert_as_on_cpu(out.get(), frames)


def test_a_list_may_mix_host_and_device_pictures(cupy):
    frames = dark_scene((3, 20, 20, 3))
    first, second, third = hr.enhance_batch(
        [frames[0], cupy.asarray(frames[1]), frames[2]], **QUICK
    )
    assert_as_on_cpu(np.stack([first, second.get(), third]), frames)


def launches(machine):
    found = len(machine.entries("kernel", "operation", "memset"))
    machine.log.clear()
    return found


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("uint8", {}),
        ("uint16", {"denoise": True}),
        ("uint8", {"look": "photo"}),
        ("uint8", {"smoothing": 3}),
    ],
)
def test_a_list_of_any_sizes_takes_the_launches_of_a_stack(machine, cupy, dtype, options):
    sizes = [(30, 41), (70, 20), (9, 140), (30, 41)]
    images = [dark_scene((1, *size, 3), dtype)[0] // (n + 1) for n, size in enumerate(sizes)]
    masks = [image[..., 0] % 5 > 0 for image in images]
    placed = [cupy.asarray(image[::-1])[::-1] for image in images]
    marks = [cupy.asarray(mask) for mask in masks]
    hr.enhance_batch(cupy.stack([placed[0]] * 2), **options, **QUICK)
    of_a_stack = launches(machine) - 2  # less the copies that stacked it
    found = hr.enhance_batch(placed, mask=marks, **options, **QUICK)
    assert launches(machine) == of_a_stack
    wanted = hr.enhance_batch(images, mask=masks, backend="numpy", **options, **QUICK)
    for ours, theirs in zip(found, wanted, strict=True):
        assert levels_apart(ours.get(), theirs) <= TOLERANCE


def test_a_list_names_the_range_of_its_invalid_frame(cupy):
    images = [cupy.asarray(np.full((5, n + 5), x, np.float32)) for n, x in enumerate((0.1, 7))]
    with pytest.raises(ValueError, match="from 7 to 7"):
        hr.enhance_batch(images)


def test_smoothing_takes_two_launches_for_any_length(machine, cupy):
    frames, counts = dark_scene((7, 12, 16, 3)), []
    for stop, smoothing in ((7, None), (2, 4), (7, 4)):
        found = hr.enhance_batch(cupy.asarray(frames[:stop]), smoothing=smoothing, **QUICK)
        counts.append(launches(machine))
    assert counts[1] == counts[2] == counts[0] + 2
    assert_as_on_cpu(found.get(), frames, smoothing=4)


@pytest.mark.parametrize("options", [{}, {"look": "photo"}], ids=str)
def test_a_refused_picture_leaves_out_as_it_was(cupy, options):
    frames = dark_scene((1, 24, 30, 3), "float32")
    out = cupy.asarray(frames)
    with pytest.raises(ValueError, match="max_value="):
        hr.enhance_batch(cupy.asarray(frames * 9), out=out, **options, **QUICK)
    assert_array_equal(out.get(), frames)


def test_an_empty_batch(cupy):
    assert hr.enhance_batch(cupy.empty((0, 8, 8, 3), np.uint8)).shape == (0, 8, 8, 3)
    assert hr.enhance_batch([], backend="cupy") == []


def test_a_stream_of_frames_never_waits(machine, cupy):
    frames = dark_scene((4, 20, 30, 3))
    found = list(hr.enhance_stream(cupy.asarray(frames), smoothing=4, **QUICK))
    assert not machine.entries("sync", "download")
    assert_as_on_cpu(np.stack([frame.get() for frame in found]), frames, smoothing=4)


def test_analyze_and_apply(cupy):
    frames = dark_scene((1, 40, 50, 3), "float32")
    image = cupy.asarray(frames[0])
    found, wanted = hr.analyze(image), hr.analyze(frames[0], backend="numpy")
    assert found.rounds == wanted.rounds
    for name in ("measured", "illumination", "reflectance", "estimated", "target", "tone_curve"):
        assert_allclose(getattr(found, name), getattr(wanted, name), atol=1e-6, err_msg=name)
    assert_array_equal(found.apply(image).get(), hr.enhance(image).get())
    with pytest.raises(ValueError, match="max_value="):
        found.apply(image * 2)


def test_offsets_beyond_32_bits(machine, cupy):
    """Only the pages of the 4.4 GB that hold the view's pixels are ever touched."""
    frames = dark_scene((2, 12, 20, 3))
    pixels = cupy.empty((2, 12, 2**26, 3), np.uint8)[:, :, :20]
    assert pixels.strides[0] > 2**31
    assert pixels.strides[0] + 11 * pixels.strides[1] > 2**32
    pixels[...] = cupy.asarray(frames)
    assert_as_on_cpu(hr.enhance_batch(pixels, denoise=True, **QUICK).get(), frames, denoise=True)
    assert_as_on_cpu(hr.enhance_batch(pixels, out=pixels, **QUICK).get(), frames)


def test_more_frames_than_a_grids_y_holds(machine, cupy):
    """All kernels find their frame alike, and the others would take the simulation too long."""
    count, backend = 2**16 + 3, registry.choose("cupy")
    pixels = (np.arange(count) % 120 + 1).astype(np.uint8).reshape(count, 1, 1, 1)
    frames = Frames(cupy.asarray(pixels), 255.0, 8)
    one, two = (cupy.asarray(np.full((count, 1), x, np.float32)) for x in (1, 2))
    slope, offset = (cupy.broadcast_to(x, (count, 256)) for x in (two, one))
    backend.apply(frames, Gains(one[:, 0], slope, offset), frames.pixels)
    assert_array_equal(frames.pixels.get(), 2 * pixels + 1)
    assert [entry.size for entry in machine.entries("kernel")] == [count]


def test_a_block_takes_several_tiles(machine, cupy, monkeypatch):
    monkeypatch.setattr("histretinex_cupy.kernels.launch.ENOUGH_BLOCKS", 4)
    frames = dark_scene((5, 70, 200, 3))
    pixels = cupy.asarray(frames)
    assert_as_on_cpu(hr.enhance_batch(pixels, denoise=True, **QUICK).get(), frames, denoise=True)
    assert launches_of(machine, "survey")[0].size == 5  # each takes 6 tiles
    found = count_all(registry.choose("cupy"), Frames(pixels, 255.0, 8))
    wanted = count_all(NumpyBackend(), Frames(frames, 255.0, 8))
    for ours, theirs in zip(found, wanted, strict=True):
        assert_array_equal(ours.get(), theirs)


@pytest.mark.parametrize("gain", [1.0, 0.7, 1.5])
def test_every_float16_is_converted_as_numpy_does(cupy, gain):
    pixels = np.arange(0x7C00, dtype=np.uint16).view(np.float16).reshape(1, 124, 256, 1)
    tables = np.ones(1), np.full((1, 256), gain), np.zeros((1, 256))
    gains = Gains(*(cupy.asarray(table, np.float32) for table in tables))
    frames = Frames(cupy.asarray(pixels), 1e9, 0)
    registry.choose("cupy").apply(frames, gains, frames.pixels)
    with np.errstate(over="ignore"):
        wanted = (pixels.astype(np.float32) * np.float32(gain)).astype(np.float16)
    assert_array_equal(frames.pixels.get(), wanted)
