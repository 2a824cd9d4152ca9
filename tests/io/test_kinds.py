"""Each kind of file is read rightly, and written back as the same kind."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

from histretinex.io import encode_picture, read_picture
from histretinex.io.formats import FORMATS
from histretinex.io.picture import Frame, Picture
from histretinex.io.samples import as_type
from tests.io import kinds
from tests.io.kinds import assert_close, dim, rewrite


@pytest.mark.parametrize("name", kinds.KINDS)
def test_pixels_survive_reading_and_writing(tmp_path, name):
    expected = kinds.KINDS[name](tmp_path / name)
    levels = 0 if name in kinds.LOSSLESS else 6
    assert_close(read_picture(tmp_path / name).pixels, expected, levels)
    path, notes = rewrite(tmp_path / name)
    assert_close(read_picture(path).pixels, expected, levels)
    assert notes == []


@pytest.mark.parametrize(
    "name", [name for name in kinds.KINDS if not name.startswith(("float", "planar"))]
)
def test_another_reader_finds_the_same_format_and_mode(tmp_path, name):
    kinds.KINDS[name](tmp_path / name)
    with Image.open(tmp_path / name) as old, Image.open(rewrite(tmp_path / name)[0]) as new:
        assert (new.format, new.mode, new.size) == (old.format, old.mode, old.size)
        assert_close(np.array(new.convert("RGBA")), np.array(old.convert("RGBA")), 6)


def test_the_format_is_told_by_content(tmp_path):
    Image.fromarray(dim()).save(tmp_path / "a.JPG", "PNG")
    assert read_picture(tmp_path / "a.JPG").format == "png"


def shown(path):
    with Image.open(path) as image:
        loop = image.info.get("loop")
        frames = [(f.convert("RGBA"), f.info["duration"]) for f in ImageSequence.Iterator(image)]
    pixels = np.stack([frame for frame, _ in frames])
    return np.where(pixels[..., 3:] > 127, pixels, 0), [time for _, time in frames], loop


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("suffix", [".gif", ".png", ".webp", ".avif"])
def test_animations_keep_frames_timing_and_loops(tmp_path, suffix, channels):
    source = tmp_path / f"a{suffix}"
    options = {".gif": {"disposal": 2}, ".webp": {"lossless": True}}.get(suffix, {})
    durations = kinds.write_animation(source, channels, loop=3, **options)
    (old, _, loop), (new, *timing) = shown(source), shown(rewrite(source)[0])
    assert timing == [durations, loop]
    assert np.abs(new.astype(int) - old).mean() <= (1 if suffix == ".avif" else 0)


@pytest.mark.parametrize("name", ["gif", "png", "webp"])
def test_equal_frames_stay_apart_or_their_merging_is_noted(tmp_path, name):
    frames = [Frame(pixels // 8 * 8, duration=50) for pixels in (dim(), dim(), dim()[::-1])]
    picture = Picture(name, frames, plays=0)
    (tmp_path / "a").write_bytes(encode_picture(picture, FORMATS[name]))
    assert shown(tmp_path / "a")[1] == ([100, 50] if name == "webp" else [50, 50, 50])
    assert bool(picture.notes) == (name == "webp")


@pytest.mark.parametrize(
    ("name", "target", "loss"),
    [
        ("3 deep channels.png", "jpeg", "16-bit samples to 8 bits"),
        ("3 deep channels.png", "avif", "16-bit samples to 12 bits"),
        ("float32.tif", "png", "float samples to 16 bits"),
        ("4 channels.png", "jpeg", "alpha"),
        ("4 channels.png", "gif", "alpha to on or off"),
        ("cmyk.jpg", "png", "CMYK to RGB"),
    ],
)
def test_a_conversion_reports_its_loss(tmp_path, name, target, loss):
    expected = kinds.KINDS[name](tmp_path / name)
    path, notes = rewrite(tmp_path / name, target)
    assert any(loss in note for note in notes)
    found = as_type(read_picture(path).pixels, np.uint8)
    assert_close(found[..., -10:, :3], as_type(expected, np.uint8)[..., -10:, :3], 6)


def test_an_animation_in_a_still_format_reports_its_frames(tmp_path):
    kinds.write_animation(tmp_path / "a.png")
    assert rewrite(tmp_path / "a.png", "jpeg")[1] == ["kept the first of 4 frames"]


@pytest.mark.parametrize("target", [name for name, entry in FORMATS.items() if entry.writable])
@pytest.mark.parametrize("name", ["1 channels.png", "2 deep channels.png", "float16.tif"])
def test_any_picture_goes_to_any_format(tmp_path, name, target):
    expected = np.atleast_3d(kinds.KINDS[name](tmp_path / name))
    found = np.atleast_3d(read_picture(rewrite(tmp_path / name, target)[0]).pixels)
    assert_close(as_type(found[:, -10:, 0], float), as_type(expected[:, -10:, 0], float), 6)


@pytest.mark.parametrize("target", ["jpeg", "webp", "avif"])
def test_quality_trades_size(tmp_path, target):
    noise = np.random.default_rng(0).integers(0, 99, (48, 48, 3), np.uint8)
    Image.fromarray(noise).save(tmp_path / "a.png")
    low, usual = (
        rewrite(tmp_path / "a.png", target, quality=q)[0].read_bytes() for q in (30, None)
    )
    assert len(low) < 0.7 * len(usual)
