from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr

av = pytest.importorskip("av")
BT709, UNTAGGED, BT2020 = 1, 2, 9
LIMITED, FULL = 1, 2
RAMP = (np.linspace(8, 50, 64)[:, None] * [1, 0.8, 0.6] * np.ones((48, 1, 1))).astype(np.uint8)
YUV = "yuv420p yuvj420p yuv422p yuv444p nv12 nv21 yuyv422 uyvy422 yuv420p10le yuv422p10le p010le"
OTHERS = "yuv444p12le p016le rgb24 bgr24 bgr0 gbrp gbrp16le rgb48le"
KEPT = "width height colorspace color_range color_trc color_primaries pts time_base duration"


@pytest.fixture(autouse=True)
def on_numpy(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")


def converted(frame, layout, **options):
    flags = av.video.reformatter.Interpolation
    exact = flags.BICUBIC | flags.ACCURATE_RND | flags.FULL_CHR_H_INT | flags.FULL_CHR_H_INP
    return frame.reformat(format=layout, interpolation=exact, **options)


def frame_of(layout, matrix=BT709, colour_range=LIMITED, pixels=RAMP):
    rgb = av.VideoFrame.from_ndarray(pixels.copy())
    rgb.colorspace = matrix
    frame = converted(rgb, layout, dst_color_range=FULL if "yuvj" in layout else colour_range)
    frame.colorspace, frame.color_trc, frame.color_primaries = matrix, 1, 1
    frame.pts, frame.duration, frame.time_base = 3003, 1001, Fraction(1, 30000)
    return frame


def rgb_of(frame):
    return converted(frame, "gbrp", dst_color_range=FULL).to_ndarray().astype(int)


def described(frame):
    return frame.format.name, [getattr(frame, name) for name in KEPT.split()]


@pytest.mark.parametrize("layout", [*YUV.split(), *OTHERS.split()])
@pytest.mark.parametrize(
    ("matrix", "colour_range"), [(BT709, LIMITED), (BT2020, FULL), (UNTAGGED, 0)]
)
def test_a_frame_comes_back_as_it_came_but_brighter(layout, matrix, colour_range):
    frame = frame_of(layout, matrix, colour_range)
    tags, content = described(frame), [bytes(plane) for plane in frame.planes]
    result = hr.enhance(frame, gamma=2.2)
    assert described(result) == described(frame) == tags
    assert [bytes(plane) for plane in frame.planes] == content
    expected = hr.enhance(rgb_of(frame).astype(np.uint8), gamma=2.2)
    assert expected.mean() > 2 * RAMP.mean()
    assert np.abs((rgb_of(result) - expected).mean(axis=(0, 1))).max() < 2


@pytest.mark.parametrize("layout", ["gray", "gray16le", "nv12", "yuvj420p", "p010le"])
def test_grey_stays_grey_and_no_strength_changes_nothing(layout):
    frame = frame_of(layout, pixels=RAMP[:47, :63, [0, 0, 0]])
    assert np.abs(rgb_of(hr.enhance(frame, strength=0)) - rgb_of(frame)).max() <= 1
    result = rgb_of(hr.enhance(frame))
    assert result.mean() > 60
    assert np.ptp(result, axis=-1).max() <= 1


def test_ten_bits_are_not_cut_to_eight():
    frame = frame_of("yuv420p10le")
    luma, *chroma = (np.frombuffer(p, "u2").reshape(p.height, -1) for p in frame.planes)
    luma[:, :64] = np.arange(80, 144)
    for plane in chroma:
        plane[...] = 512
    assert len(set(hr.enhance(frame).to_ndarray(format="yuv444p16le")[0, :, 0])) == 64


def test_a_stream_a_batch_and_an_analysis_take_frames():
    frames = [frame_of("nv12", pixels=RAMP + level) for level in range(9)]
    for number, frame in enumerate(frames):
        frame.pts = number
    stream = list(hr.enhance_stream(frames, look="photo", batch_size=2))
    batch = hr.enhance_batch(frames, look="photo", smoothing=12)
    assert [frame.pts for frame in stream] == [*range(9)]
    assert_array_equal([f.to_ndarray() for f in stream], [f.to_ndarray() for f in batch])
    applied = hr.analyze(frames[0]).apply(frames[0])
    assert_array_equal(applied.to_ndarray(), hr.enhance(frames[0]).to_ndarray())


@pytest.mark.parametrize("layout", ["rgba", "yuva420p", "rgb565le", "grayf32le"])
def test_a_format_that_would_lose_something_is_refused_with_a_remedy(layout):
    frame = frame_of(layout)
    with pytest.raises(ValueError, match=rf"{layout}.*reformat\(format='yuv420p'\)"):
        hr.enhance(frame)
    assert hr.enhance(frame.reformat(format="yuv420p")).format.name == "yuv420p"


def test_pq_and_options_for_arrays_are_refused():
    frame = frame_of("p010le")
    for name, value in {"out": RAMP, "max_value": 1023, "channel_axis": 0}.items():
        with pytest.raises(ValueError, match=f"leave {name} out"):
            hr.enhance(frame, **{name: value})
    frame.color_trc = 16
    with pytest.raises(ValueError, match="PQ"):
        hr.enhance(frame)
