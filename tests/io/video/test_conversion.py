import numpy as np
import pytest

from histretinex.errors import FileError

from .clips import contents, frames_handed_over, make_clip, planes, rewrite

BT709, UNTAGGED, BT601, BT2020 = 1, 2, 6, 9
LIMITED, FULL = 1, 2
PQ, HLG = 16, 18
RED_AND_BLUE = {BT709: (0.2126, 0.0722), BT601: (0.299, 0.114), BT2020: (0.2627, 0.0593)}


def lossless(path, yuv, bits=8, **settings):
    layout = "yuv420p" if bits == 8 else f"yuv420p{bits}le"
    return make_clip(path, codec="ffv1", layout=layout, yuv=yuv, times=[0, 40], **settings)


def to_rgb(y, u, v, matrix, colour_range, bits):
    """The equations of ITU-T H.273."""
    unit = 2 ** (bits - 8)
    black, luma, chroma = (16 * unit, 219 * unit, 224 * unit)
    if colour_range == FULL:
        black, luma, chroma = 0, 2**bits - 1, 2**bits - 1
    y, u, v = (y - black) / luma, (u - 128 * unit) / chroma, (v - 128 * unit) / chroma
    kr, kb = RED_AND_BLUE[matrix]
    red, blue = y + 2 * (1 - kr) * v, y + 2 * (1 - kb) * u
    return np.stack([red, (y - kr * red - kb * blue) / (1 - kr - kb), blue], axis=-1)


@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize("colour_range", [LIMITED, FULL])
@pytest.mark.parametrize("matrix", [BT709, BT601, BT2020])
def test_frames_are_accurate_rgb_and_come_back_unchanged(tmp_path, matrix, colour_range, bits):
    unit = 2 ** (bits - 8)
    yuv = np.arange(32, 96) * unit, 122 * unit, 135 * unit
    clip = lossless(tmp_path / "in.mkv", yuv, bits, colorspace=matrix, color_range=colour_range)
    frame = frames_handed_over(clip)[0]
    assert frame.dtype == (np.uint8 if bits == 8 else np.uint16)
    error = 255 * (frame / np.iinfo(frame.dtype).max - to_rgb(*yuv, matrix, colour_range, bits))
    assert np.abs(error).max() < (0.55 if bits == 8 else 0.15)

    written = contents(tmp_path / "seen.mkv").frames[0]
    assert (written.colorspace, written.color_range) == (matrix, colour_range)
    for plane, expected in zip(planes(written), yuv, strict=True):
        assert np.abs(plane.astype(int) - expected).max() <= (1 if bits == 8 else 0)
        assert abs(np.mean(plane.astype(int) - expected)) < 0.3


@pytest.mark.parametrize(("width", "matrix"), [(64, BT601), (1280, BT709)])
def test_untagged_video_is_read_as_players_do_and_stays_untagged(tmp_path, width, matrix):
    clip = lossless(tmp_path / "in.mkv", (90, 100, 170), size=(width, 16))
    expected = 255 * to_rgb(np.array(90), 100, 170, matrix, LIMITED, 8)
    assert frames_handed_over(clip)[0][8, 8] == pytest.approx(expected, abs=0.55)
    assert contents(tmp_path / "seen.mkv").frames[0].colorspace == UNTAGGED


def test_colour_does_not_move_against_luma(tmp_path):
    clip = make_clip(tmp_path / "in.mp4", yuv=(128, np.arange(32) % 16 * 6 + 80, 128))
    rewrite(clip, tmp_path / "out.mp4", quality=100)
    before, after = (planes(contents(p).frames[0])[1] for p in (clip, tmp_path / "out.mp4"))
    assert abs(np.mean(after[:, 4:12].astype(int) - before[:, 4:12])) < 0.5


@pytest.mark.parametrize(("suffix", "codec"), [(".mp4", "h264"), (".webm", "av1")])
def test_ten_bits_and_colour_tags_are_kept(tmp_path, suffix, codec):
    tags = {"colorspace": BT2020, "color_range": FULL, "color_primaries": 9, "color_trc": 14}
    clip = make_clip(tmp_path / "in.mp4", layout="yuv420p10le", size=(64, 64), **tags)
    assert rewrite(clip, tmp_path / f"out{suffix}") == []
    written = contents(tmp_path / f"out{suffix}")
    assert (written.codec, written.frames[0].format.name) == (codec, "yuv420p10le")
    assert {name: getattr(written.frames[0], name) for name in tags} == tags


def test_hlg_is_enhanced_up_to_diffuse_white_and_keeps_its_highlights(tmp_path):
    signal = np.linspace(0, 1, 64)
    yuv = np.rint(64 + 876 * signal), 512, 512
    clip = lossless(tmp_path / "in.mkv", yuv, 10, colorspace=BT2020, color_trc=HLG)

    def square_root(frames):
        return (np.rint(65535 * np.sqrt(frame / 65535)).astype(np.uint16) for frame in frames)

    rewrite(clip, tmp_path / "out.mkv", square_root)
    written = contents(tmp_path / "out.mkv").frames[0]
    expected = np.where(signal < 0.75, 0.75 * np.sqrt(signal / 0.75), signal)
    assert written.color_trc == HLG
    assert planes(written)[0][0] == pytest.approx(64 + 876 * expected, abs=2)


@pytest.mark.parametrize(
    ("tags", "cause"), [({"color_trc": PQ}, "HDR with the PQ curve"), ({"colorspace": 8}, "matrix")]
)
def test_colour_that_would_come_out_wrong_is_refused(tmp_path, tags, cause):
    clip = lossless(tmp_path / "in.mkv", (300, 512, 512), 10, **tags)
    with pytest.raises(FileError, match=cause):
        rewrite(clip, tmp_path / "out.mp4")
    assert not (tmp_path / "out.mp4").exists()


def test_rgb_video_keeps_its_colours_and_reports_lost_alpha(tmp_path):
    clip = make_clip(tmp_path / "in.mov", codec="png", layout="rgba")
    assert rewrite(clip, tmp_path / "out.mp4", quality=100) == ["the alpha channel was dropped"]
    before, after = (frames_handed_over(path)[3] for path in (clip, tmp_path / "out.mp4"))
    assert np.abs(after.astype(int) - before).mean() < 0.7
