"""Leases on temporary folders, which tell a running writer, on any machine, from a killed one.

Each writer has a folder whose name identifies it, with a heartbeat file that it locks and keeps
touching. The lock decides within one kernel, if it is seen to work. Otherwise the heartbeat does.
"""

import hashlib
import os
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from histretinex.io import locks

VERSION = 1
HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 30.0
"""A writer whose file was not touched for so long is dead."""
_HEARTBEAT_FILE = "pulse"


class Lease:
    """A new folder, `path`, inside one that all the writers of a target share."""

    def __init__(self, shared: Path) -> None:
        shared.mkdir(parents=True, exist_ok=True)
        boot = _read(Path("/proc/sys/kernel/random/boot_id")) or host_name()
        self._kernel = _digest(boot, shared.stat().st_dev)  # each mount may have its own locks
        self._pids = _digest(boot, host_name(), _pid_namespace())
        name = f"{VERSION}-{self._kernel}-{self._pids}-{os.getpid()}-{os.urandom(4).hex()}"
        self.path = shared / name
        self.path.mkdir()
        try:
            self._file = (self.path / _HEARTBEAT_FILE).open("wb")
        except OSError:
            shutil.rmtree(self.path, ignore_errors=True)
            raise
        self._locks_work = locks.try_lock(self._file) and locks.is_held(self.path / _HEARTBEAT_FILE)
        self._released = threading.Event()
        with suppress(RuntimeError):  # no thread starts once Python exits
            threading.Thread(
                target=self._keep_alive, name="histretinex-heartbeat", daemon=True
            ).start()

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
                        return locks.is_held(other / _HEARTBEAT_FILE)
                if pids == self._pids and pid.isdecimal() and _has_ended(int(pid)):
                    return False
        return None if self._age(other) < LEASE_SECONDS else False

    def watch(self, other: Path) -> bool:
        """Wait for another writer's heartbeat until its lease ends. Return whether one came."""
        first, deadline = _touched(other), time.monotonic() + LEASE_SECONDS
        while self._age(other) < LEASE_SECONDS and time.monotonic() < deadline:
            time.sleep(0.1)
            if _touched(other) not in (first, 0):
                return True
        return False

    def _age(self, other: Path) -> float:
        """Seconds since the other was touched, by the file server's clock and not by ours."""
        return _touched(self.path) - _touched(other)

    def _keep_alive(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self.path / _HEARTBEAT_FILE)


def host_name() -> str:
    """Return this machine's name. Where it can, it spares the command the import of `socket`."""
    if sys.platform != "win32":
        return os.uname().nodename
    import socket

    return socket.gethostname()


def _touched(folder: Path) -> float:
    """Return the time of a writer's last heartbeat, or 0 if its folder is gone."""
    # Opening the file gets past NFS's cache.
    with suppress(OSError), (folder / _HEARTBEAT_FILE).open("rb") as file:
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
