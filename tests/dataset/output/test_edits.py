"""An output that the user has edited, or made again with other options, is kept and named."""

import os
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest

import histretinex as hr
from histretinex.dataset.execute import worker
from histretinex.dataset.output import ledger
from histretinex.io import atomic
from histretinex.looks.revisions import REVISIONS
from tests.dataset.trees import contents, encoded, pack, plant, unpack


@pytest.fixture(autouse=True)
def _on_numpy(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")


@pytest.mark.parametrize("due", ["nothing", "options", "revision", "input"])
def test_an_edited_output_is_replaced_only_on_request(photos, out, caplog, monkeypatch, due):
    (photos / "label.txt").write_text("cat")
    hr.enhance_files(photos, out, copy_others=True)
    (out / "label.txt").write_text("dog")  # of the same size
    os.utime(out / "label.txt", (0, 0))
    edited = contents(plant(out, "a.png", size=(5, 5)))
    settings = {"copy_others": True} | ({"gamma": 3} if due == "options" else {})
    monkeypatch.setitem(REVISIONS, "curve", REVISIONS["curve"] + (due == "revision"))
    if due == "input":
        plant(photos, "a.png", size=(9, 9))
    summary = hr.enhance_files(photos, out, **settings)
    assert (summary.skipped, summary.failed) == (2, {})
    for name in "a.png", "label.txt":
        assert contents(out)[name] == edited[name]
        assert f"{name}: kept your output" in caplog.text
    summary = hr.enhance_files(photos, out, overwrite=True, **settings)
    assert (summary.enhanced, summary.copied, (out / "label.txt").read_text()) == (1, 1, "cat")


def test_a_label_that_was_emptied_is_kept(photos, out):
    (photos / "a.txt").write_text("0 0.5 0.5 0.2 0.2")
    hr.enhance_files(photos, out, copy_others=True)
    (out / "a.txt").write_text("")
    assert hr.enhance_files(photos, out, copy_others=True).skipped == 1


def test_a_copy_of_the_folder_without_its_times_is_not_taken_for_edited(photos, out):
    hr.enhance_files(photos, out)
    for name, settings, enhanced in ("same", {}, 0), ("other", {"gamma": 3}, 3):
        copy = shutil.copytree(out, name, copy_function=shutil.copyfile)
        summary = hr.enhance_files(photos, copy, **settings)
        assert (summary.enhanced, summary.unchanged) == (enhanced, 3 - enhanced)


def test_one_that_was_made_again_with_other_options_is_kept(photos, out, caplog):
    hr.enhance_files(photos, out)
    for gamma in 2, 3:
        assert hr.enhance_files(photos / "a.png", out, gamma=gamma).enhanced == 1
    tuned = contents(out)["a.png"]
    for inputs, settings in (photos, {}), ("photos/**/*.*", {"gamma": 4}):
        assert hr.enhance_files(inputs, out, **settings).skipped == 1
    assert (contents(out)["a.png"], "a.png: kept your output" in caplog.text) == (tuned, True)
    assert hr.enhance_files(photos, out, gamma=4, overwrite=True).enhanced == 1
    assert hr.enhance_files(photos, out).enhanced == 3


def test_an_edit_during_the_run_is_kept(photos, out, monkeypatch):
    hr.enhance_files(photos / "a.png", out)
    encode = worker.encode_picture

    def meanwhile(*arguments, **settings):
        (out / "a.png").write_text("mine")
        return encode(*arguments, **settings)

    monkeypatch.setattr(worker, "encode_picture", meanwhile)
    assert "changed during" in str(hr.enhance_files(photos / "a.png", out, gamma=3).failed)
    assert contents(out) == {"a.png": b"mine"}


def test_a_stop_before_the_rename_leaves_the_old_output_ours(photos, out, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    hr.enhance_files(photos, out)
    with monkeypatch.context() as patch:
        patch.setattr(atomic, "rename", stop)
        with pytest.raises(KeyboardInterrupt):
            hr.enhance_files(photos, out, gamma=3)
    assert hr.enhance_files(photos, out, gamma=3).enhanced == 3


@pytest.mark.parametrize("name", ["a.zip", "renamed.zip", "a.tar"])
def test_in_a_container_that_has_grown_only_the_new_pictures_are_enhanced(tmp_path, name):
    path, expected = tmp_path / f"a{name[-4:]}", []
    for day in range(3):
        pack(path, [*(unpack(path) if day else []), (f"{day}.jpg", encoded(day))])
        hr.enhance_files(path, path, overwrite_input=True, gamma=2)
        expected.append((f"{day}.jpg", hr.enhance_bytes(encoded(day), gamma=2)))
        assert unpack(path) == expected
        path = path.rename(tmp_path / name)


def test_a_grown_container_of_an_earlier_release_is_refused(tmp_path):
    path = pack(tmp_path / "a.zip", [("0.jpg", encoded(0))])
    hr.enhance_files(path, path, overwrite_input=True)
    with closing(sqlite3.connect(ledger.NAME)) as db, db:
        db.execute("DELETE FROM members")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("1.jpg", encoded(1))
    before = path.read_bytes()
    assert "bright already" in hr.enhance_files(path, path, overwrite_input=True).failed[path]
    assert path.read_bytes() == before
