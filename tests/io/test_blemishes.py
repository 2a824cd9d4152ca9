"""A file with every pixel gives them all, with a note. One that lacks any is refused."""

import io

import numpy as np
import pytest
from PIL import Image

from tests.io.kinds import dim

NOISY = dim() + np.random.default_rng(0).integers(0, 30, (24, 40, 3), np.uint8)


def saved(format, mode="RGB", **options):
    Image.fromarray(NOISY).convert(mode).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("format", "change", "note"),
    [
        ("PNG", lambda data: data[:-12], "lacks its last chunk"),
        ("PNG", lambda data: data + b"more", "trailer"),
        ("PNG", lambda data: data[:33] + b"\0\0\0\1tEXta...." + data[33:], "damaged: tEXt"),
        ("GIF", lambda data: data[:-1], "lacks its end marker"),
        ("BMP", lambda data: data + b"more", "trailer"),
        ("WEBP", lambda data: data + b"more", "trailer"),
    ],
)
def test_a_blemish_costs_a_note_and_no_pixel(read, format, change, note):
    picture = read(change(saved(format)))
    assert np.array_equal(picture.pixels, read(saved(format)).pixels)
    assert [note in said for said in picture.notes] == [True]
