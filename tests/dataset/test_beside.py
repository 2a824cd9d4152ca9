"""`histretinex enhance` without an output."""

import pytest
from PIL import Image

from tests.cli.program import call
from tests.dataset.trees import contents, pixels, plant
from tests.io.kinds import write_dng
from tests.io.video.clips import make_clip


def enhance(capsys, *arguments):
    return call(capsys, "enhance", *arguments, "--backend", "numpy")


def test_a_file_gets_a_new_name_each_time(capsys, photos):
    before = contents(photos)
    for name in ("b-bright.jpg", "b-bright-2.jpg"):
        status, out, _ = enhance(capsys, "photos/b.jpg")
        assert (status, out.partition(":")[0]) == (0, f"photos/{name}")
        assert pixels(photos / name).mean() > pixels(photos / "b.jpg").mean() + 20
    assert before.items() < contents(photos).items()


def test_each_kind_of_file_gets_a_format_that_can_be_written(capsys, tmp_path):
    write_dng(tmp_path / "a.dng")
    make_clip(tmp_path / "b.flv")
    (plant(tmp_path, "c.png") / "c.png").rename("c")
    (tmp_path / "d.txt").write_text("cat")
    before = contents(tmp_path).keys()
    status, _, err = enhance(capsys, *before)
    assert contents(tmp_path).keys() - before == {"a-bright.tif", "b-bright.mp4", "c-bright.png"}
    assert (status, "d.txt: skipped" in err) == (0, True)
    enhance(capsys, "b.flv", "c", "--format", "webp")
    assert (Image.open("c-bright.webp").format, (tmp_path / "b-bright-2.mp4").exists()) == (
        "WEBP",
        1,
    )


def test_a_pattern_passes_over_earlier_results(capsys, photos):
    for _ in range(2):
        enhance(capsys, "photos/**/c*.png")
    assert contents(photos / "trip").keys() == {"c.png", "c-bright.png", "c-bright-2.png"}


def test_a_folder_resumes_its_own_output_and_no_other(capsys, photos, tmp_path, monkeypatch):
    (tmp_path / "photos-bright").mkdir()
    assert enhance(capsys, "photos").out.startswith("photos-bright-2/: 3 enhanced")
    monkeypatch.chdir(photos)
    assert enhance(capsys, ".").out.startswith(f"{tmp_path}/photos-bright-2/: 3 already done")


def test_overwrite_input_replaces_the_input(capsys, photos):
    before = contents(photos)
    enhance(capsys, "photos/a.png", "--overwrite-input")
    assert [name for name, data in contents(photos).items() if before[name] != data] == ["a.png"]


@pytest.mark.parametrize("more", ["--report r.jsonl", "--sequence"])
def test_what_needs_one_output_asks_for_it(capsys, photos, more):
    status, _, err = enhance(capsys, "photos/a.png", "photos/b.jpg", *more.split())
    assert (status, "with -o" in err, len(contents(photos))) == (1, True, 3)
