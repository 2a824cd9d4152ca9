"""Print errors and warnings for a user: a line each, and no traceback."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from histretinex.errors import BackendError, MissingExtraError, printable

_EXPECTED = (BackendError, MissingExtraError, ValueError, TypeError, OSError, MemoryError)


def print_message(kind: str, message: object) -> None:
    """Write an error, a warning or a note to standard error. Control characters are escaped."""
    # Only messages about backends have several lines. Elsewhere a break is from a file's name.
    several = isinstance(message, BackendError | RuntimeWarning)
    lines = str(message).split("\n") if several else [message]
    print(f"{kind}: " + "\n".join(map(printable, lines)), file=sys.stderr)


class _MessageHandler(logging.Handler):
    """Logs to the current `sys.stderr`, which a progress bar replaces to keep lines above it."""

    def emit(self, record: logging.LogRecord) -> None:
        print_message(record.levelname.lower(), record.getMessage())


@contextmanager
def plain_messages() -> Iterator[None]:
    """Turn the errors that we expect into a message and exit status 1. Bugs keep a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name need not fit the encoding
            stream.reconfigure(errors="backslashreplace")
    # What decoders say of a sloppy file does not name it. What matters becomes its error.
    for library in ("imagecodecs", "tifffile"):
        logging.getLogger(library).addHandler(logging.NullHandler())
    for name in ("distributed.batched", "distributed.client"):  # tracebacks of a lost connection
        logging.getLogger(name).disabled = True
    logging.getLogger("histretinex").handlers = [_MessageHandler()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        warnings.showwarning = lambda message, *_, **__: print_message("warning", message)
        try:
            yield
        except _EXPECTED as error:
            print_message("error", _describe(error))
            sys.exit(1)


def _describe(error: Exception) -> object:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return error if str(error) else type(error).__name__
