"""What needs no change keeps its bytes, and the report says how far each picture moved."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.dataset.execute import levels
from histretinex.io.picture import Frame, Picture
from tests.cli.program import call
from tests.dataset.trees import contents, encoded, lines, pack, pixels, unpack

MACHINE = {"look": "machine", "backend": "numpy"}


def well_lit(format):
    """A file that no encoder of ours would give back, as it has a trailer."""
    noise = np.random.default_rng(0).integers(100, 200, (24, 40, 3), np.uint8)
    Image.fromarray(noise).save(file := io.BytesIO(), format)
    return file.getvalue() + b"gain map"


@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF", "GIF", "BMP"])
def test_the_bytes_stay_unless_more_is_asked_for(format):
    data = well_lit(format)
    for settings in {}, {"format": format}:
        assert hr.enhance_bytes(data, **MACHINE, **settings) == data
    for settings in {"format": "pnm"}, {"strip_metadata": True}:
        assert hr.enhance_bytes(data, **MACHINE, **settings) != data
    lossy = format in ("JPEG", "WEBP")
    assert (hr.enhance_bytes(data, quality=50, **MACHINE) != data) == lossy


def test_a_change_that_leaves_the_mean_alone_is_still_written(monkeypatch):
    expected = hr.enhance_bytes(encoded(0), **MACHINE)
    monkeypatch.setattr(levels, "mean_level", lambda _: 1.0)
    assert hr.enhance_bytes(encoded(0), **MACHINE) == expected != encoded(0)


@pytest.mark.parametrize("more", [[], ["--sequence", "--smoothing", "0"]])
def test_a_run_counts_and_reports_truly(capsys, photos, out, more):
    (photos / "day.jpg").write_bytes(well_lit("JPEG"))
    words = "enhance photos -o out --look machine --backend numpy --report report".split()  # noqa: SIM905
    for said in "3 enhanced on numpy, 1 needed no change (", "4 already done (":
        result = call(capsys, *words, *more)
        assert (said in result.out, result.err) == (True, "")
        changes = {Path(one["input"]).name: one["level_change"] for one in lines(Path("report"))}
        moved = pixels(out / "a.png").mean() - pixels(photos / "a.png").mean()
        assert (changes["day.jpg"], changes["a.png"]) == (0, round(moved, 1))
    assert contents(out)["day.jpg"] == well_lit("JPEG")


def test_in_place_it_is_not_touched_and_other_settings_may_follow(tmp_path):
    (path := tmp_path / "day.jpg").write_bytes(well_lit("JPEG"))
    for path in path, pack(tmp_path / "day.tar", [("day.jpg", well_lit("JPEG"))]):  # noqa: B020
        before = path.stat()
        assert hr.enhance_files(path, path, overwrite_input=True, **MACHINE).unchanged == 1
        assert path.stat().st_ino == before.st_ino
        assert hr.enhance_files(path, path, overwrite_input=True, gamma=2, backend="numpy").enhanced


@pytest.mark.parametrize("suffix", [".tar.gz", ".zip"])
def test_in_containers(tmp_path, out, suffix):
    day = pack(tmp_path / f"day{suffix}", [("1.jpg", well_lit("JPEG"))])
    both = pack(tmp_path / f"both{suffix}", [("1.jpg", well_lit("JPEG")), ("2.jpg", encoded(0))])
    summary = hr.enhance_files([day, both], out, **MACHINE)
    assert (summary.enhanced, summary.copied, contents(out)[day.name]) == (1, 1, day.read_bytes())
    assert [data for _, data in unpack(out / both.name)] == [
        well_lit("JPEG"),
        hr.enhance_bytes(encoded(0), **MACHINE),
    ]


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_the_mean_is_in_8_bit_levels_without_alpha(dtype, white, channels):
    samples = np.full((630, 4, channels), white * 0.8).astype(dtype)
    samples[..., -1] *= channels % 2
    picture = Picture("png", [Frame(samples[..., 0] if channels == 1 else samples)])
    assert levels.mean_level(picture) == pytest.approx(204, abs=0.01)
