"""Files that hold many pictures: tar, zip and Parquet.

Each kind is read twice, side by side: once to list its members, and once to copy them with some
replaced. So only the pictures in progress are in memory, however much lies between them.

Each kind's module has two functions. ``members(path, note)`` yields the members that have content,
in order. It raises if the container is damaged, and calls `note` with what is merely suspect.
``rewrite(path, target, replacements)`` copies the container, with replacements in that order.
"""

import importlib
from types import ModuleType

from histretinex.errors import import_extra

_TARS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_KINDS = dict.fromkeys(_TARS, "tar") | {".zip": "zip", ".parquet": "parquet"}


def suffix_of(name: str) -> str:
    """Return the whole extension of a container's name, such as ".tar.gz", or else ""."""
    return next((name[-len(one) :] for one in _KINDS if name.lower().endswith(one)), "")


def container_for(name: str) -> ModuleType:
    """Return the module for a container's name."""
    if (kind := _KINDS[suffix_of(name).lower()]) == "parquet":
        import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    return importlib.import_module(f"{__name__}.{kind}")
