"""Temporary folders that a later run removes, if their process is killed."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from histretinex.io import locks
from histretinex.io.leases import host_name

_LOCK = "lock"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Give a private folder in the system's temporary folder, and remove it afterwards."""
    # The name has the machine in it, since a lock on a network drive may not be seen by others.
    machine = hashlib.blake2b(os.fsencode(host_name()), digest_size=4).hexdigest()
    prefix = f"histretinex-{machine}-"
    with tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        with (folder / _LOCK).open("wb", buffering=0) as lock:
            if locks.try_lock(lock) and locks.is_held(folder / _LOCK):
                lock.write(b"1")  # an empty file is one that is not locked yet, or cannot be
                _remove_abandoned(folder.parent.glob(f"{prefix}*"), folder.stat().st_uid)
            yield folder


def _remove_abandoned(folders: Iterator[Path], owner: int) -> None:
    for folder in folders:
        with suppress(OSError):
            ours = folder.lstat().st_uid == owner and (folder / _LOCK).stat().st_size
            if ours and not locks.is_held(folder / _LOCK):
                shutil.rmtree(folder, ignore_errors=True)
