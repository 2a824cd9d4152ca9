"""Giving CuPy a place for compiled kernels where its own will not do.

CuPy creates its folder as it is imported, and fails if it cannot. It also writes files that only
their owner can read, so users cannot share a folder.
"""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def prepare() -> None:
    """Change CuPy's variables if need be. Once it is imported, its folder is settled."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111
    if _usable(folder):
        return
    if sys.modules.get("cupy") is None:
        own = f"histretinex-cupy-{_user()}"
        with suppress(OSError):  # there may be no temporary folder
            if _usable(place := folder / own) or _usable(place := Path(tempfile.gettempdir(), own)):
                os.environ["CUPY_CACHE_DIR"] = str(place)
                return
        os.environ["CUPY_CACHE_DIR"] = str(Path(__file__).parent)  # it only has to exist
    os.environ.setdefault("CUPY_CACHE_IN_MEMORY", "1")


def _usable(folder: Path) -> bool:
    """Whether the folder is, or can be made, this user's own and writable."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder.stat().st_uid == _user()
    except OSError:
        return False


def _user() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0  # as Windows says of every file
