"""Where files are: on the local disk, or at an fsspec address such as ``s3://bucket/folder``.

This module alone tells a local path from an address. Other code calls the `Store` that it chose.
"""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from histretinex.dataset.stores.addresses import is_address, refuse_chained, without_secrets
from histretinex.dataset.stores.base import InputEntry, Store
from histretinex.dataset.stores.local import DISK

__all__ = ["DISK", "InputEntry", "Store", "Stores", "absolute", "shown"]


@dataclass(frozen=True)
class Stores:
    """The stores of one run. `remote` has a store for each bucket or host, after its address."""

    remote: tuple[tuple[str, Store], ...] = ()

    @classmethod
    def for_paths(cls, paths: Iterable[object], options: Mapping[str, Any] | None) -> Self:
        """Make the stores for the paths as the user gave them, with their passwords."""
        if not isinstance(options, Mapping | None):
            raise TypeError(f"storage_options must be a dict; got {type(options).__name__}")
        if addresses := [str(path) for path in paths if is_address(path)]:
            from histretinex.dataset.stores.remote import stores_for

            for address in addresses:
                refuse_chained(address)
            return cls(tuple(stores_for(addresses, dict(options or {})).items()))
        if options:
            raise ValueError("storage_options is for addresses such as s3://bucket/folder; drop it")
        return cls()

    def of(self, path: str) -> Store:
        """Return the store that holds a path that `absolute` gave, or one below it."""
        for origin, store in self.remote:
            if path == origin or path.startswith(origin.removesuffix("/") + "/"):
                return store
        return DISK

    @property
    def have_latency(self) -> bool:
        """Whether some files take requests, whose waits should overlap."""
        return any(store.has_latency for _, store in self.remote)

    @property
    def are_in_process(self) -> bool:
        """Whether some files are in this process's memory."""
        return any(store.is_in_process for _, store in self.remote)

    def same_file(self, one: str, other: str) -> bool:
        """Tell whether two paths, however they are spelled, lead to one file or folder."""
        first, second = self.of(one), self.of(other)
        try:
            same = first.identity(one) == second.identity(other)
        except OSError:
            return False
        return same or (first is not second and first.serves(one, second, other))


def absolute(path: str | os.PathLike[str]) -> str:
    """Check a path that the user gave. Return it as an absolute one, or without its secrets."""
    if isinstance(path, str):
        if is_address(path):
            return without_secrets(path)
        path = path.removeprefix("file://")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected a path; got {type(path).__name__}. Use enhance for arrays")
    if not os.fspath(path):
        raise ValueError("a path is empty; pass '.' for the current folder")
    if re.match(r"[A-Za-z][\w+.-]+:/", os.fspath(path)) and not os.path.lexists(path):
        raise ValueError("an address needs its two slashes, which Path drops; pass it as a str")
    if path == "-":
        raise ValueError("standard input and output cannot be used; name a file")
    whole = Path(path).expanduser().absolute()
    # Links stay as they are otherwise: they may lead elsewhere on a worker's machine.
    return str(whole.resolve() if ".." in whole.parts else whole)


def shown(path: str | os.PathLike[str]) -> str:
    """Return a path as the user gave it, but without its secrets, for a message."""
    return without_secrets(str(path)) if is_address(path) else os.fspath(path)
