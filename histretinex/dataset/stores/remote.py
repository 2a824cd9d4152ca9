"""The store for files at an fsspec address, such as ``s3://bucket/folder``."""

import errno
import filecmp
import io
import mimetypes
import os
import posixpath
import re
import secrets
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO
from urllib.parse import unquote

from histretinex.dataset.output.folder import Destination, OutputFolder
from histretinex.dataset.output.ledger import LedgerSettings
from histretinex.dataset.output.remote import open_remote_folder
from histretinex.dataset.stamps import FileInfo, file_info
from histretinex.dataset.stores import failures
from histretinex.dataset.stores.addresses import refuse_live_stream, without_secrets
from histretinex.dataset.stores.base import HIDDEN, WILDCARD, Content, InputEntry, Store
from histretinex.dataset.stores.driver import Driver, RefusedError
from histretinex.dataset.task import RefusedObjectError, Task
from histretinex.errors import StoreError
from histretinex.io import atomic, disks, formats
from histretinex.io.scratch import scratch_folder

# Here an upload is invisible until it is whole. Elsewhere it gets a hidden name first.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "hf", "oci", "memory")
_NO_MATCH = "no file has that name or pattern"
_AZURE = ("az", "abfs", "abfss")
# The first of these that a driver gives changes with the content. An ETag is opaque, and no MD5.
_ETAGS = ("ETag", "etag", "blob_id")
_TIMES = ("mtime", "LastModified", "last_modified", "modify", "created")


def stores_for(addresses: list[str], options: dict[str, Any]) -> dict[str, "RemoteStore"]:
    """Make a store for each host or bucket. Options may be grouped by protocol, as in fsspec."""
    stores: dict[str, RemoteStore] = {}
    for address in addresses:
        refuse_live_stream(address)
        store = RemoteStore(address, options)
        store = stores.setdefault(store.origin, store)
        if "?" in address and "?" not in without_secrets(address):
            store.driver.queries[without_secrets(address)] = address[address.index("?") :]
    return stores


class RemoteStore(Store):
    """One host or bucket. `stat` answers from what this process has listed, where it can."""

    separator, has_latency = "/", True
    own_input_error = (
        "an input at an address is never replaced; name another output, without --overwrite-input"
    )

    def __init__(self, address: str, options: dict[str, Any]) -> None:
        self.driver = Driver(address, options)
        self.origin, self.protocol = self.driver.origin, self.driver.protocol
        self.is_in_process = self.protocol == "memory"
        self._uploads_exclusively = self.driver.is_s3  # until the server turns out not to
        self._token = secrets.token_hex(8)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "_listed"}

    def __hash__(self) -> int:
        return hash(self._token)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other._token == self._token

    def parts(self, path: str) -> tuple[str, ...]:
        return tuple(filter(None, path.replace("://", "/").split("/")))

    def parent(self, path: str) -> str:
        return path.rpartition("/")[0]

    def public_path(self, path: str) -> str:
        return path

    def check_input(self, path: str) -> None:
        self.driver.fs  # noqa: B018, which loads the driver or says how to install it

    def check_output(self, path: str, is_file: bool, overwrite_input: bool) -> None:
        if overwrite_input:
            raise ValueError(self.own_input_error)
        if self.protocol == "hf" and not is_file:
            raise ValueError(
                "the Hugging Face Hub makes a commit of each file, and allows few in an hour; "
                "write to a local folder, and send that with 'hf upload'"
            )
        if self.protocol in ("http", "https"):
            raise ValueError("a web address can only be read; name a bucket or a local folder")
        self.check_input(path)

    def check_reachable(self, task: Task) -> None:
        """Do nothing: the upload itself tells."""

    def exists(self, path: str) -> bool:
        try:
            return bool(self.stat(path))
        except (FileNotFoundError, RefusedObjectError):
            return False

    def output_kind(self, path: str) -> str | None:
        return "folder" if path == self.origin else None

    def location(self, path: str) -> str:
        own = self.driver.path(path)
        if not self.driver.root:
            return os.path.normpath(own)
        # In an object's key, "." and ".." are names like any other.
        plain = self.protocol in _OBJECT_STORES or "://" in own
        return self.driver.root + (own if plain else posixpath.normpath(own)).rstrip("/")

    def identity(self, path: str, follow: bool = True) -> str:
        location = self.location(path)
        return location if self.driver.root else file_info(location, follow).identity

    def serves(self, path: str, store: Store, other: str) -> bool:
        key = "/".join(store.parts(other)[2:])
        if self.protocol not in ("http", "https") or not unquote(path).endswith(f"/{key}"):
            return False
        return store.is_file(other) and store.stat(other).stamp == self.stat(path).stamp

    def list(self, path: str, name: str, output: str) -> Iterator[InputEntry]:
        try:
            is_file = self.stat(path).is_file
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, _NO_MATCH, path) from None
        if is_file:
            return iter([InputEntry(path, name, named=True)])
        return self._entries(self.list_below(path), path, name, output)

    def match(self, pattern: str, output: str) -> Iterator[InputEntry]:
        base = self.parent(WILDCARD.split(pattern)[0])
        if not (matches := self._glob(base, pattern)):
            raise FileNotFoundError(errno.ENOENT, _NO_MATCH, pattern)
        for match, is_file in matches.items():
            paths = [match] if is_file else self.list_below(match)
            for found in self._entries(paths, base, "", output):
                yield found._replace(named=is_file)

    def _glob(self, base: str, pattern: str) -> dict[str, bool]:
        """Return what a pattern matches below a folder, and whether each is a file."""
        if self.protocol in _AZURE:  # whose own `glob` stops at a folder's marker
            from fsspec.utils import glob_translate  # type: ignore[import-untyped,unused-ignore]

            matches = re.compile(glob_translate(pattern.removeprefix(f"{base}/"))).match
            names = {path.removeprefix(f"{base}/") for path in self.list_below(base)}
            folders = {str(up) for name in names for up in PurePosixPath(name).parents[:-1]}
            return {f"{base}/{name}": name in names for name in filter(matches, names | folders)}
        self.driver.fs.invalidate_cache()
        found = self._remember(base, self.driver.request("glob", pattern, detail=True))
        return {path: info.is_file for path, info in found.items()}

    def _entries(
        self, paths: Iterable[str], folder: str, name: str, output: str
    ) -> Iterator[InputEntry]:
        """Name files by their paths below a folder, which itself goes by `name`."""
        location = self.location(folder).removesuffix("/")
        inside = output.replace(os.sep, "/").removeprefix(location.replace(os.sep, "/"))
        has_output = output.startswith(location) and inside.startswith("/")
        for path in paths:
            if has_output and path.startswith(f"{folder.removesuffix('/')}{inside}/"):
                continue
            below = path.removeprefix(folder).lstrip("/").replace("/", os.sep)
            names, found = below.split(os.sep), InputEntry(path, os.path.join(name, below))
            if not any(one.startswith(".") for one in names):
                yield found
            elif not any(one.startswith(atomic.PREFIX) for one in names):
                yield found._replace(skipped=HIDDEN)  # so does a key with ".." in it

    def hides_pictures(self, path: str) -> bool:
        own = PurePosixPath(path)
        return bool(formats.by_suffix(own.suffix)) and not own.name.startswith("._")

    def open_output(
        self, destination: Destination, settings: LedgerSettings, single_file: bool
    ) -> AbstractContextManager[OutputFolder]:
        return open_remote_folder(self, destination, settings)

    def list_below(self, folder: str) -> dict[str, FileInfo]:
        """List all the files below a folder, by address. The driver pages through the keys."""
        self.driver.fs.invalidate_cache()
        found = {}
        with suppress(FileNotFoundError):
            found = self.driver.attempt(folder, False, partial(self._find, folder))
        return {path: info for path, info in self._remember(folder, found).items() if info.is_file}

    def _find(self, folder: str) -> Any:
        fs, path = self.driver.fs, self.driver.path(folder)
        # Make `find` raise, where it would skip a folder that it cannot list.
        strict = {} if self.protocol in _OBJECT_STORES else {"on_error": "raise"}
        try:
            found = fs.find(path, detail=True, **strict)
        except PermissionError as error:
            # After an empty listing, s3fs asks for the name without its slash, outside the rights.
            if failures.operation(error) == "HeadObject":
                return {}
            raise
        if isinstance(found, dict):
            return found
        container, _, prefix = path.partition("/")  # adlfs took the folder's marker for a file
        return fs.find(container, prefix=prefix, detail=True)

    def stat(self, path: str) -> FileInfo:
        if path in self._listed:
            return self._listed[path]
        try:
            info = self._file_info(path, self.driver.request("info", path))
        except RefusedObjectError as refusal:
            # Rights on "night/*" do not cover the name "night".
            with suppress(StoreError):
                if self.protocol in _OBJECT_STORES and self.list_below(path):
                    return self._listed.setdefault(path, FileInfo(0, "", "", path, is_file=False))
            raise refusal
        # Some tools mark a folder with an empty object of its name.
        empty = info.is_file and not info.size and self.protocol in _OBJECT_STORES
        return info._replace(is_file=False) if empty and self.list_below(path) else info

    def read_start(self, path: str, size: int) -> bytes:
        size = min(size, self.stat(path).size or size * path.startswith("http"))
        return bytes(self.driver.request("cat_file", path, start=0, end=size)) if size else b""

    def open(self, path: str) -> BinaryIO:
        one_request = self.driver.tuning("cat_file", max_concurrency=1)
        return io.BytesIO(self.driver.request("cat_file", path, **one_request))

    @contextmanager
    def local_path(self, path: str) -> Iterator[Path]:
        with scratch_folder() as folder:
            copy = folder / ("input" + re.sub(r"[^\w.]", "", PurePosixPath(path).suffix)[:16])
            one_request = self.driver.tuning("get_file", max_concurrency=1)
            self.driver.request("get_file", path, str(copy), **one_request)
            yield copy

    def write(self, task: Task, content: Content) -> str | None:
        with _made(content) as made:
            if task.replaces:
                return self._put(task.target, made)
            if not task.existing:
                with suppress(FileExistsError):
                    return self._put_new(task.target, made)
            # It may be the upload of a killed run, of another run, or of an earlier try.
            with self.local_path(task.target) as theirs:
                if isinstance(made, Path):
                    same = filecmp.cmp(made, theirs, shallow=False)
                else:
                    same = theirs.stat().st_size == len(made) and theirs.read_bytes() == made
            return self._stamp(task.target) if same else None

    def upload(self, path: str, content: Content) -> str:
        """Write a file under its final name, whole or not at all, and return its stamp."""
        with _made(content) as made:
            return self._put(path, made)

    def remove(self, path: str) -> None:
        """Delete a file."""
        self.driver.request("rm_file", path)

    def _put_new(self, path: str, made: bytes | Path) -> str:
        """Upload a file, or raise `FileExistsError`. On S3 that is one conditional request."""
        conditional = self._uploads_exclusively and isinstance(made, bytes)
        if conditional:
            with suppress(RefusedError, RefusedObjectError):  # perhaps for the condition alone
                return self._put(path, made, IfNoneMatch="*")
        with suppress(FileNotFoundError, RefusedObjectError):
            if self.driver.request("info", path)["type"] == "file":
                raise FileExistsError(errno.EEXIST, "it exists", path)
        stamp = self._put(path, made)
        self._uploads_exclusively &= not conditional
        return stamp

    def _put(self, path: str, made: bytes | Path, **headers: str) -> str:
        driver, first, folder = self.driver, path, self.parent(path)
        if self.protocol not in _OBJECT_STORES:
            first = f"{folder}/{atomic.PREFIX}-{secrets.token_hex(8)}.partial"
            driver.request("makedirs", folder, exist_ok=True, writes=True)
        if isinstance(made, bytes):
            if driver.is_s3:
                headers["ContentType"] = mimetypes.guess_type(path)[0] or "application/octet-stream"
            answer = driver.request("pipe_file", first, made, writes=True, **headers)
            if isinstance(answer, dict) and "ETag" in answer:  # which spares a request
                return self._file_info(path, answer | {"size": len(made), "type": "file"}).stamp
        else:
            parts = driver.tuning("put_file", chunksize=16 << 20, max_concurrency=2)
            send = partial(driver.fs.put_file, str(made), driver.path(first), **parts)
            driver.attempt(first, True, send)
        if first != path:
            driver.request("mv", first, driver.path(path), writes=True)
        return self._stamp(path)

    def _stamp(self, path: str) -> str:
        return self._file_info(path, self.driver.request("info", path, writes=True)).stamp

    @cached_property
    def _listed(self) -> dict[str, FileInfo]:
        return {}

    def _remember(self, folder: str, found: dict[str, Any]) -> dict[str, FileInfo]:
        """Keep what the driver has listed below a folder, and return it by address."""
        self.driver.fs.invalidate_cache()  # we keep less than it does, and it would go stale
        below, listed = self.driver.path(folder).rstrip("/") + "/", {}
        names = sorted(found)
        for name in names:
            if name.startswith(below) and name != below:
                path = f"{folder.removesuffix('/')}/{name.removeprefix(below)}"
                info = self._file_info(path, found[name])
                if not info.size:  # it may be the marker of a folder
                    after = names[(at := bisect_left(names, f"{name}/")) : at + 1]
                    is_marker = any(one.startswith(f"{name}/") for one in after)
                    info = info._replace(is_file=info.is_file and not is_marker)
                listed[path] = info
        self._listed.update(listed)
        return listed

    def _file_info(self, path: str, info: dict[str, Any]) -> FileInfo:
        version = next((str(info[key]).strip('"') for key in _ETAGS + _TIMES if info.get(key)), "")
        is_file, size = info["type"] == "file" and not path.endswith("/"), info.get("size") or 0
        identity = path
        with suppress(OSError):
            identity = self.identity(path, follow=False)
        return FileInfo(size, stamp := f"{size}:{version}", stamp, identity, is_file)


@contextmanager
def _made(content: Content) -> Iterator[bytes | Path]:
    """Give the bytes, or else a temporary file that the function has written."""
    if isinstance(content, bytes):
        yield content
        return
    with scratch_folder() as folder:
        try:
            content(folder / "output")
        except Exception as error:
            if code := disks.full_or_read_only(error):
                raise StoreError(disks.write_error(folder, code).strerror) from error
            raise
        yield folder / "output"
