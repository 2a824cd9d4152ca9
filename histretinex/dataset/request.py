"""What a run was asked to do, validated once."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.remote import RemoteStore
from histretinex.dataset.store import DISK, Store
from histretinex.intake.placement import Placement
from histretinex.io.formats import Format
from histretinex.looks.revisions import revision
from histretinex.options import Options
from histretinex.version import __version__


@dataclass(frozen=True)
class Recipe:
    """All that decides the content of an output, besides its input."""

    options: Options
    smoothing: float
    sequence: bool
    format: Format | None
    quality: int | None
    strip_metadata: bool

    def digest(self) -> str:
        """Return a digest of the settings, followed from revision 2 on by "-" and the look's."""
        text = f"{repr(self)[:-1]}, version='0.1.0')"  # as that release's ledgers have it
        settings = hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
        return settings if (number := revision(self.options)) == 1 else f"{settings}-{number}"


@dataclass(frozen=True)
class Setup:
    """All that a worker needs to know, besides its tasks."""

    recipe: Recipe
    placement: Placement
    max_pixels: int
    cores: int = 1  # that the workers of one machine share
    threads: int = 1  # for each picture
    video_threads: int = 1
    size: int = 0  # the bytes in all the run's pictures and videos
    progress: bool = False
    exclude: tuple[str, ...] = ()  # for the members of containers
    stores: tuple[RemoteStore, ...] = ()
    spreads_members: bool = False  # whether a container's pictures go to all of a cluster
    version: str = __version__

    def store(self, path: str) -> Store:
        """Return the store that holds a path or an address."""
        for store in self.stores:
            if store.holds(path):
                return store
        return DISK

    def digests(self) -> dict[str, str]:
        """Return, for each kind of task, a digest of all that decides its output."""
        usual, members = self.recipe.digest(), repr((sorted(self.exclude), self.max_pixels))
        container = f"{usual}-{hashlib.blake2b(os.fsencode(members), digest_size=4).hexdigest()}"
        return {"picture": usual, "video": usual, "container": container, "other": ""}


@dataclass(frozen=True)
class Request:
    """See `enhance_files`. Paths are absolute, so that they mean the same to every worker."""

    inputs: list[Path | str]  # a str is an address
    output: Path | str | None  # None puts each output beside its input
    output_is_file: bool
    setup: Setup
    archives: bool
    copy_others: bool
    overwrite: bool
    overwrite_input: bool
    report: Path | None
    exclusion: Exclusion
