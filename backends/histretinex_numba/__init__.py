"""The tuned CPU backend. Numba is imported when the backend is started, not before."""

import sys

from histretinex.engine.backend import Backend
from histretinex.engine.registry import BackgroundProvider, require_cpu
from histretinex.errors import BackendError

__all__ = ["provider"]


def _open(device: str | None) -> Backend:
    require_cpu("numba", device)
    from histretinex_numba.runtime import startup

    startup.wait()
    try:
        import numba
    except ImportError as error:
        raise BackendError(f"Numba cannot be imported ({error}); pip install -U numba") from error
    if numba.config.DISABLE_JIT:
        raise BackendError("Numba's compiler is switched off; unset NUMBA_DISABLE_JIT")
    from histretinex_numba.backend import NumbaBackend

    return NumbaBackend()


def _start() -> None:
    from histretinex_numba.runtime import startup

    startup.begin()


def _started() -> bool:
    return getattr(sys.modules.get("histretinex_numba.runtime.startup"), "finished", False)


provider = BackgroundProvider(_open, priority=10, min_pixels=0, start=_start, started=_started)
