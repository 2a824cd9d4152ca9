"""Editing EXIF in place."""

import pytest

from histretinex.io import exif
from histretinex.io.ifd import LONG, ORIENTATION, SHORT, TEXT, Tag, numeric


@pytest.mark.parametrize("kind", [SHORT, LONG])
@pytest.mark.parametrize("order", "<>")
def test_turning_upright_changes_one_entry_alone(order, kind):
    maker = Tag(271, TEXT, b"A maker\0")
    block = exif.build([maker, numeric(ORIENTATION, kind, 6)], order)
    assert exif.orientation(block) == 6
    assert exif.upright(block) == exif.build([maker, numeric(ORIENTATION, SHORT, 1)], order)


def test_a_directory_that_is_cut_after_the_orientation_still_gives_it():
    block = exif.build([numeric(ORIENTATION, SHORT, 8), numeric(296, SHORT, 2)], "<")
    found = [exif.orientation(block[:length]) for length in range(len(block))]
    assert found == [1] * 22 + [8] * 16
    assert exif.orientation(exif.upright(block[:25])) == 1
