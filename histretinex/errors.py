"""Our own exceptions. Other misuse raises ValueError or TypeError."""

import importlib
from types import ModuleType
from typing import NoReturn


class BackendError(RuntimeError):
    """A backend or device cannot be used. The message says why, and what to do."""


class UnknownBackendError(BackendError, ValueError):
    """No backend has that name, which is also a bad argument."""


class FileError(ValueError):
    """A file cannot be read or written as asked; the message gives the cause."""


class StoreError(OSError):
    """A remote store refuses a request or keeps failing, which is no one file's fault."""


class MissingExtraError(ImportError):
    """An optional dependency is needed; the message says how to install it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it.

    Parameters
    ----------
    module : str
        What to import, such as ``"av"``.
    extra : str
        The extra that installs it, such as ``"video"``.
    purpose : str
        What it is needed for, as the subject of a sentence: ``"Reading video"``.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra: pip install \"histretinex[{extra}]\" ({error})"
        ) from error


def printable(text: object) -> str:
    """Spell out control characters, and bytes that are no text, as a file's name may have them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def refuse_capture() -> NoReturn:
    """Say why a GPU backend does not run while its stream is captured."""
    raise BackendError(
        "histretinex cannot be captured in a CUDA graph: it frees its temporary memory on "
        "returning, and may wait for the GPU; enhance before the capture, or between replays"
    )
