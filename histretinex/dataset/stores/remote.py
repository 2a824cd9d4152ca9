"""The store for files at an fsspec address, such as ``s3://bucket/folder``.

Tasks, messages and the ledger see an address without its password or its query. Only the store
keeps those, and the storage options.
"""

import errno
import io
import os
import re
import secrets
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO
from urllib.parse import unquote

from histretinex.dataset.output.folder import Destination, OutputFolder
from histretinex.dataset.output.ledger import LedgerSettings
from histretinex.dataset.output.remote import open_remote_folder
from histretinex.dataset.stamps import FileInfo
from histretinex.dataset.stores.addresses import ADDRESS, without_secrets
from histretinex.dataset.stores.base import HIDDEN, WILDCARD, Content, InputEntry, Store
from histretinex.dataset.task import Task
from histretinex.errors import FileError, MissingExtraError, StoreError, import_extra
from histretinex.io import atomic, disks, formats

RETRY_SECONDS = (0.5, 1.0, 2.0)
"""The pauses before a failed request is tried again. The driver may retry within each try."""

_DRIVERS = {"s3": "s3fs", "gs": "gcsfs", "az": "adlfs", "hf": "huggingface_hub", "http": "aiohttp"}
_DRIVERS |= {"s3a": "s3fs", "gcs": "gcsfs", "abfs": "adlfs", "abfss": "adlfs", "https": "aiohttp"}
_DRIVERS |= {"sftp": "paramiko", "ssh": "paramiko", "smb": "smbprotocol", "hdfs": "pyarrow"}
# Here an upload is invisible until it is whole. Elsewhere it gets a hidden name first.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "hf", "oci", "memory")
# The first of these that a driver gives changes with the content. An ETag is opaque, and no MD5.
_ETAGS = ("ETag", "etag", "blob_id")
_TIMES = ("mtime", "LastModified", "last_modified", "modify", "created")
_SECRET = re.compile("secret|token|passw|key|credential|connection_string|auth|sas", re.IGNORECASE)
_SIGNED = re.compile(r"((?:signature|sig|token|credential)=)[^&\s'\"]+", re.IGNORECASE)
_AUTH_ERRORS = re.compile("Credentials|Authentication|Unauthorized|Forbidden|GatedRepo")


def stores_for(addresses: list[str], options: dict[str, Any]) -> dict[str, "RemoteStore"]:
    """Make a store for each host or bucket. Options may be grouped by protocol, as in fsspec."""
    stores: dict[str, RemoteStore] = {}
    for address in addresses:
        store = RemoteStore(address, options)
        store = stores.setdefault(store.origin, store)
        if "?" in address and "?" not in without_secrets(address):
            store.queries[without_secrets(address)] = address[address.index("?") :]
    return stores


class RemoteStore(Store):
    """One host or bucket. `stat` answers from what this process has listed, where it can."""

    separator, has_latency = "/", True
    own_input_error = (
        "an input at an address is never replaced; name another output, without --overwrite-input"
    )

    def __init__(self, address: str, options: dict[str, Any]) -> None:
        found = ADDRESS.match(address)
        assert found
        self._secret_origin, self.origin = found[0], without_secrets(found[0])
        self.protocol = found["scheme"][:-3].rpartition("::")[2]
        self.is_in_process = self.protocol == "memory"
        self.queries: dict[str, str] = {}
        fsspec = import_extra("fsspec", "fsspec", f"Reaching {self.protocol}://")
        known = fsspec.available_protocols()
        grouped = {
            key for key, value in options.items() if key in known and isinstance(value, dict)
        }
        self._options = {name: value for name, value in options.items() if name not in grouped}
        self._options |= options[self.protocol] if self.protocol in grouped else {}
        self._token = secrets.token_hex(8)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_fs", "_listed", "_lock")}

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
        self._fs  # noqa: B018, which loads the driver or says how to install it

    def check_output(self, path: str, overwrite_input: bool) -> None:
        self.check_input(path)
        if overwrite_input:
            raise ValueError(self.own_input_error)

    def check_reachable(self, task: Task) -> None:
        """Do nothing: the upload itself tells."""

    def exists(self, path: str) -> bool:
        try:
            return bool(self.stat(path))
        except FileNotFoundError:
            return False

    def output_kind(self, path: str) -> str | None:
        return "folder" if path == self.origin else None

    def identity(self, path: str, follow: bool = True) -> str:
        return path

    def list(self, path: str, name: str, output: str) -> Iterator[InputEntry]:
        if not self.exists(path):
            raise FileNotFoundError(errno.ENOENT, "no file has that name or pattern", path)
        if self.stat(path).is_file:
            return iter([InputEntry(path, name, named=True)])
        return self._entries(self.list_below(path), path, name, output)

    def match(self, pattern: str, output: str) -> Iterator[InputEntry]:
        base = self.parent(WILDCARD.split(pattern)[0])
        self._fs.invalidate_cache()
        if not (matches := dict(self._remember(base, self._request("glob", pattern, detail=True)))):
            raise FileNotFoundError(errno.ENOENT, "no file has that name or pattern", pattern)
        for match, info in matches.items():
            paths = [match] if info.is_file else self.list_below(match)
            for found in self._entries(paths, base, "", output):
                yield found._replace(named=info.is_file)

    def _entries(
        self, paths: Iterable[str], folder: str, name: str, output: str
    ) -> Iterator[InputEntry]:
        """Name files by their paths below a folder, which itself goes by `name`."""
        output_is_inside = not f"{folder}/".startswith(f"{output}/")
        for path in paths:
            if output_is_inside and path.startswith(f"{output}/"):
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
        self._fs.invalidate_cache()
        # Make `find` raise, where it would skip a folder that it cannot list.
        strict: dict[str, Any] = {} if self.protocol in _OBJECT_STORES else {"on_error": "raise"}
        found = {}
        with suppress(FileNotFoundError):
            found = self._request("find", folder, detail=True, **strict)
        return {path: info for path, info in self._remember(folder, found) if info.is_file}

    def stat(self, path: str) -> FileInfo:
        if path in self._listed:
            return self._listed[path]
        info = self._file_info(path, self._request("info", path))
        # Some tools mark a folder with an empty object of its name.
        empty = info.is_file and not info.size and self.protocol in _OBJECT_STORES
        return info._replace(is_file=False) if empty and self.list_below(path) else info

    def read_start(self, path: str, size: int) -> bytes:
        size = min(size, self.stat(path).size or size * path.startswith("http"))
        return bytes(self._request("cat_file", path, start=0, end=size)) if size else b""

    def open(self, path: str) -> BinaryIO:
        return io.BytesIO(self._request("cat_file", path, **self._for_s3(max_concurrency=1)))

    @contextmanager
    def local_path(self, path: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="histretinex-") as folder:
            copy = Path(folder, "input" + re.sub(r"[^\w.]", "", PurePosixPath(path).suffix)[:16])
            self._request("get_file", path, str(copy), **self._for_s3(max_concurrency=1))
            yield copy

    def write(self, task: Task, content: Content) -> str:
        return self.upload(task.target, content)

    def upload(self, path: str, content: Content) -> str:
        """Write a file under its final name, whole or not at all, and return its stamp."""
        first, folder = path, path.rpartition("/")[0]
        if self.protocol not in _OBJECT_STORES:
            first = f"{folder}/{atomic.PREFIX}-{secrets.token_hex(8)}.partial"
            self._request("makedirs", folder, exist_ok=True, writes=True)
        if isinstance(content, bytes):
            import mimetypes

            kind = mimetypes.guess_type(path)[0] or "application/octet-stream"
            answer = self._request(
                "pipe_file", first, content, writes=True, **self._for_s3(ContentType=kind)
            )
            if isinstance(answer, dict) and "ETag" in answer:  # which spares a request
                return self._file_info(path, answer | {"size": len(content), "type": "file"}).stamp
        else:
            with tempfile.TemporaryDirectory(prefix="histretinex-") as temporary:
                try:
                    content(made := Path(temporary, "output"))
                except Exception as error:
                    if code := disks.full_or_read_only(error):
                        raise StoreError(disks.write_error(temporary, code).strerror) from error
                    raise
                parts = self._for_s3(chunksize=16 << 20, max_concurrency=2)
                send = partial(self._fs.put_file, str(made), self._driver_path(first), **parts)
                self._attempt(first, True, send)
        if first != path:
            self._request("mv", first, self._driver_path(path), writes=True)
        return self._file_info(path, self._request("info", path, writes=True)).stamp

    def remove(self, path: str) -> None:
        """Delete a file."""
        self._request("rm_file", path)

    @cached_property
    def _fs(self) -> Any:
        import fsspec  # type: ignore[import-untyped,unused-ignore]

        try:
            return fsspec.url_to_fs(self._secret_origin, **self._options)[0]
        except ImportError as error:
            driver = _DRIVERS.get(self.protocol)
            advice = f"needs its driver: pip install {driver}" if driver else f"fails: {error}"
            raise MissingExtraError(f"Reaching {self.protocol}:// {advice}") from None
        except Exception as error:
            raise StoreError(f"cannot open {self.origin}: {self._redacted(error)}") from None

    @cached_property
    def _listed(self) -> dict[str, FileInfo]:
        return {}

    @cached_property
    def _lock(self) -> Any:
        """A driver with one connection, as for FTP, serves one thread at a time."""
        return nullcontext() if self._fs.async_impl or self.protocol == "hf" else threading.Lock()

    def _for_s3(self, **arguments: object) -> dict[str, Any]:
        return arguments if self.protocol in ("s3", "s3a") else {}

    def _driver_path(self, path: str) -> str:
        """Return the driver's name for an address."""
        whole = self._secret_origin + path.removeprefix(self.origin) + self.queries.get(path, "")
        return str(self._fs._strip_protocol(re.sub(r"^(\w+::)+", "", whole)))

    def _remember(self, folder: str, found: dict[str, Any]) -> Iterator[tuple[str, FileInfo]]:
        self._fs.invalidate_cache()  # we keep less than it does, and it would go stale
        below = self._driver_path(folder).rstrip("/") + "/"
        for name, info in found.items():
            if name.startswith(below) and name != below:
                path = f"{folder.removesuffix('/')}/{name.removeprefix(below)}"
                self._listed[path] = self._file_info(path, info)
                yield path, self._listed[path]

    def _file_info(self, path: str, info: dict[str, Any]) -> FileInfo:
        version = next((str(info[key]).strip('"') for key in _ETAGS + _TIMES if info.get(key)), "")
        is_file, size = info["type"] == "file" and not path.endswith("/"), info.get("size") or 0
        return FileInfo(size, stamp := f"{size}:{version}", stamp, path, is_file)

    def _request(
        self, method: str, path: str, *more: Any, writes: bool = False, **named: Any
    ) -> Any:
        call = getattr(self._fs, method)
        return self._attempt(path, writes, lambda: call(self._driver_path(path), *more, **named))

    def _attempt(self, path: str, writes: bool, send: Callable[[], Any]) -> Any:
        """Make a request, again if it fails. What is not one file's fault raises `StoreError`."""
        for pause in (*RETRY_SECONDS, None):
            try:
                with self._lock:
                    return send()
            except Exception as error:
                message, code = self._redacted(error), getattr(error, "errno", None)
                cause = error.__cause__ or error  # for HTTP, a 403 comes as a missing file
                status = getattr(cause, "status", None) or getattr(error, "code", None)
                refused = status in (401, 403) or _AUTH_ERRORS.search(type(error).__name__)
                if disks.full_or_read_only(error):
                    raise StoreError(f"no room for {path}, here or there: {message}") from None
                if isinstance(error, FileNotFoundError) and not (writes or refused):
                    raise FileNotFoundError(errno.ENOENT, "there is no such file", path) from None
                if code == errno.ENAMETOOLONG:
                    raise FileError(f"the name {path} is too long for its store") from None
                final = PermissionError | FileNotFoundError | NotImplementedError | TypeError
                if refused or isinstance(error, final) or code == errno.EINVAL:
                    raise StoreError(
                        f"{'writing' if writes else 'reading'} {path} was refused ({message}); "
                        "check the address, the credentials and their rights"
                    ) from None
            if pause is None:
                raise StoreError(
                    f"{path} failed {len(RETRY_SECONDS) + 1} times ({message}); "
                    "when the store answers, run the same again, which goes on from here"
                )
            time.sleep(pause)

    def _redacted(self, error: Exception) -> str:
        """Describe an error without any secret of the address, the options or the environment."""

        def secrets_in(values: Mapping[str, Any], named: bool = False) -> Iterator[str]:
            for name, value in values.items():
                if isinstance(value, Mapping):
                    yield from secrets_in(value, named or bool(_SECRET.search(str(name))))
                elif isinstance(value, str) and (named or _SECRET.search(str(name))):
                    yield value

        password = self._secret_origin.rpartition("@")[0].partition("://")[2].partition(":")[2]
        hidden = [password, unquote(password), *secrets_in(self._options), *self.queries.values()]
        hidden += [value for value in secrets_in(os.environ) if len(value) >= 8]
        message = _SIGNED.sub(r"\1***", str(error) or type(error).__name__)
        for secret in sorted(filter(None, hidden), key=len, reverse=True):
            message = message.replace(secret, "***")
        return re.sub(r"(https?://[^\s?'\"]*)\?[^\s'\"]*", r"\1", message)
