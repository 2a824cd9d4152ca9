"""A killed process's temporary folder is removed by the next, and a living one's is not."""

import shutil
import tempfile

from histretinex.io.scratch import scratch_folder


def test_only_abandoned_folders_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with scratch_folder() as living:
        (living / "input.tar").write_text("download")
        abandoned = shutil.copytree(living, f"{living}x")  # whose lock nobody holds
        with scratch_folder() as second:
            assert set(tmp_path.iterdir()) == {living, second}, abandoned
    assert not list(tmp_path.iterdir())
