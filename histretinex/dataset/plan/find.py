"""Expand files, folders and patterns into files, and name each one's place in the output."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from histretinex.dataset.stores import InputEntry, Stores
from histretinex.dataset.stores.base import WILDCARD
from histretinex.dataset.task import RefusedObjectError

_NUMBER = re.compile("0*([0-9]+)")
_LOCAL = Stores()


def find(
    inputs: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    stores: Stores = _LOCAL,
) -> Iterator[InputEntry]:
    """Yield what the inputs hold, in no particular order.

    The content of a single folder goes straight into the output, and so does the part of a path
    that a pattern matches. Other inputs keep their name, and their parents if two share a name.
    """
    paths, output = [os.fspath(path) for path in inputs], os.fspath(output)
    output = stores.of(output).location(output)
    literal: dict[type, dict[str, tuple[str, ...]]] = defaultdict(dict)
    for path in paths:
        if not (store := stores.of(path)).is_pattern(path):
            literal[type(store)][path] = store.parts(path)
    names: dict[str, str] = {}
    for group in literal.values():  # paths in two kinds of store have no parent in common
        names |= dict(zip(group, distinct_names(list(group.values())), strict=True))
    for path in paths:
        store = stores.of(path)
        try:
            if path not in names:
                yield from store.match(path, output)
            elif len(paths) == 1 and not store.is_file(path):
                for found in store.list(path, "", output):
                    yield found._replace(name=names[path]) if found.named else found
            else:
                yield from store.list(path, names[path], output)
        except RefusedObjectError as error:
            if len(paths) == 1:
                raise
            yield InputEntry(path, names.get(path, ""), failed=str(error), named=True)


def input_folders(inputs: list[str], stores: Stores) -> tuple[str, ...]:
    """Return the inputs that are folders, and the folder in which each pattern begins."""
    folders: dict[str, None] = {}
    for path in inputs:
        if (store := stores.of(path)).is_pattern(path):
            path = store.parent(WILDCARD.split(path)[0])
        if not store.is_file(path):
            folders[path] = None
    return tuple(folders)


def distinct_names(paths: list[tuple[str, ...]]) -> list[str]:
    """Return each path's last name; or if two share it, each path below their common parent."""
    folded = [list(map(os.path.normcase, parts)) for parts in paths]
    if len({parts[-1] for parts in folded}) == len(paths):
        return [parts[-1] for parts in paths]
    common = len(os.path.commonprefix(folded))  # noqa: RUF071
    return [os.path.join("", *parts[common:]) for parts in paths]


def natural_key(text: str) -> bytes:
    """Return a key that sorts ``frame2`` before ``Frame10``."""
    by_value = _NUMBER.sub(lambda number: f"{len(number[1]):03}{number[1]}", text.casefold())
    return by_value.encode(errors="surrogatepass")
