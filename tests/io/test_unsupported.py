"""A picture that we cannot read does not pass for a label file."""

import imagecodecs
import pytest
from PIL import Image

import histretinex as hr
from tests.dataset.trees import plant
from tests.io.kinds import dim

NAMES = {"jp2": "JPEG 2000", "j2k": "JPEG 2000", "tga": "Targa", "qoi": "QOI", "pcx": "PCX"}
NAMES |= {"sgi": "SGI", "dds": "DDS"}


@pytest.mark.parametrize("copy", [False, True])
def test_each_is_named_with_its_format(tmp_path, caplog, copy):
    folder = plant(tmp_path / "in", "photo.png", *(f"a.{suffix}" for suffix in NAMES))
    (folder / "a.hdr").write_bytes(imagecodecs.rgbe_encode(dim(3, "f4")))
    (folder / "label.txt").write_text("P7 is a room")
    summary = hr.enhance_files(folder, tmp_path / "out", copy_others=copy)
    assert (summary.enhanced, summary.copied + summary.skipped) == (1, len(NAMES) + 2)
    for suffix, name in (NAMES | {"hdr": "Radiance HDR"}).items():
        assert f"a.{suffix}: left dark: its format, {name}," in caplog.text
    assert "label.txt" not in caplog.text


def test_alone_it_is_an_error_with_the_cause(tmp_path):
    Image.fromarray(dim()).save(path := tmp_path / "a.jp2")
    for source, output in (path, "out.png"), (tmp_path, "out"):
        with pytest.raises(ValueError, match=r"a\.jp2: left dark: its format, JPEG 2000"):
            hr.enhance_files(source, tmp_path / output)
