"""Pipes as file objects for FFmpeg, which reads and writes them once and in order.

FFmpeg calls `read` and `write` from C, where an exception cannot unwind. So a pipe stores what went
wrong in `failure` and then acts as if it had ended, and its owner calls `raise_failure`.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress

from histretinex.io.formats import HEADER_SIZE
from histretinex.io.video.container import Y4M

BUFFER_SIZE = 1 << 20


class _Pipe:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.failure: BaseException | None = None
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # the default of 64 KiB takes 50 task switches a 1080p frame
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, BUFFER_SIZE)

    def raise_failure(self) -> None:
        """Raise the first error or interrupt that the pipe met, if any."""
        if self.failure is not None:
            raise self.failure


class InputPipe(_Pipe):
    """A pipe whose first bytes, which tell its format, are in `header` and are still to be read."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self.header = b""
        self.size = 0
        """The bytes that `read` has returned."""
        # A small Y4M frame must not wait for the next one to fill the header.
        while len(self.header) < HEADER_SIZE and not (
            self.header.startswith(Y4M) and b"\n" in self.header
        ):
            if not (more := os.read(descriptor, HEADER_SIZE - len(self.header))):
                break
            self.header += more

    def read(self, size: int = BUFFER_SIZE) -> bytes:
        """Return at most `size` bytes, as soon as there are any; none at the end."""
        data = self.header[self.size : self.size + size]
        try:
            if not data and self.failure is None:
                data = os.read(self.descriptor, size)
        except (OSError, KeyboardInterrupt) as error:
            self.failure = error
        self.size += len(data)
        return data

    def chunks(self) -> Iterator[bytes]:
        """Yield all that is left to read. Unlike `read`, it raises what goes wrong."""
        yield from iter(self.read, b"")
        self.raise_failure()


class OutputPipe(_Pipe):
    """A pipe without a buffer of ours: what is written is with the reader at once."""

    def write(self, data: bytes | memoryview) -> None:
        """Write all of the data."""
        try:
            rest = memoryview(data).cast("B")
            while rest and self.failure is None:
                rest = rest[os.write(self.descriptor, rest) :]
        except (OSError, KeyboardInterrupt) as error:
            self.failure = error
