import errno
from pathlib import Path

import pytest

from histretinex.io.atomic import atomic_write, publish, workspace


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (target := tmp_path / "a").write_text("old")

    def write():
        with atomic_write(target) as partial:
            partial.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (target := tmp_path / "a").touch(0o600)
    with atomic_write(target) as partial:
        partial.write_text("new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


def test_the_next_write_clears_what_a_killed_one_left(tmp_path):
    never_left = workspace(tmp_path / "a")
    (never_left.__enter__() / "partial").write_text("half")
    with atomic_write(tmp_path / "a") as partial:
        partial.write_text("whole")
    assert list(tmp_path.iterdir()) == [tmp_path / "a"]


def test_a_file_is_published_to_another_disk(tmp_path, monkeypatch):
    (partial := tmp_path / "partial").write_text("whole")
    stamp, rename = partial.stat().st_mtime_ns, Path.replace

    def within_a_disk(source, target):
        if source == partial:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", within_a_disk)
    publish(partial, target := tmp_path / "mounted" / "a")
    assert (target.read_text(), target.stat().st_mtime_ns) == ("whole", stamp)
    assert sorted(tmp_path.rglob("*")) == [target.parent, target]
