"""Writing a file so that it is either whole or absent."""

import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PARTIAL = re.compile(r"\.histretinex-([0-9a-f]{16})-[0-9a-f]{8}\.part")


@contextmanager
def atomic_write(target: Path) -> Iterator[Path]:
    """Give a path to write to, which becomes `target` if the block ends without an error.

    The path does not end in the target's extension, so tell the writer the format.
    """
    with staged(target) as partial:
        yield partial
        publish(partial, target)


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Give a fresh hidden path beside `target`, which is removed if the block fails."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".histretinex-{name_digest(target)}-{secrets.token_hex(4)}.part")
    try:
        yield partial
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def publish(partial: Path, target: Path) -> None:
    """Rename a finished file to `target`. A file that it replaces hands on its permissions."""
    if target.is_file():
        # Without the flush, a power cut could take both the old content and the new.
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        shutil.copymode(target, partial)
    partial.replace(target)


def name_digest(target: Path) -> str:
    """Return the part of a partial file's name that says which target it is for."""
    return hashlib.blake2b(os.fsencode(target.name), digest_size=8).hexdigest()


def partial_digest(name: str) -> str | None:
    """Return the `name_digest` in the name of a partial file, or None for any other name."""
    match = _PARTIAL.fullmatch(name)
    return match[1] if match else None
