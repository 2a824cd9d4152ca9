import io

import numpy as np
import pytest
from PIL import Image

from histretinex.io.concatenated import has_second_picture
from tests.pictures import photo


def saved(format, step=16, mode="RGB", **options):
    Image.fromarray(photo(0.5, step)).convert(mode).save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def exif():
    tags = Image.Exif()
    tags[271] = "a maker"
    return tags


FILES = {name: saved(name) for name in ("jpeg", "png", "tiff", "bmp", "webp", "gif", "avif", "ppm")}
FILES |= {"pbm": saved("ppm", mode="1"), "plain": b"P2\n# dark\n2 1 255\n3 4\n"}
FILES |= {"deep": b"P5 # 7 7\n2 2\n1023\n" + bytes(8), "camera": saved("jpeg", exif=exif())}
FILES["mpo"] = saved("mpo", save_all=True, append_images=[Image.fromarray(photo(0.2, 16))])


@pytest.mark.parametrize("name", FILES)
def test_a_second_picture_is_found_and_no_part_of_the_first_is_taken_for_one(name):
    data = FILES[name]
    assert has_second_picture(2 * data)
    assert not any(has_second_picture(data[:end]) for end in (*range(60), len(data) // 2, None))
    assert not has_second_picture(data + b"a maker's trailer")


def test_the_second_picture_may_differ_in_size_and_format():
    assert has_second_picture(saved("jpeg") + saved("jpeg", step=32))
    assert has_second_picture(saved("png") + b"\r\n" + saved("jpeg"))


def test_what_a_file_holds_besides_its_picture_is_no_second_one():
    for format in ("mpo", "tiff", "gif", "png", "webp"):
        more = [Image.fromarray(photo(0.2, 16))]
        assert not has_second_picture(saved(format, save_all=True, append_images=more)), format
    assert not has_second_picture(FILES["camera"] + saved("jpeg", step=32))
    pixels = np.frombuffer(FILES["png"], np.uint8)[None]
    Image.fromarray(pixels).save(file := io.BytesIO(), "ppm")
    assert not has_second_picture(file.getvalue())
