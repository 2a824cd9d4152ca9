"""Writing a file so that it is either whole or absent."""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PREFIX = ".histretinex"
"""How the names of all our own hidden files begin."""


@contextmanager
def atomic_write(target: Path) -> Iterator[Path]:
    """Give a path to write to, which becomes `target` if the block ends without an error.

    The path does not end in the target's extension, so tell the writer the format.
    """
    with workspace(target) as folder:
        partial = folder / "partial"
        yield partial
        publish(partial, target)


@contextmanager
def workspace(target: Path) -> Iterator[Path]:
    """Give an empty hidden folder beside `target`, for unfinished files.

    It is removed afterwards, and with it whatever a killed process left for the same target.
    """
    digest = hashlib.blake2b(os.fsencode(target.name), digest_size=8).hexdigest()
    shared = target.with_name(f"{PREFIX}-{digest}.partial")
    shutil.rmtree(shared, ignore_errors=True)
    # A name of its own, so that the workers of a killed run cannot write into this one.
    own = shared / secrets.token_hex(8)
    try:
        own.mkdir(parents=True)
    except OSError as error:
        raise OSError(error.errno, f"cannot write to {target.parent}: {error.strerror}") from error
    try:
        yield own
    finally:
        shutil.rmtree(shared, ignore_errors=True)


def publish(partial: Path, target: Path) -> None:
    """Rename a finished file to `target`. A file that it replaces hands on its permissions."""
    if target.is_file():
        # Without the flush, a power cut could take both the old content and the new.
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        shutil.copymode(target, partial)
    elif not target.parent.is_dir():
        target.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with atomic_write(target) as nearer:  # the target's folder is on another disk
            shutil.copy2(partial, nearer)
        partial.unlink()
