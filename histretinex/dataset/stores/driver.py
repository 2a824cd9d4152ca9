"""Make requests through one of fsspec's drivers, again after an outage, and explain failures.

Tasks, messages and the ledger see an address without its password or its query. Only the driver
keeps those, and the storage options.
"""

import errno
import inspect
import re
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from typing import Any
from urllib.parse import unquote

from histretinex.dataset.stores import failures
from histretinex.dataset.stores.addresses import ADDRESS, without_secrets
from histretinex.dataset.task import RefusedObjectError
from histretinex.errors import FileError, MissingExtraError, StoreError, import_extra

RETRY_SECONDS = (0.5, 1.0, 2.0)
"""The pauses before a failed request is tried again. The driver may retry within each try."""

_PACKAGES = {"s3": "s3fs", "gs": "gcsfs", "az": "adlfs", "hf": "huggingface_hub", "http": "aiohttp"}
_PACKAGES |= {"s3a": "s3fs", "gcs": "gcsfs", "abfs": "adlfs", "abfss": "adlfs", "https": "aiohttp"}
_PACKAGES |= {"sftp": "paramiko", "ssh": "paramiko", "smb": "smbprotocol", "hdfs": "pyarrow"}


class RefusedError(StoreError):
    """A store refuses a request for a cause that would apply to every object."""


class Driver:
    """The connection to one host or bucket, `origin`. It is opened anew in each process."""

    def __init__(self, address: str, options: dict[str, Any]) -> None:
        found = ADDRESS.match(address)
        assert found
        self._secret_origin, self.origin = found[0], without_secrets(found[0])
        self.protocol = found["scheme"][:-3].rpartition("::")[2]
        self.is_s3 = self.protocol in ("s3", "s3a")
        self.queries: dict[str, str] = {}  # of web addresses, by the address without it
        fsspec = import_extra("fsspec", "fsspec", f"Reaching {self.protocol}://")
        known = fsspec.available_protocols()
        grouped = {
            key for key, value in options.items() if key in known and isinstance(value, dict)
        }
        self._options = {name: value for name, value in options.items() if name not in grouped}
        self._options |= options[self.protocol] if self.protocol in grouped else {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("fs", "_lock")}

    @cached_property
    def fs(self) -> Any:
        """The file system of fsspec. If its package is missing, this says how to install it."""
        import fsspec  # type: ignore[import-untyped,unused-ignore]

        try:
            return fsspec.url_to_fs(self._secret_origin, **self._options)[0]
        except ImportError as error:
            package = _PACKAGES.get(self.protocol)
            advice = f"needs its driver: pip install {package}" if package else f"fails: {error}"
            raise MissingExtraError(f"Reaching {self.protocol}:// {advice}") from None
        except Exception as error:
            raise StoreError(f"cannot open {self.origin}: {self._describe(error)}") from None

    @cached_property
    def root(self) -> str:
        """What all aliases of this protocol and host have in common. For the local disk, ""."""
        fs = self.fs.fs if "::" in self.origin and hasattr(self.fs, "fs") else self.fs  # a cache
        protocols = [fs.protocol] if isinstance(fs.protocol, str) else fs.protocol
        account = re.search("AccountName=([^;]+)", getattr(fs, "connection_string", None) or "")
        host = account[1] if account else getattr(fs, "account_name", None)  # on Azure
        host = host or fs.storage_options.get("host", "")
        return "" if "file" in protocols else f"{protocols[0]}://{str(host).lower()}:"

    def path(self, address: str) -> str:
        """Return the driver's own name for an address."""
        whole = self._secret_origin + address.removeprefix(self.origin)
        whole += self.queries.get(address, "")
        return str(self.fs._strip_protocol(re.sub(r"^(\w+::)+", "", whole)))

    def tuning(self, method: str, **arguments: object) -> dict[str, Any]:
        """Return those of some arguments that this release of s3fs has for a method."""
        known = inspect.signature(getattr(self.fs, f"_{method}")).parameters if self.is_s3 else ()
        return {name: value for name, value in arguments.items() if name in known}

    def request(
        self, method: str, address: str, *more: Any, writes: bool = False, **named: Any
    ) -> Any:
        """Call one of the file system's methods on an address."""
        call = getattr(self.fs, method)
        return self.attempt(address, writes, lambda: call(self.path(address), *more, **named))

    def attempt(self, address: str, writes: bool, send: Callable[[], Any]) -> Any:
        """Make a request. A `StoreError` ends the run, unless it is a `RefusedObjectError`."""
        for pause in (*RETRY_SECONDS, None):
            try:
                with self._lock:
                    return send()
            except Exception as error:
                kind, message = failures.kind_of(error, writes), self._describe(error)
            if kind != "outage" or pause is None:
                break
            time.sleep(pause)
        refused = f"{'writing' if writes else 'reading'} {address} was refused ({message}); "
        archived = "" if writes else ", and restore it if it is archived"
        raise {
            "full": StoreError(f"no room for {address}, here or there: {message}"),
            "missing": FileNotFoundError(errno.ENOENT, "there is no such file", address),
            "exists": FileExistsError(errno.EEXIST, "it exists", address),
            "long name": FileError(f"the name {address} is too long for its store"),
            "object refused": RefusedObjectError(
                f"{refused}check the credentials' rights{archived}"
            ),
            "refused": RefusedError(
                f"{refused}check the address, the credentials and their rights"
            ),
            "outage": StoreError(
                f"{address} failed {len(RETRY_SECONDS) + 1} times ({message}); "
                "when the store answers, run the same again, which goes on from here"
            ),
        }[kind]

    @cached_property
    def _lock(self) -> Any:
        """A driver with one connection, as for FTP, serves one thread at a time."""
        return nullcontext() if self.fs.async_impl or self.protocol == "hf" else threading.Lock()

    def _describe(self, error: Exception) -> str:
        password = self._secret_origin.rpartition("@")[0].partition("://")[2].partition(":")[2]
        secrets = [password, unquote(password), *self.queries.values()]
        return failures.describe(error, self._options, secrets)
