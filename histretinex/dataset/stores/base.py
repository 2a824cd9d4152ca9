"""The interface that a run uses to list, read and write files, wherever they are."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeAlias

from histretinex.dataset.output.folder import Destination, OutputFolder
from histretinex.dataset.output.ledger import LedgerSettings
from histretinex.dataset.stamps import FileInfo
from histretinex.dataset.task import RefusedObjectError, Task
from histretinex.errors import StoreError

HIDDEN = "it is hidden"
WILDCARD = re.compile(r"[*?[]")

Content: TypeAlias = bytes | Callable[[Path], object]
"""A file's bytes, or a function that writes them to a local path."""


class InputEntry(NamedTuple):
    """A file that a listing found. `name` is the path that it gets below the output folder."""

    path: str
    name: str
    skipped: str | None = None  # why it is passed over
    failed: str | None = None  # why it cannot be listed
    note: str = ""
    named: bool = False  # by the user or by a pattern, as opposed to found in a folder


class Store(ABC):
    """A place that holds files: the local disk, or one bucket or host. Paths are absolute."""

    separator: str
    """What stands between the names in a path."""
    own_input_error: str
    """What to tell a user whose output is their input."""
    has_latency = False
    """Whether each access waits for a request, so that it pays to make few, and several at once."""
    is_in_process = False
    """Whether its files are in this process's memory, where no worker process sees them."""

    def join(self, folder: str, name: str) -> str:
        """Append a relative local path to one of this store's folders."""
        own = name.replace(os.sep, self.separator)
        return folder.removesuffix(self.separator) + self.separator + own

    def is_file(self, path: str) -> bool:
        """Tell whether a path leads to an ordinary file."""
        try:
            return self.stat(path).is_file
        except RefusedObjectError:
            return False
        except StoreError:
            raise
        except OSError:
            return False

    def serves(self, path: str, store: "Store", other: str) -> bool:
        """Tell whether a path is a web address for a file that another store has at `other`."""
        return False

    def is_pattern(self, path: str) -> bool:
        """Tell whether a path has wildcards, and is not itself the name of a file or a folder."""
        return bool(WILDCARD.search(path)) and not self.exists(path)

    @abstractmethod
    def parts(self, path: str) -> tuple[str, ...]:
        """Split a path into names that are fit for folders. The first is the drive or protocol."""

    @abstractmethod
    def parent(self, path: str) -> str:
        """Return the folder that a path is in."""

    @abstractmethod
    def public_path(self, path: str) -> Path | str:
        """Return a path in the type that callers get it in: `Path`, or `str` for an address."""

    @abstractmethod
    def check_input(self, path: str) -> None:
        """Raise at once if an input plainly cannot be read."""

    @abstractmethod
    def check_output(self, path: str, is_file: bool, overwrite_input: bool) -> None:
        """Raise at once if outputs cannot be written here as asked."""

    @abstractmethod
    def check_reachable(self, task: Task) -> None:
        """Raise if this machine, a worker of a cluster, cannot write a task's output."""

    @abstractmethod
    def exists(self, path: str) -> bool:
        """Tell whether anything has this name."""

    @abstractmethod
    def output_kind(self, path: str) -> str | None:
        """Return "file" or "folder" if an output path is known to be one without any request."""

    @abstractmethod
    def location(self, path: str) -> str:
        """Return a path in one spelling, whichever name of its protocol the user chose."""

    @abstractmethod
    def identity(self, path: str, follow: bool = True) -> str:
        """Return a text that is the same for all spellings of a file's path, or raise `OSError`.

        Without `follow`, a symbolic link is a file of its own.
        """

    @abstractmethod
    def list(self, path: str, name: str, output: str) -> Iterator[InputEntry]:
        """Yield a file as `name`, or all the files of a folder below `name`, in any order.

        The output folder, whose `location` is `output`, is left out if it lies inside.
        """

    @abstractmethod
    def match(self, pattern: str, output: str) -> Iterator[InputEntry]:
        """As `list`, for all that a pattern matches. Names begin at the first wildcard."""

    @abstractmethod
    def hides_pictures(self, path: str) -> bool:
        """Tell whether something hidden is, or holds, a picture or a video."""

    @abstractmethod
    def stat(self, path: str) -> FileInfo:
        """Describe a file or a folder, or raise `OSError`."""

    @abstractmethod
    def read_start(self, path: str, size: int) -> bytes:
        """Read up to `size` bytes from the start of a file."""

    @abstractmethod
    def open(self, path: str) -> BinaryIO:
        """Open a file for reading and seeking."""

    @abstractmethod
    def local_path(self, path: str) -> AbstractContextManager[Path]:
        """Give a local path to a file's content, for a reader that seeks in a large one."""

    @abstractmethod
    def write(self, task: Task, content: Content) -> str | None:
        """Store a task's output. Return its stamp, or None if the user's own file is there."""

    @abstractmethod
    def open_output(
        self, destination: Destination, settings: LedgerSettings, single_file: bool
    ) -> AbstractContextManager[OutputFolder]:
        """Prepare a destination for writing. `single_file` says that the run has just one input."""
