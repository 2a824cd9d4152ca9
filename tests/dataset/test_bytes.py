"""`enhance_bytes` gives what the command writes."""

import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.dataset import api
from tests.conformance.needs import need_module
from tests.dataset.trees import encoded, pack, recipe
from tests.io import kinds


def with_exif(path):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6})
    Image.fromarray(kinds.dim()).save(path, exif=exif)


@pytest.mark.parametrize(
    ("name", "write", "settings"),
    [
        ("a.jpg", with_exif, {"look": "photo"}),
        ("a.jpg", with_exif, {"format": "webp", "quality": 50, "strip_metadata": True}),
        ("a.png", kinds.write_animation, {"smoothing": 3}),
        ("a.tif", kinds.KINDS["deep.tif"], {"look": "machine"}),
        ("a.heic", kinds.write_heic, {}),
        ("a.dng", kinds.write_dng, {}),
    ],
)
def test_the_bytes_are_those_of_a_run(out, name, write, settings):
    write(path := Path(name))
    hr.enhance_files(path, f"{out}/", backend="numpy", **settings)
    (made,) = out.glob("a.*")
    assert hr.enhance_bytes(path.read_bytes(), backend="numpy", **settings) == made.read_bytes()


def test_many_threads_at_once(photos):
    files = [path.read_bytes() for path in photos.rglob("*.*")]
    expected = list(map(hr.enhance_bytes, files))
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(hr.enhance_bytes, map(memoryview, files * 8))) == expected * 8


@pytest.mark.parametrize(
    ("change", "settings", "error", "said"),
    [
        (lambda _: b"<html>404</html>", {}, ValueError, "none of the picture formats"),
        (lambda _: b"", {}, ValueError, "empty"),
        (lambda data: data[:-30], {}, ValueError, "truncated"),
        (bytes, {"max_pixels": 9}, ValueError, "960 pixels"),
        (bytes, {"format": "heic"}, ValueError, "use jpeg"),
        (bytes, {"gama": 2}, TypeError, "enhance_bytes has no option"),
        (lambda _: "a.jpg", {}, TypeError, "enhance_files for paths"),
        (lambda _: np.zeros((2, 2)), {}, TypeError, "enhance for arrays"),
    ],
)
def test_misuse_is_explained(photos, change, settings, error, said):
    with pytest.raises(error, match=said):
        hr.enhance_bytes(change((photos / "b.jpg").read_bytes()), **settings)


def test_a_kind_of_loss_is_logged_once(caplog):
    Image.fromarray(kinds.dim(4)).save("a.png")
    api._log_once.cache_clear()
    for _ in range(2):
        hr.enhance_bytes(Path("a.png").read_bytes(), "jpeg")
    assert caplog.messages == ["dropped the alpha channel"]


def test_the_manuals_web_handler():
    need_module("flask")
    client = recipe("flask")["app"].test_client()
    good, bad = (client.post("/brighten", data=data) for data in (encoded(0), b"text"))
    assert (good.data, bad.status_code) == (hr.enhance_bytes(encoded(0), look="photo"), 400)


def test_the_manuals_webdataset_pipeline(tmp_path):
    need_module("webdataset")
    for number in range(10):
        photo = f"{number}.{('jpg', 'JPEG', 'png')[number % 3]}", encoded(0)
        pack(tmp_path / f"shards/train-{number:03}.tar", [photo, (f"{number}.cls", b"1")])
    expected = np.asarray(Image.open(io.BytesIO(hr.enhance_bytes(encoded(0), look="machine"))))
    pictures = [
        next(sample[key] for key in ("jpg", "jpeg", "png") if key in sample)
        for sample in recipe("webdataset")["samples"]
    ]
    np.testing.assert_array_equal(pictures, [expected] * 10)
