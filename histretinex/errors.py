"""Our own exceptions. Other misuse raises ValueError or TypeError."""

import importlib
import inspect
from types import ModuleType
from typing import NoReturn


class BackendError(RuntimeError):
    """A backend or device cannot be used. The message says why, and what to do."""


class UnknownBackendError(BackendError, ValueError):
    """No backend has that name, which is also a bad argument."""


class FailedCheckError(BackendError):
    """A backend got a test picture wrong, and so has left the caller's pictures untouched."""


class FileError(ValueError):
    """A file cannot be read or written as asked; the message gives the cause."""


class StoreError(OSError):
    """A remote store refuses a request or keeps failing, which is no one file's fault."""


class MissingExtraError(ImportError):
    """An optional dependency is needed; the message says how to install it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or raise an error that says which extra `purpose` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra: pip install \"histretinex[{extra}]\" ({error})"
        ) from error


def callers_stacklevel() -> int:
    """Return the `stacklevel` at which a warning names the first line outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and (frame := frame.f_back):
        if frame.f_globals.get("__name__", "").partition(".")[0] != "histretinex":
            break
        level += 1
    return level


def printable(text: object) -> str:
    """Escape control characters and undecodable bytes, as a file name may have them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def refuse_capture() -> NoReturn:
    """Raise the error for a call on a stream that is being captured in a CUDA graph."""
    raise BackendError(
        "histretinex cannot be captured in a CUDA graph: it frees its temporary memory on "
        "returning, and may wait for the GPU; enhance before the capture, or between replays"
    )
