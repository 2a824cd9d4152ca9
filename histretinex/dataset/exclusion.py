"""The patterns of ``--exclude``, which name the files that are not to be enhanced."""

import os
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePath


class Exclusion:
    """Matches files against patterns, and remembers which patterns ever matched.

    A pattern names a file or a folder at any depth below an input. It may also begin with the
    input folder's name, or be a path from the current folder or from the root.
    """

    def __init__(self, patterns: str | os.PathLike[str] | Iterable[str] | None) -> None:
        several = isinstance(patterns, Iterable) and not isinstance(patterns, str | bytes)
        given = patterns if several else [] if patterns is None else [patterns]
        self._patterns = {str(one): _parse(one) for one in given}  # type: ignore[union-attr]
        self._here = Path.cwd()
        self.patterns = tuple(self._patterns)
        self.unused = dict.fromkeys(self._patterns)

    def __bool__(self) -> bool:
        return bool(self._patterns)

    @property
    def applied(self) -> bool:
        """Whether any file has matched."""
        return len(self.unused) < len(self._patterns)

    def matches(self, path: Path, name: Path) -> bool:
        """Tell whether a file is excluded. `name` is the part of its `path` below the input."""
        matched = False
        for text, pattern in self._patterns.items():
            if any(_matches_prefix(*attempt) for attempt in self._comparisons(pattern, path, name)):
                matched = True
                self.unused.pop(text, None)
        return matched

    def _comparisons(
        self, pattern: PurePath, path: Path, name: Path
    ) -> Iterator[tuple[Sequence[str], Sequence[str]]]:
        parts = pattern.parts
        if pattern.is_absolute():
            yield parts, path.parts
            return
        yield ("**", *parts), name.parts
        if len(parts) > 1:
            yield parts, path.parts[-len(name.parts) - 1 :]
        here = self._here.parts
        if path.parts[: len(here)] == here and (len(parts) > 1 or parts[0] in path.parts):
            yield parts, path.parts[len(here) :]  # but "p*" does not name the input "photos"


def _parse(pattern: object) -> PurePath:
    if not isinstance(pattern, str | os.PathLike):
        raise TypeError(f"exclude takes patterns such as 'masks/**'; got {type(pattern).__name__}")
    path = Path(pattern).expanduser()
    if not path.parts:
        raise ValueError("a pattern of --exclude is empty; pass one such as 'masks/**'")
    return path.resolve() if ".." in path.parts else path


def _matches_prefix(pattern: Sequence[str], parts: Sequence[str]) -> bool:
    """Tell whether the pattern matches the path or one of its parent folders."""
    places = [0]  # in the path, up to which the pattern has matched so far
    for word in pattern:
        places = [at for at in places if at < len(parts)]
        if places and word == "**":
            places = list(range(places[0], len(parts)))
        else:
            places = [at + 1 for at in places if parts[at] == word or fnmatchcase(parts[at], word)]
    return bool(places)
