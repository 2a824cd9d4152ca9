"""Finding the files that addresses stand for, by the rules that `sources` has for local paths."""

import errno
import os
import posixpath
import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from histretinex.dataset.plan.naming import HIDDEN_NOTE
from histretinex.dataset.remote import RemoteStore
from histretinex.dataset.request import Setup
from histretinex.dataset.sources import HIDDEN, Found
from histretinex.io import atomic, formats

_WILDCARD = re.compile(r"[*?[]")


def find(addresses: list[str], output: str, lone: bool, setup: Setup) -> Iterator[Found]:
    """Yield what the addresses hold. `lone` says that the run has no other input."""
    literal = [address for address in addresses if not _WILDCARD.search(address)]
    clash = len(set(map(posixpath.basename, literal))) < len(literal)
    common = os.path.commonprefix(literal).rpartition("/")[0]  # noqa: RUF071
    for address in addresses:
        store = setup.store(address)
        assert isinstance(store, RemoteStore)
        parent = common if clash else address.rpartition("/")[0]
        try:
            matches = {address: store.stat(address)}
            parent = address if lone and not matches[address].ordinary else parent
        except FileNotFoundError:
            parent = _WILDCARD.split(address)[0].rpartition("/")[0]
            pattern = address[len(parent) + 1 :]
            matches = {} if address in literal else store.match(parent, pattern)
        if not matches:
            raise FileNotFoundError(errno.ENOENT, "no file has that name or pattern", address)
        for match, facts in matches.items():
            for path in [match] if facts.ordinary else store.list_below(match):
                if path.startswith(f"{output}/") and not f"{address}/".startswith(f"{output}/"):
                    continue
                name = (
                    path.removeprefix(parent).replace("://", "/").lstrip("/").replace("/", os.sep)
                )
                below = path.removeprefix(address if address in literal else parent)
                if not any(part.startswith(".") for part in below.replace(os.sep, "/").split("/")):
                    yield Found(path, name, named=facts.ordinary)
                elif f"/{atomic.PREFIX}" not in below:  # a key with ".." in it ends here too
                    own = PurePosixPath(path)
                    told = formats.by_suffix(own.suffix) and not own.name.startswith("._")
                    yield Found(path, name, HIDDEN, note=HIDDEN_NOTE if told else "")
