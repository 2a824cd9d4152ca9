"""The store for the local disk."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from histretinex.dataset.output.folder import Destination, OutputFolder, open_folder
from histretinex.dataset.output.ledger import LedgerSettings
from histretinex.dataset.stamps import FileInfo, file_info
from histretinex.dataset.stores.base import HIDDEN, WILDCARD, Content, InputEntry, Store
from histretinex.dataset.task import Task
from histretinex.errors import FileError
from histretinex.io import atomic, disks, formats
from histretinex.io.video import is_video


class LocalStore(Store):
    """The local disk. An output stays under its temporary name, for the coordinator to rename."""

    separator = os.sep
    own_input_error = (
        "the output is the input; choose another, or pass --overwrite-input to replace it"
    )

    def parts(self, path: str) -> tuple[str, ...]:
        whole = Path(path).absolute()
        return "-".join(re.findall(r"\w+", whole.drive)), *whole.parts[1:]

    def parent(self, path: str) -> str:
        return os.path.dirname(path)

    def public_path(self, path: str) -> Path:
        return Path(path)

    def check_input(self, path: str) -> None:
        if not os.path.lexists(path) and not WILDCARD.search(path):
            raise FileNotFoundError(errno.ENOENT, "there is no such file or folder", path)

    def check_output(self, path: str, is_file: bool, overwrite_input: bool) -> None:
        if os.path.exists(path) and not self.output_kind(path):
            raise ValueError(f"{path} is a device or a pipe; name a file or a folder")

    def check_reachable(self, task: Task) -> None:
        if not os.path.isdir(os.path.dirname(task.partial)):
            raise FileNotFoundError(
                f"a worker cannot see the output folder of {task.target}; "
                "every machine must have the inputs and the output at the same paths"
            )

    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def output_kind(self, path: str) -> str | None:
        return "folder" if os.path.isdir(path) else "file" if os.path.isfile(path) else None

    def location(self, path: str) -> str:
        return path

    def identity(self, path: str, follow: bool = True) -> str:
        return file_info(path, follow).identity

    def list(self, path: str, name: str, output: str) -> Iterator[InputEntry]:
        return _visit(Path(path), Path(name), Path(output))

    def match(self, pattern: str, output: str) -> Iterator[InputEntry]:
        return _match(Path(pattern), Path(output))

    def hides_pictures(self, path: str) -> bool:
        with suppress(OSError, FileError):  # by content, as macOS keeps attributes in "._photo.jpg"
            header = formats.read_header(Path(path))
            return bool(formats.by_content(header)) or is_video(header)
        names = (name for *_, names in os.walk(path) for name in names)
        return any(formats.by_suffix(Path(name).suffix) for name in names)

    def stat(self, path: str) -> FileInfo:
        return file_info(path)

    def read_start(self, path: str, size: int) -> bytes:
        with self.open(path) as file:
            return file.read(size)

    def open(self, path: str) -> BinaryIO:
        return disks.open_regular(path)

    def local_path(self, path: str) -> AbstractContextManager[Path]:
        return nullcontext(Path(path))

    def write(self, task: Task, content: Content) -> str:
        path = Path(task.partial)
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            content(path)
        if task.replaces and os.path.exists(task.target):
            atomic.flush(task.partial)  # here, so that the coordinator need not wait
        return file_info(task.partial).stamp

    def open_output(
        self, destination: Destination, settings: LedgerSettings, single_file: bool
    ) -> AbstractContextManager[OutputFolder]:
        return open_folder(destination, settings, single_file)


DISK = LocalStore()


def _match(pattern: Path, output: Path) -> Iterator[InputEntry]:
    *_, base = takewhile(Path.is_dir, reversed(pattern.parents))
    excluded, matched = _excluded(base, output), False
    for path in base.glob(str(pattern.relative_to(base))):
        name = path.relative_to(base)
        if path.name.startswith(atomic.PREFIX) or _real(path).startswith(excluded):
            continue
        matched = True
        if any(part.startswith(".") for part in name.parts):
            yield InputEntry(str(path), str(name), HIDDEN)
        else:
            yield from _visit(path, name, output, (_real(base),))
    if not matched:
        raise FileNotFoundError(errno.ENOENT, "no file has that name or pattern", str(pattern))


def _real(path: str | Path) -> str:
    """Resolve links, and end the path with a separator."""
    return os.path.join(os.path.normcase(os.path.realpath(path)), "")


def _excluded(root: Path, output: Path) -> tuple[str, ...]:
    """Return the output folder, not to be listed, unless the input lies inside it."""
    return () if _real(root).startswith(real := _real(output)) else (real,)


def _visit(
    root: Path, name: Path, output: Path, above: tuple[str, ...] = ()
) -> Iterator[InputEntry]:
    """Yield a file, or all below a folder. `above` has the folder of each link on the way."""
    start = InputEntry(str(root), str(name) if name.parts else "")
    if not root.is_dir():
        yield start._replace(named=True)
        return
    excluded, folders = _excluded(root, output), [(start, _real(root), above)]
    while folders:
        folder, real, above = folders.pop()
        if any(earlier.startswith(real) for earlier in above):
            yield folder._replace(skipped="it is a link back to a folder above it")
        elif not real.startswith(excluded):
            for found, entry in _list(folder):
                if entry is None:
                    yield found
                elif entry.is_symlink() or os.name == "nt":  # where a junction is no symlink
                    folders.append((found, _real(entry.path), (*above, real)))
                else:
                    folders.append((found, real + entry.name + os.sep, above))


def _list(folder: InputEntry) -> Iterator[tuple[InputEntry, os.DirEntry[str] | None]]:
    """Yield what a folder holds, with the entry of each folder to go into."""
    below = os.path.join(folder.name, "")
    try:
        with os.scandir(folder.path) as entries:
            for entry in entries:
                found = InputEntry(entry.path, below + entry.name)
                if not entry.name.startswith("."):
                    # Unlike the entry's own method, `isdir` does not raise for a link to itself.
                    is_folder = os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()
                    yield found, entry if is_folder else None
                elif not entry.name.startswith(atomic.PREFIX):
                    yield found._replace(skipped=HIDDEN), None
    except OSError as error:
        yield folder._replace(failed=f"the folder cannot be listed: {error.strerror}"), None
