"""Find the entry points of the installed backends."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path

GROUP = "histretinex.backends"


def entry_points() -> dict[str, str]:
    """Return the "module:attribute" of each backend, by its name.

    Importing `importlib.metadata` and having it parse every package takes longer than enhancing a
    12 MP photo. So where all packages lie in plain folders, we read their files ourselves.
    """
    finders = [x for x in sys.meta_path if hasattr(x, "find_distributions")]
    archives = [x for x in map(Path, sys.path) if x.suffix == ".egg" or os.path.isfile(x)]  # noqa: PTH113
    if finders == [PathFinder] and not archives:
        return dict(pair for text in _files() for pair in _parse(text))
    from importlib import metadata

    return {x.name: x.value for x in metadata.entry_points(group=GROUP)}


def load(entry_point: str) -> object:
    """Import what an entry point names."""
    module, _, attribute = (part.strip() for part in entry_point.partition("[")[0].partition(":"))
    return reduce(getattr, filter(None, attribute.split(".")), import_module(module))


def _files() -> Iterator[str]:
    """Yield each package's entry_points.txt. Of two with one name, the first on the path counts."""
    seen = set()
    for folder in sys.path:
        with suppress(OSError), os.scandir(folder or ".") as items:
            for item in items:
                stem, _, kind = item.name.lower().rpartition(".")
                package = re.sub(r"[_.]+", "_", stem.partition("-")[0])
                if kind in ("dist-info", "egg-info") and package not in seen:
                    seen.add(package)
                    with suppress(OSError):
                        yield Path(item.path, "entry_points.txt").read_text("utf-8", "replace")


def _parse(text: str) -> Iterator[tuple[str, str]]:
    section = re.split(r"\n\s*\[", text.partition(f"[{GROUP}]")[2])[0]
    for line in section.splitlines():
        name, equals, value = (part.strip() for part in line.partition("="))
        if equals and not name.startswith("#"):
            yield name, value
