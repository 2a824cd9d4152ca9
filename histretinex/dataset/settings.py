"""The validated arguments of a run."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.stores import Stores
from histretinex.intake.placement import Placement
from histretinex.io.formats import Format
from histretinex.looks.revisions import revision
from histretinex.options import Options
from histretinex.version import __version__

_DECIDE_OUTPUT = ("options", "smoothing", "sequence", "format", "quality", "strip_metadata")


@dataclass(frozen=True)
class WorkerSettings:
    """All that a worker needs to know, besides its tasks."""

    options: Options
    smoothing: float
    sequence: bool
    format: Format | None
    quality: int | None
    strip_metadata: bool
    placement: Placement
    max_pixels: int
    cores: int = 1  # that the workers of one machine share
    threads: int = 1  # for each picture
    video_threads: int = 1
    size: int = 0  # the bytes in all the run's pictures and videos
    progress: bool = False
    exclude: tuple[str, ...] = ()  # for the members of containers
    input_folders: tuple[str, ...] = ()  # which a copied label file should not lead back to
    old_suffixes: tuple[str, ...] = ()  # the extensions that pictures lose to a new format
    opens_containers: bool = False
    stores: Stores = field(default_factory=Stores)
    distribute_members: bool = False  # whether a container's pictures go to all of a cluster
    version: str = __version__

    def digests(self) -> dict[str, str]:
        """Hash, for each kind of task, the settings that decide its output.

        From revision 2 of a look on, the revision follows after a "-".
        """
        fields = "".join(f"{name}={getattr(self, name)!r}, " for name in _DECIDE_OUTPUT)
        text = f"Recipe({fields}version='0.1.0')"  # as in that release's ledgers
        digest = hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
        if (number := revision(self.options)) > 1:
            digest += f"-{number}"
        members = os.fsencode(repr((sorted(self.exclude), self.max_pixels)))
        container = f"{digest}-{hashlib.blake2b(members, digest_size=4).hexdigest()}"
        return {"picture": digest, "video": digest, "container": container, "other": ""}


@dataclass(frozen=True)
class Job:
    """See `enhance_files`. Paths are absolute, so that they mean the same to every worker."""

    inputs: list[str]
    output: str | None  # None puts each output beside its input
    output_is_file: bool
    settings: WorkerSettings
    archives: bool
    copy_others: bool
    overwrite: bool
    overwrite_input: bool
    report: Path | None
    exclusion: Exclusion
    client: object  # Dask's, or its scheduler's address, or None
