"""Finding the files that a list of files, folders and patterns stands for."""

import errno
import os
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from histretinex.io import atomic

_WILDCARD = re.compile(r"[*?[]")
_NUMBER = re.compile("0*([0-9]+)")


class Found(NamedTuple):
    """A file and its path below the output, or something that was passed over, and why."""

    path: str
    name: str
    skipped: str | None = None
    failed: str | None = None


def check_input(path: Path) -> None:
    """Raise unless the path exists, or could be a pattern."""
    if not os.path.lexists(path) and not _WILDCARD.search(str(path)):
        raise FileNotFoundError(errno.ENOENT, "there is no such file or folder", str(path))


def find(inputs: list[Path], output: Path) -> Iterator[Found]:
    """Yield what the inputs hold, in no particular order.

    The content of a lone folder goes straight into the output, and so does the part of a path
    that a pattern matches. Other inputs keep their name, and their parents if two share a name.
    """
    literal = [path for path in inputs if os.path.lexists(path)]
    clash = len({os.path.normcase(path.name) for path in literal}) < len(literal)
    common = _common(literal) if clash else None
    for path in inputs:
        if not os.path.lexists(path):
            yield from _match(path, output)
        elif len(inputs) == 1 and path.is_dir():
            yield from _visit(path, Path(), output)
        elif clash and common is None:
            drive = "-".join(re.findall(r"\w+", path.drive))
            yield from _visit(path, Path(drive, *path.parts[1:]), output)
        else:
            yield from _visit(path, path.relative_to(common or path.parent), output)


def _common(paths: list[Path]) -> Path | None:
    """The folder above them all. There is none if they lie on several of Windows's drives."""
    try:
        return Path(os.path.commonpath(paths))
    except ValueError:
        return None


def natural_key(text: str) -> bytes:
    """Return a key that sorts ``frame2`` before ``Frame10``."""
    return _NUMBER.sub(_by_value, text.casefold()).encode(errors="surrogatepass")


def _by_value(number: re.Match[str]) -> str:
    digits = number[1]
    return f"{len(digits):03}{digits}"


def _match(pattern: Path, output: Path) -> Iterator[Found]:
    *_, base = takewhile(Path.is_dir, reversed(pattern.parents))
    excluded, matched = _excluded(base, output), False
    for path in base.glob(str(pattern.relative_to(base))):
        name = path.relative_to(base)
        hidden = any(part.startswith(".") for part in name.parts)
        real = Path(os.path.realpath(path))  # unlike Path.resolve, it bears a link to itself
        if not hidden and not (excluded and real.is_relative_to(excluded)):
            matched = True
            yield from _visit(path, name, output, (base.resolve(),) if name.parts else ())
    if not matched:
        raise FileNotFoundError(errno.ENOENT, "no file has that name or pattern", str(pattern))


def _excluded(root: Path, output: Path) -> Path | None:
    """The output folder, unless the input was deliberately taken from there."""
    return None if root.resolve().is_relative_to(real := output.resolve()) else real


def _visit(root: Path, name: Path, output: Path, above: tuple[Path, ...] = ()) -> Iterator[Found]:
    """Yield a file, or all below a folder. `above` is the real path of each folder on the way."""
    start = Found(str(root), str(name) if name.parts else "")
    if not root.is_dir():
        yield start
        return
    excluded = _excluded(root, output)
    folders = [(start, above)]
    while folders:
        folder, above = folders.pop()
        real = Path(folder.path).resolve()
        if any(earlier.is_relative_to(real) for earlier in above):
            yield folder._replace(skipped="it is a link back to a folder above it")
        elif not (excluded and real.is_relative_to(excluded)):
            for found, is_folder in _list(folder):
                if is_folder:
                    folders.append((found, (*above, real)))
                else:
                    yield found


def _list(folder: Found) -> Iterator[tuple[Found, bool]]:
    """Yield each entry, and whether it is a folder to go into."""
    below = os.path.join(folder.name, "")
    try:
        with os.scandir(folder.path) as entries:
            for entry in entries:
                found = Found(entry.path, below + entry.name)
                if not entry.name.startswith("."):
                    yield found, _is_folder(entry)
                elif not entry.name.startswith(atomic.PREFIX):
                    yield found._replace(skipped="it is hidden"), False
    except OSError as error:
        yield folder._replace(failed=f"the folder cannot be listed: {error.strerror}"), False


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself, which is reported when it is opened as a file
        return False
