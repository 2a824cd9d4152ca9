"""Expand addresses into files, by the rules that `sources` has for local paths."""

import errno
import os
import posixpath
from collections.abc import Iterator
from pathlib import PurePosixPath

from histretinex.dataset.plan.naming import HIDDEN_NOTE
from histretinex.dataset.remote import RemoteStore
from histretinex.dataset.settings import WorkerSettings
from histretinex.dataset.sources import HIDDEN, WILDCARD, InputEntry
from histretinex.io import atomic, formats


def find(
    addresses: list[str], output: str, single: bool, settings: WorkerSettings
) -> Iterator[InputEntry]:
    """Yield what the addresses hold. `single` says that the run has just one input."""
    literal = [address for address in addresses if not WILDCARD.search(address)]
    clash = len(set(map(posixpath.basename, literal))) < len(literal)
    common = os.path.commonprefix(literal).rpartition("/")[0]  # noqa: RUF071
    for address in addresses:
        store = settings.store(address)
        assert isinstance(store, RemoteStore)
        parent = common if clash else address.rpartition("/")[0]
        try:
            matches = {address: store.stat(address)}
            parent = address if single and not matches[address].is_file else parent
        except FileNotFoundError:
            parent = WILDCARD.split(address)[0].rpartition("/")[0]
            pattern = address[len(parent) + 1 :]
            matches = {} if address in literal else store.match(parent, pattern)
        if not matches:
            raise FileNotFoundError(errno.ENOENT, "no file has that name or pattern", address)
        for match, info in matches.items():
            for path in [match] if info.is_file else store.list_below(match):
                if path.startswith(f"{output}/") and not f"{address}/".startswith(f"{output}/"):
                    continue
                name = (
                    path.removeprefix(parent).replace("://", "/").lstrip("/").replace("/", os.sep)
                )
                below = path.removeprefix(address if address in literal else parent)
                if not any(part.startswith(".") for part in below.replace(os.sep, "/").split("/")):
                    yield InputEntry(path, name, named=info.is_file)
                elif f"/{atomic.PREFIX}" not in below:  # a key with ".." in it ends here too
                    own = PurePosixPath(path)
                    is_picture = formats.by_suffix(own.suffix) and not own.name.startswith("._")
                    yield InputEntry(path, name, HIDDEN, note=HIDDEN_NOTE if is_picture else "")
