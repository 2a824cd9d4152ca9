"""Telling the unfinished work of a live process, on any machine, from what a dead one left.

Each writer has a folder whose name says who it is, with a file that it locks and keeps touching.
A lock is believed only within one kernel, and only if it is seen to work. Else touches decide.
"""

import hashlib
import os
import secrets
import shutil
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from histretinex.io import locks

VERSION = 1
PULSE_SECONDS = 2.0
LEASE_SECONDS = 30.0
"""A writer whose file was not touched for so long is dead."""
_PULSE = "pulse"


class Claim:
    """A new folder, `path`, inside one that all the writers of a target share."""

    def __init__(self, shared: Path) -> None:
        shared.mkdir(parents=True, exist_ok=True)
        boot = _read(Path("/proc/sys/kernel/random/boot_id")) or socket.gethostname()
        self._kernel = _digest(boot, shared.stat().st_dev)  # each mount may have its own locks
        self._pids = _digest(boot, socket.gethostname(), _pid_namespace())
        name = f"{VERSION}-{self._kernel}-{self._pids}-{os.getpid()}-{secrets.token_hex(4)}"
        self.path = shared / name
        self.path.mkdir()
        try:
            self._file = (self.path / _PULSE).open("wb")
        except OSError:
            shutil.rmtree(self.path, ignore_errors=True)
            raise
        self._locks_work = locks.take(self._file) and locks.is_held(self.path / _PULSE)
        self._released = threading.Event()
        with suppress(RuntimeError):  # no thread starts once Python exits
            threading.Thread(target=self._beat, name="histretinex-pulse", daemon=True).start()

    def release(self) -> None:
        """Remove the folder, and the shared one if that is then empty."""
        self._released.set()
        with suppress(OSError):
            self._file.close()
        shutil.rmtree(self.path, ignore_errors=True)
        with suppress(OSError):
            self.path.parent.rmdir()

    def others(self) -> list[Path]:
        """List the folders of the other writers, dead or alive."""
        return [folder for folder in self.path.parent.iterdir() if folder != self.path]

    def is_alive(self, other: Path) -> bool | None:
        """Tell whether another folder's writer lives, or return None if only `watch` can tell."""
        match other.name.split("-"):
            case [_]:  # from release 0.1.0, which the ledger's lock keeps out
                return False
            case [version, kernel, pids, pid, _] if version == str(VERSION):
                if kernel == self._kernel and self._locks_work:
                    with suppress(PermissionError):
                        return locks.is_held(other / _PULSE)
                if pids == self._pids and pid.isdecimal() and _has_ended(int(pid)):
                    return False
        return None if self._age(other) < LEASE_SECONDS else False

    def watch(self, other: Path) -> bool:
        """Wait until another writer shows a sign of life, or its lease ends. Return if it did."""
        first, deadline = _touched(other), time.monotonic() + LEASE_SECONDS
        while self._age(other) < LEASE_SECONDS and time.monotonic() < deadline:
            time.sleep(0.1)
            if _touched(other) not in (first, 0):
                return True
        return False

    def _age(self, other: Path) -> float:
        """Seconds since the other was touched, by the file server's clock and not by ours."""
        return _touched(self.path) - _touched(other)

    def _beat(self) -> None:
        while not self._released.wait(PULSE_SECONDS):
            with suppress(OSError):
                os.utime(self.path / _PULSE)


def _touched(folder: Path) -> float:
    """When a writer last showed life, or 0 if it is gone."""
    with suppress(OSError), (folder / _PULSE).open("rb") as file:  # opening gets past NFS's cache
        return os.fstat(file.fileno()).st_mtime
    with suppress(OSError):
        return folder.stat().st_mtime
    return 0


def _has_ended(pid: int) -> bool:
    if sys.platform != "win32":  # where this would kill it
        try:
            os.kill(pid, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


def _pid_namespace() -> int:
    try:
        return Path("/proc/self/ns/pid").stat().st_ino
    except OSError:
        return 0


def _read(path: Path) -> str:
    try:
        return path.read_text("ascii")
    except OSError:
        return ""


def _digest(*values: object) -> str:
    return hashlib.blake2b(ascii(values).encode(), digest_size=5).hexdigest()
