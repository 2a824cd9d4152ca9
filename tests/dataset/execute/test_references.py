"""A copied file that would lead a loader astray is named, as is a picture that is skipped."""

import gzip
import io
import json
import pickle
from base64 import b64encode

import numpy as np
import pytest

import histretinex as hr
from histretinex.dataset.execute import references
from tests.dataset.trees import contents, encoded, pack


def array(*shape):
    np.save(file := io.BytesIO(), np.zeros(shape, np.uint8))
    return file.getvalue()


def prepare(photos, name, content, output="out", **settings):
    if isinstance(content, str):
        content = content.replace("ROOT", photos.as_posix()).encode()
    (photos / name).parent.mkdir(exist_ok=True)
    (photos / name).write_bytes(content)
    summary = hr.enhance_files(photos, output, copy_others=True, backend="numpy", **settings)
    assert contents(photos.parent / output)[name] == content
    return " ".join(summary.notes)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("data.yaml", "path: ROOT\ntrain: trip\n", "names the input folder"),
        ("data.yaml", "train: /content/night/images\n", "another than the output"),
        ("data.yml", "path: ../datasets/night # root\nval: trip\n", "another than the output"),
        ("train.txt", "ROOT/a.png\n", "names the input folder"),
        ("train.txt", "photos/a.png\n", "names the input folder"),
        ("train.csv", "1,../photos/a.png\n", "names the input folder"),
        ("a.json", json.dumps({"imageData": b64encode(encoded(0)).decode()}), "stay dark"),
        ("all.pkl", pickle.dumps([encoded(0, "PNG")]), "stay dark"),
        ("a.npy", array(24, 40, 3), "decoded pixels"),
        ("trip.cache", array(1), "is a cache"),
        ("SHA256SUMS", "00  a.png", "checksums"),
        ("night.raw", bytes(99), "left dark"),
        ("train.tfrecord-00001-of-00002", bytes(99), "left dark"),
        ("d.jpg.gz", gzip.compress(encoded(0), mtime=0), "left dark"),
        ("data.yaml", "path: .\ntrain: trip\nval: ../valid/images\nnames: [car]\n", None),
        ("train.txt", "./a.png\nROOT-bright/a.png\nROOT2/a.png\nhttp://x/photos/a.png", None),
        ("a.npy", array(17, 3), None),
        ("_metadata", b"PAR1", None),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_misleads_is_named_and_copied_as_it_is(photos, caplog, name, content, said):
    notes = prepare(photos, name, content)
    assert (said in notes and name in caplog.text) if said else not notes


def test_a_path_far_into_a_file_and_escaped(photos, monkeypatch):
    monkeypatch.setattr(references, "_BLOCK", 5)
    text = " " * 4099 + json.dumps(f"{photos.as_posix()}/a.png").replace("/", r"\/")
    assert "names the input folder" in prepare(photos, "labels.json", text)


def test_a_path_to_an_output_inside_the_input_is_right(photos):
    assert not prepare(photos, "data.yaml", "path: ROOT/bright\ntrain: trip", "photos/bright")


@pytest.mark.parametrize(("format", "said"), [("png", True), ("jpeg", False)])
def test_labels_with_names_that_are_gone(photos, format, said):
    notes = prepare(photos, "coco.json", '{"file_name": "b.jpg"}', format=format)
    assert ("names .jpg files" in notes, "names .png" in notes) == (said, False)


@pytest.mark.parametrize("name", ["_metadata", "a.tar.idx", "_delta_log/0.json"])
def test_an_index_of_containers_that_change(photos, name):
    pack(photos / "a.tar", [("1.jpg", encoded(1))])
    assert "offsets" in prepare(photos, name, b"PAR1", archives=True)


def test_within_a_container(tmp_path, out, caplog):
    members = {"1.jpg": encoded(1), "1.npy": array(24, 40, 3), "data.yaml": b"train: /data/a"}
    hr.enhance_files(pack(tmp_path / "a.zip", members.items()), out, format="png", backend="numpy")
    assert all(word in caplog.text for word in ("1.npy", "data.yaml", "the old names"))
