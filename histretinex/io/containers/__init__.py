"""Files that hold many pictures: tar, zip and Parquet.

Each kind is read twice, side by side: once to list its members, and once to copy them with some
replaced. So only the pictures in progress are in memory, however much lies between them.
"""

import importlib
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol, cast

from histretinex.errors import import_extra
from histretinex.io.containers.member import Member, Replacement

_TARS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_KINDS = dict.fromkeys(_TARS, "tar") | {".zip": "zip", ".parquet": "parquet"}


class Container(Protocol):
    """A module of this package."""

    def members(self, path: Path) -> Iterator[Member]:
        """Yield the members that have content, in order."""

    def rewrite(self, path: Path, target: Path, replacements: Iterator[Replacement]) -> None:
        """Copy the container, with new content for some members, which come in order."""


def suffix_of(name: str) -> str:
    """Return the whole extension of a container's name, such as ".tar.gz", or else ""."""
    return next((name[-len(one) :] for one in _KINDS if name.lower().endswith(one)), "")


def container_for(name: str) -> Container:
    """Return the module for a container's name."""
    if (kind := _KINDS[suffix_of(name).lower()]) == "parquet":
        import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    return cast(Container, importlib.import_module(f"{__name__}.{kind}"))
