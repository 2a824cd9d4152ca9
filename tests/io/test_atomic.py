import errno
import os
from types import SimpleNamespace

import pytest

from histretinex.io import atomic
from histretinex.io.atomic import atomic_write, publish
from tests.processes import python
from tests.systems import posix


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (target := tmp_path / "a").write_text("old")

    def write():
        with atomic_write(target) as partial:
            partial.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


def test_two_writers_of_one_file_do_not_disturb_each_other(tmp_path):
    with atomic_write(target := tmp_path / "a") as first:
        first.write_text("first")
        with atomic_write(target) as second:
            second.write_text("second")
        assert target.read_text() == "second"
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "first")


@posix
def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (target := tmp_path / "a").touch(0o600)
    with atomic_write(target) as partial:
        partial.write_text("new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


def test_the_next_write_clears_what_a_killed_one_left(tmp_path):
    code = """
        import os, pathlib, histretinex.io.atomic as atomic
        with atomic.atomic_write(pathlib.Path(os.environ["TARGET"])) as partial:
            partial.write_text("half")
            os._exit(0)
    """
    python(code, TARGET=tmp_path / "a")
    assert len(list(tmp_path.iterdir())) == 1
    with atomic_write(tmp_path / "a") as partial:
        partial.write_text("whole")
    assert list(tmp_path.iterdir()) == [tmp_path / "a"]


def test_a_file_is_published_to_another_disk(tmp_path, monkeypatch):
    (partial := tmp_path / "partial").write_text("whole")
    stamp, rename = partial.stat().st_mtime_ns, os.replace

    def within_a_disk(source, target):
        if source == str(partial):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(source, target)

    monkeypatch.setattr(os, "replace", within_a_disk)
    publish(str(partial), str(target := tmp_path / "mounted" / "a"))
    assert (target.read_text(), target.stat().st_mtime_ns) == ("whole", stamp)
    assert sorted(tmp_path.rglob("*")) == [target.parent, target]


@posix
def test_on_macos_the_drives_cache_is_flushed_too(tmp_path, monkeypatch):
    import fcntl

    (path := tmp_path / "a").touch()
    asked = []
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: asked.append(command))
    atomic.flush(str(path))
    assert asked == [51]
