"""A second run does what is left, and never takes an old output for a new one."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import histretinex as hr
from histretinex.dataset.output import ledger
from histretinex.io import atomic
from histretinex.looks.revisions import REVISIONS
from tests.dataset.trees import contents, plant


def test_only_what_changed_is_done_again(tmp_path, photos, out):
    plant(photos, "kept.png")
    hr.enhance_files(photos, out)
    kept = (out / "kept.png").stat().st_ino
    plant(photos, "a.png", "new.png", size=(9, 9))
    (out / "b.jpg").unlink()
    (out / "trip/c.png").write_bytes(b"")  # as a power cut may leave it
    summary = hr.enhance_files(photos, out)
    assert (summary.enhanced, summary.unchanged, (out / "kept.png").stat().st_ino) == (4, 1, kept)
    hr.enhance_files(photos, "fresh")
    assert contents(out) == contents(tmp_path / "fresh")


@pytest.mark.parametrize(
    "change",
    [{"gamma": 3}, {"strength": 0.5}, {"rounds": 1}, {"quality": 50}, {"strip_metadata": True}],
)
def test_other_settings_redo_everything(tmp_path, photos, out, change):
    hr.enhance_files(photos, out)
    summary = hr.enhance_files(photos, out, **change)
    assert (summary.enhanced, summary.stale) == (3, 0)
    hr.enhance_files(photos, "fresh", **change)
    assert contents(out) == contents(tmp_path / "fresh")


@pytest.mark.parametrize(
    ("options", "key"),
    [({}, "curve"), ({"gamma": 2}, "curve, fixed gamma"), ({"look": "machine"}, "machine")],
)
def test_a_new_revision_renews_its_own_look_but_nothing_in_place(
    photos, out, monkeypatch, options, key
):
    own = shutil.copytree(photos, "own")
    hr.enhance_files(photos, out, **options)
    hr.enhance_files(own, own, overwrite_input=True, **options)
    for raised, renewed in ("photo", 0), (key, 3):
        monkeypatch.setitem(REVISIONS, raised, REVISIONS[raised] + 1)
        assert hr.enhance_files(photos, out, **options).enhanced == renewed
    summary = hr.enhance_files(own, own, overwrite_input=True, **options)
    assert (summary.unchanged, summary.stale) == (3, 0)


def test_outputs_left_from_other_settings_are_counted(photos, out):
    hr.enhance_files(photos, out)
    assert hr.enhance_files(photos, out, format="png").stale == 1  # b.jpg, beside b.png


def test_moving_both_folders_redoes_nothing(tmp_path, photos, out):
    hr.enhance_files(photos, out)
    summary = hr.enhance_files(photos.rename(tmp_path / "p"), out.rename(tmp_path / "o"))
    assert summary.unchanged == 3


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_stop_on_either_side_of_the_rename(photos, out, monkeypatch, renamed, in_place):
    hr.enhance_files(photos, unbroken := out / "unbroken")
    target, rename = photos if in_place else out / "broken", atomic.rename

    def stopping(partial, final, check=None):
        if renamed:
            rename(partial, final)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "rename", stopping)
        with pytest.raises(KeyboardInterrupt):
            hr.enhance_files(photos, target, overwrite_input=in_place)
    assert hr.enhance_files(photos, target, overwrite_input=in_place).unchanged == renamed
    assert contents(target) == contents(unbroken)


def test_a_ledger_that_cannot_be_used_is_explained(photos, out):
    hr.enhance_files(photos, out)
    with closing(sqlite3.connect(out / ledger.NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(ValueError, match="later histretinex"):
        hr.enhance_files(photos, out)
    (out / ledger.NAME).write_text("rubbish " * 100)
    with pytest.raises(ValueError, match=r"damaged.*delete it"):
        hr.enhance_files(photos, out)
