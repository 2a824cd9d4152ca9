"""The photo look's kernels, far more closely than the one level that whole pictures are held to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import histretinex as hr
from histretinex.engine import registry
from histretinex.engine.probe import Case, dark_scene, levels_apart
from histretinex.frames import Frames, moved
from histretinex.method import unet
from histretinex.method.regions import KNOTS, SIDE, RegionCurves
from histretinex_cupy.kernels import unet_layout
from tests.backends.cupy.pictures import QUICK, assert_as_on_cpu, launches_of
from tests.conformance.subjects import REFERENCE

PHOTO = {"look": "photo", **QUICK}


def test_the_network_gives_numpys_very_integers(cupy):
    from histretinex_cupy.kernels.cleaner import run_network

    cells = np.random.default_rng(0).integers(-300, 300, (2, 24, 40, unet.INPUTS))
    cells[1] *= 6  # so that some activations saturate
    workspace = np.zeros((2, 3, 5, unet_layout.workspace_bytes() // 2), np.uint16)
    groups = workspace.reshape(2, -1, unet_layout.GROUP)
    groups[:, : 24 * 40] = np.pad(cells, [(0, 0)] * 3 + [(0, 2)]).reshape(2, -1, 8) + 2**15
    placed = cupy.asarray(workspace)
    run_network(placed)
    found = placed.get().reshape(groups.shape)[:, -24 * 40 :].astype(int) - 2**15
    wanted = unet.run(REFERENCE, cells.astype(np.float32))
    assert np.abs(wanted).max() > 100
    assert_array_equal(found.reshape(wanted.shape), wanted)


def test_a_list_of_any_sizes_is_cleaned_in_the_launches_of_one_picture(machine, cupy):
    sizes = (33, 17), (16, 40), (3, 70), (1, 1)  # the largest has not the most squares
    images = [dark_scene((1, *size, 3), "float32")[0] for size in sizes]
    found = hr.enhance_batch(list(map(cupy.asarray, images)), **PHOTO)
    assert len(launches_of(machine, "convolve")) == len(unet.LAYERS)
    for image, result in zip(images, found, strict=True):
        assert levels_apart(result.get(), hr.enhance(image, backend="numpy", **PHOTO)) < 0.05


def test_a_picture_on_the_gpu_is_cleaned_in_strips_if_memory_is_short(machine, cupy):
    frames = dark_scene((1, 900, 32, 3))
    machine.failing = lambda size: size > 900 * 32 * 30
    assert_as_on_cpu(hr.enhance_batch(cupy.asarray(frames), **PHOTO).get(), frames, **PHOTO)
    assert len(launches_of(machine, "apply_cleaned")) > 1


@pytest.mark.parametrize("resident", [True, False])
@pytest.mark.parametrize("denoise", [True, "fast"])
def test_a_sequence_is_denoised_over_time(machine, cupy, resident, denoise):
    frames, options = (
        Case((4, 40, 50, 4), sequence=True).frames().pixels,
        {"denoise": denoise, **PHOTO},
    )
    given = map(cupy.asarray, frames) if resident else frames
    found = list(hr.enhance_stream(given, batch_size=3, backend="cupy", **options))
    assert len(launches_of(machine, "blend_past")) == 3
    assert not (resident and machine.entries("sync", "download"))
    found = np.stack([x.get() if resident else x for x in found])
    assert_as_on_cpu(found, frames, smoothing=12, **options)


@pytest.mark.parametrize("size", [(1, 1), (100, 131), (300, 700)])
def test_the_thumbnail_is_numpys(cupy, size):
    pixels, backend = dark_scene((2, *size, 3), "uint16"), registry.choose("cupy")
    for mask in None, pixels[..., 0] % 3 > 0:
        frames, span = Frames(pixels, 65535.0, 16, mask), np.array([[1.0], [0.3]])
        found, wanted = backend.shrink(moved(frames, cupy.asarray)), REFERENCE.shrink(frames)
        assert_allclose(found.colours.get(), wanted.colours, rtol=3e-7)
        same = wanted._make(None if x is None else x.get() for x in found)
        cells = backend.survey_thumbnail(found, cupy.asarray(span))
        for ours, theirs in zip(cells, REFERENCE.survey_thumbnail(same, span), strict=True):
            assert_array_equal(None if ours is None else ours.get(), theirs)


def test_edges_are_joined_as_far_as_the_picture_wraps(cupy):
    random = np.random.default_rng(0)
    lines = RegionCurves(*random.random((2, 3, SIDE, SIDE, KNOTS - 1), np.float32))
    centre = random.random((3, 128, 128), np.float32)
    centre[:, :, :2] += np.array([0, 0.8, 5], np.float32)[:, None, None]
    found = registry.choose("cupy").join_edges(
        RegionCurves(*map(cupy.asarray, lines)), cupy.asarray(centre)
    )
    for ours, theirs in zip(found, REFERENCE.join_edges(lines, centre), strict=True):
        assert_allclose(ours.get(), theirs, atol=1e-6)
