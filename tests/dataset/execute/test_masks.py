"""What is not a photograph is named, and can be left out."""

import re
from pathlib import PurePath

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.dataset.execute.masks import mask_warning
from histretinex.io import formats, read_picture
from histretinex.io.picture import Frame, Picture
from tests.cli.program import call
from tests.dataset.trees import contents, pixels, plant
from tests.pictures import photo

ROWS, COLUMNS = np.mgrid[:48, :64]
CLASSES = np.select([np.hypot(ROWS - 20, COLUMNS - 20) < 12, ROWS + COLUMNS > 80], [1, 15])
GREY = CLASSES.astype(np.uint8)
COLOURED = np.dstack([GREY * 7, GREY * 3, GREY])
DEPTH = (900 + 31 * ROWS + 7 * COLUMNS).astype(np.uint16)

LAYOUTS = {
    "VOC": ("JPEGImages/1.jpg", {"SegmentationClass/1.png": "P", "SegmentationObject/1.png": "P"}),
    "COCO": ("val2017/1.jpg", {"annotations/panoptic_val2017/1.png": COLOURED}),
    "Cityscapes": (
        "leftImg8bit/val/ulm/ulm_1_leftImg8bit.png",
        {
            "gtFine/val/ulm/ulm_1_gtFine_labelIds.png": GREY,
            "gtFine/val/ulm/ulm_1_gtFine_instanceIds.png": GREY.astype(np.uint16) * 1000,
            "gtFine/val/ulm/ulm_1_gtFine_color.png": np.dstack([COLOURED, GREY * 0 + 255]),
            "disparity/val/ulm/ulm_1_disparity.png": DEPTH,
        },
    ),
    "YOLO": ("images/train/1.jpg", {"masks/train/1.png": GREY, "masks/train/2.png": GREY * 0 + 3}),
    "fine": ("1.jpg", {"labels/1.png": (ROWS * 7 + COLUMNS**2).astype(np.uint8) % 19}),
    "side by side": ("1.png", {"1_mask.png": GREY, "1_depth.tif": DEPTH, "2 [$a].bmp": GREY}),
    "no telling name": ("a/1.jpg", {"a/1.png": COLOURED, "b/1.png": DEPTH * (GREY != 1)}),
}


def fill_worklist(root, layout):
    picture, labels = LAYOUTS[layout]
    plant(root, picture)
    for name, values in labels.items():
        image = Image.fromarray(GREY if isinstance(values, str) else values)
        if isinstance(values, str):
            image.putpalette(bytes(value * 5 % 256 for value in range(768)))
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        image.save(root / name)
    return picture, labels


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_flag_in_the_warning_saves_the_labels(capsys, tmp_path, out, layout):
    picture, labels = fill_worklist(tmp_path / "in", layout)
    command = ["enhance", "in", "-o", "out", "--copy-others", "--backend", "numpy"]
    said = call(capsys, *command).err
    assert set(re.findall("warning: in/(.*?): it looks like", said)) == set(labels)
    flags = [f"--exclude={pattern}" for pattern in re.findall('--exclude "(.*)"', said)]
    assert call(capsys, *command, *flags)[::2] == (0, "")
    before, after = contents(tmp_path / "in"), contents(out)
    assert [name for name in before if before[name] != after[name]] == [picture]


def test_a_mask_is_never_replaced_in_place(tmp_path):
    fill_worklist(tmp_path / "in", "YOLO")
    summary = hr.enhance_files("in", "in", overwrite_input=True)
    assert (summary.enhanced, len(summary.failed)) == (1, 2)
    assert np.array_equal(pixels("in/masks/train/1.png"), GREY)
    assert "--exclude" in summary.failed[tmp_path / "in/masks/train/1.png"]


@pytest.mark.parametrize("exposure", [1, 0.2, 0.05])
@pytest.mark.parametrize("name", ["a.png", "gt/a.png", "face_masks/a.png", "depth/a.png"])
def test_a_photograph_is_not_suspected(exposure, name):
    assert mask_warning(Picture("png", [Frame(photo(exposure, 1))]), PurePath(name)) is None


def test_real_dark_photographs_are_not_suspected(data):
    paths = [*(data / "lol/eval15/low").iterdir(), *(data / "darkest/images").iterdir()]
    for path in [path for path in paths if formats.by_suffix(path.suffix)][::3]:
        picture = Picture("png", read_picture(path).frames)
        assert mask_warning(picture, PurePath("a.png")) is None, path


@pytest.mark.parametrize(
    ("pattern", "left"),
    [
        ("trip", "a.png b.jpg"),
        ("trip/", "a.png b.jpg"),
        ("trip/**", "a.png b.jpg"),
        ("**/trip/*", "a.png b.jpg"),
        ("./photos/trip/c.png", "a.png b.jpg"),
        ("{}/photos/trip", "a.png b.jpg"),
        ("*.png", "b.jpg"),
        ("photos/*.png", "b.jpg trip/c.png"),
        ("[ab].*", "trip/c.png"),
    ],
)
def test_what_a_pattern_leaves(photos, out, pattern, left):
    summary = hr.enhance_files(photos, out, exclude=pattern.format(photos.parent))
    assert (sorted(contents(out)), summary.skipped) == (left.split(), 3 - len(left.split()))


def test_an_excluded_file_is_copied_under_its_own_name(photos, out):
    hr.enhance_files(photos, out, exclude=["trip", "b.*"], copy_others=True, format="webp")
    after = contents(out)
    assert after.pop("a.webp")
    assert after == {name: data for name, data in contents(photos).items() if name != "a.png"}


def test_a_pattern_that_does_nothing_or_comes_late_is_told(photos, out, caplog):
    hr.enhance_files(photos, out)
    hr.enhance_files(photos, out, exclude=["trip", "Masks"])
    unused, late = caplog.messages
    assert unused == '--exclude "Masks" matches no file'
    assert f"brightened 1 of the excluded files, such as {out / 'trip/c.png'}" in late


@pytest.mark.parametrize(
    ("source", "pattern", "message"),
    [("", "", "empty"), ("", 3, "takes patterns"), ("", "*", "--exclude"), ("a.png", "a*", "only")],
)
def test_a_pattern_that_cannot_be_meant_is_an_error(photos, source, pattern, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hr.enhance_files(photos / source, "out.png" if source else "out", exclude=pattern)
