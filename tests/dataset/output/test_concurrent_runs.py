"""Other runs and other programs write where we do, on file systems with locks and without."""

import os
import shutil
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import histretinex as hr
from histretinex.dataset.execute import worker
from histretinex.dataset.output import ledger
from histretinex.io import atomic, leases, locks
from tests.cli.program import COMMAND
from tests.dataset.trees import contents, pixels, plant
from tests.processes import python
from tests.systems import posix, preloading

NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
static int control(int file, int command, va_list rest) {
  if (command == F_GETLK || command == F_SETLK || command == F_SETLKW) return errno = CODE, -1;
  return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, "fcntl"))(file, command, va_arg(rest, void *));
}
int fcntl(int f, int c, ...) { va_list rest; va_start(rest, c); return control(f, c, rest); }
int fcntl64(int f, int c, ...) { va_list rest; va_start(rest, c); return control(f, c, rest); }
int flock(int file, int how) { return errno = CODE, -1; }
"""
KILLED = """
    import os, histretinex as hr
    from histretinex.dataset.report import ResultRecorder

    ResultRecorder.add = lambda *_: os._exit(0)
    hr.enhance_files("photos", "out", backend="numpy", workers=1)
"""


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen once, after the first picture was read and before it is written."""

    def arrange(event):
        encode = worker.encode_picture

        def encoding(*arguments, **settings):
            monkeypatch.setattr(worker, "encode_picture", encode)
            event()
            return encode(*arguments, **settings)

        monkeypatch.setattr(worker, "encode_picture", encoding)

    return arrange


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(leases, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(leases, "LEASE_SECONDS", 1.0)


@pytest.fixture
def another_node(monkeypatch, hurried):
    """Makes later runs seem to be on a machine whose locks no other sees."""

    def move():
        monkeypatch.setattr(leases, "_read", lambda _: "another boot")
        monkeypatch.setattr(locks, "try_lock", lambda _: True)

    return move


@pytest.mark.parametrize("system", ["locks", "no locks", "locks for all", "another node"])
def test_a_second_run_is_refused_and_harms_nothing(
    photos, out, meanwhile, monkeypatch, another_node, system
):
    refusals = []

    def second():
        if system == "another node":
            another_node()
        with pytest.raises(ValueError, match="another run is writing") as raised:
            hr.enhance_files(photos, out)
        refusals.append(raised)

    if system in ("no locks", "locks for all"):
        monkeypatch.setattr(locks, "try_lock", lambda _: system == "locks for all")
    if os.name == "posix" and system != "locks":
        monkeypatch.setattr(locks, "supports_fcntl_locks", lambda _: False)
    meanwhile(second)
    assert (hr.enhance_files(photos, out, workers=1).enhanced, len(refusals)) == (3, 1)
    assert hr.enhance_files(photos, out).unchanged == 3
    assert [path.name for path in out.glob(".*")] == [ledger.NAME]


def test_of_runs_that_start_together_one_at_a_time_gets_in(out):
    def enter(_):
        try:
            with atomic.exclusive_workspace(out) as (workspace, _):
                (out / "inside").mkdir()
                time.sleep(0.02)
                (out / "inside").rmdir()
                return workspace.is_dir()
        except ValueError:
            return None

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(enter, range(6))) - {None} == {True}
    assert list(out.iterdir()) == []


def test_a_run_of_the_first_release_keeps_its_work(photos, out):
    hr.enhance_files(photos, out)
    with atomic.exclusive_workspace(out) as (ours, _):
        (theirs := ours.with_name("0123456789abcdef")).mkdir()
    with closing(sqlite3.connect(out / ledger.NAME)) as db:
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        with pytest.raises(ValueError, match="another run"):
            hr.enhance_files(photos, out)
    assert theirs.is_dir()
    assert (hr.enhance_files(photos, out).unchanged, theirs.parent.exists()) == (3, False)


def test_a_run_killed_on_another_node_is_resumed_when_its_lease_ends(
    tmp_path, photos, out, another_node, caplog
):
    python(KILLED, cwd=tmp_path)
    (pulse,) = out.glob(".*/*/pulse")
    pulse.touch()
    another_node()
    assert hr.enhance_files(photos, out).unchanged == 1
    assert "waiting up to" in caplog.text
    assert [path.name for path in out.glob(".*")] == [ledger.NAME]


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK"])
def test_a_killed_run_resumes_at_once_without_locks(tmp_path, photos, out, code):
    stub = preloading(tmp_path, NO_LOCKS.replace("CODE", code))
    python(KILLED, cwd=tmp_path, **stub)
    command = [*COMMAND, "enhance", "photos", "-o", "out", "--backend", "numpy"]
    done = subprocess.run(command, env=os.environ | stub, capture_output=True, text=True)
    assert ("2 enhanced on numpy, 1 already done" in done.stdout, done.stderr) == (True, "")
    assert hr.enhance_files(photos, out).unchanged == 3  # where there are locks, too


@posix
def test_a_run_that_was_given_up_for_dead_stops(photos, out, meanwhile, caplog):
    meanwhile(lambda: shutil.rmtree(next(out.glob(".*.partial"))))
    with pytest.raises(ValueError, match="another run took over"):
        hr.enhance_files(photos, out, workers=1)
    assert (caplog.text, hr.enhance_files(photos, out).enhanced) == ("", 3)


def test_a_file_that_appears_in_the_output_is_not_replaced(photos, out, meanwhile):
    meanwhile(lambda: (out / "a.png").write_text("theirs"))
    for _ in range(2):
        assert "--overwrite" in hr.enhance_files(photos, out, workers=1).failed[photos / "a.png"]
    assert (out / "a.png").read_text() == "theirs"


def save_anew(path):
    plant(path.parent, path.name, size=(9, 9))


def save_with_the_old_time(path):
    before, data = path.stat(), path.read_bytes()
    time.sleep(0.02)  # the clock of files is coarse
    path.write_bytes(data[:-1] + b"\x7f")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("name", ["in", "in/a.bmp"])
@pytest.mark.parametrize(
    "change", [save_anew, pytest.param(save_with_the_old_time, marks=posix), Path.unlink]
)
def test_an_input_that_changes_is_not_replaced(tmp_path, meanwhile, name, change):
    folder, left = plant(tmp_path / "in", "a.bmp"), []
    meanwhile(lambda: (change(folder / "a.bmp"), left.append(contents(folder).get("a.bmp"))))
    summary = hr.enhance_files(name, name, overwrite_input=True)
    assert "changed while" in summary.failed[folder / "a.bmp"]
    assert contents(folder).get("a.bmp") == left[0]
    if left[0]:
        wanted = hr.enhance(pixels(folder / "a.bmp"))
        assert hr.enhance_files(name, name, overwrite_input=True).enhanced == 1
        assert (pixels(folder / "a.bmp") == wanted).all()


def test_a_change_at_the_last_moment_is_seen_too(photos, monkeypatch):
    record = ledger.Ledger.record

    def recording(self, finished):
        record(self, finished)
        save_anew(Path(finished[0][0].source))

    monkeypatch.setattr(ledger.Ledger, "record", recording)
    assert len(hr.enhance_files(photos, photos, overwrite_input=True).failed) == 3
    assert pixels(photos / "a.png").shape == (9, 9, 3)


def test_replacing_one_hard_link_is_no_change_to_the_other(photos):
    (photos / "twin.png").hardlink_to(photos / "a.png")
    assert hr.enhance_files(photos, photos, overwrite_input=True).enhanced == 4
    assert contents(photos)["twin.png"] == contents(photos)["a.png"]
