"""Expand local files, folders and glob patterns into the files that they hold."""

import errno
import os
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from histretinex.io import atomic

HIDDEN = "it is hidden"
WILDCARD = re.compile(r"[*?[]")
_NUMBER = re.compile("0*([0-9]+)")


class InputEntry(NamedTuple):
    """A file and its path below the output, or something that was passed over, and why."""

    path: str
    name: str
    skipped: str | None = None
    failed: str | None = None
    note: str = ""
    named: bool = False  # by the user or by a pattern, as opposed to found in a folder


def check_input(path: Path) -> None:
    """Raise unless the path exists, or could be a pattern."""
    if not os.path.lexists(path) and not WILDCARD.search(str(path)):
        raise FileNotFoundError(errno.ENOENT, "there is no such file or folder", str(path))


def find(inputs: list[Path], output: Path, only_inputs: bool = True) -> Iterator[InputEntry]:
    """Yield what the inputs hold, in no particular order.

    The content of a single folder goes straight into the output, and so does the part of a path
    that a pattern matches. Other inputs keep their name, and their parents if two share a name.
    `only_inputs` is False if the run has other inputs, at addresses.
    """
    literal = [path for path in inputs if os.path.lexists(path)]
    clash = len({os.path.normcase(path.name) for path in literal}) < len(literal)
    common = _common(literal) if clash else None
    for path in inputs:
        if not os.path.lexists(path):
            yield from _match(path, output)
        elif only_inputs and len(inputs) == 1 and path.is_dir():
            yield from _visit(path, Path(), output)
        elif clash and common is None:
            drive = "-".join(re.findall(r"\w+", path.drive))
            yield from _visit(path, Path(drive, *path.parts[1:]), output)
        else:
            yield from _visit(path, path.relative_to(common or path.parent), output)


def _common(paths: list[Path]) -> Path | None:
    """Return the common parent folder, or None for paths on several Windows drives."""
    try:
        return Path(os.path.commonpath(paths))
    except ValueError:
        return None


def natural_key(text: str) -> bytes:
    """Return a key that sorts ``frame2`` before ``Frame10``."""
    by_value = _NUMBER.sub(lambda number: f"{len(number[1]):03}{number[1]}", text.casefold())
    return by_value.encode(errors="surrogatepass")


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
