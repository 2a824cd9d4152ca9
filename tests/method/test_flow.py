"""The optical flow, and the warp by it, on pictures whose motion is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from histretinex.engine.backend import NumpyBackend
from histretinex.method import flow, grids

OPS, SCALE = NumpyBackend(), np.float32([255])


def waves(down=0.0, across=0.0, size=(128, 192)):
    """A dim texture of many wavelengths, sampled exactly at each pixel plus the shift."""
    random, (y, x) = np.random.default_rng(0), np.ogrid[: size[0], : size[1]]
    lengths, (angles, phases) = np.geomspace(12, 200, 24), random.uniform(0, 2 * np.pi, (2, 24))
    total = sum(
        np.sin(((y + down) * np.sin(angle) + (x + across) * np.cos(angle)) * 6.28 / length + phase)
        for length, angle, phase in zip(lengths, angles, phases, strict=True)
    )
    return ((20 + total) / 255).astype(np.float32)[None]


@pytest.mark.parametrize("shift", [(0.3, -0.5), (-2.3, 0), (4, 7.5)])
def test_a_shift_is_found(shift):
    found = flow.estimate(OPS, waves(*shift), waves(), SCALE)[:, 3:-3, 3:-3]
    assert np.abs(found - np.reshape(shift, (2, 1, 1))).max() < 0.2


def test_a_larger_frame_follows_a_larger_shift():
    frame, past = (waves(0, across, (512, 512)) for across in (24, 0))
    assert np.median(flow.estimate(OPS, frame, past, SCALE)[1]) == pytest.approx(24, abs=0.2)


def test_noise_does_not_move_a_still_picture():
    noise = np.random.default_rng(1).normal(0, 0.3 / 255, (2, 1, 128, 192)).astype(np.float32)
    assert np.abs(flow.estimate(OPS, *(waves() + noise), SCALE)).max() < 0.002


@pytest.mark.parametrize("size", [16, 64])
def test_flat_pictures_and_a_straight_edge_give_no_flow(size):
    edge = np.tri(size, dtype=np.float32)[None]
    for picture in edge, edge * 0:
        assert not flow.estimate(OPS, picture, picture, SCALE * 256).any()


def test_the_warp_is_exact_for_whole_pixels_and_close_between_them():
    def warped(*shift):
        motion = np.float32(shift)[:, None, None] + np.zeros((2, 32, 48), np.float32)
        return flow.warp(OPS, waves(), motion, band_pixels=5000)

    assert_array_equal(warped(0, 0), waves())
    assert_array_equal(warped(-3, 2), np.pad(waves(), ((0, 0), (3, 0), (0, 2)), "edge")[:, :-3, 2:])
    inner = np.s_[:, 4:-4, 4:-4]
    assert_allclose(warped(0.5, -1.25)[inner], waves(0.5, -1.25)[inner], atol=0.15 / 255)


def test_enlarging_keeps_the_centres_in_place():
    found = grids.enlarge(OPS, np.float32([[0, 8], [16, 24]]), 4)
    assert_allclose(found[0], [0, 0, 1, 3, 5, 7, 8, 8])
    assert_allclose(found[:, 0], 2 * found[0])
