"""The tuned CPU backend. It loads its kernels with llvmlite, and needs Numba to compile them."""

import os
from importlib.util import find_spec

from histretinex.engine.backend import Backend, NumpyBackend
from histretinex.engine.registry import CompilingProvider, require_cpu
from histretinex.errors import BackendError

__all__ = ["provider"]


def _open(device: str | None) -> Backend:
    require_cpu("numba", device)
    if (backend := _open_stored()) is None:
        raise BackendError("Numba is not installed; pip install numba")
    from histretinex_numba.runtime import cache, startup

    if cache.is_empty():  # else this very Numba has been seen to work
        startup.import_numba()
    return backend


def _open_stored() -> NumpyBackend | None:
    if find_spec("numba") is None:
        return None
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise BackendError("Numba's compiler is switched off; unset NUMBA_DISABLE_JIT")
    from histretinex_numba.runtime import startup

    return startup.import_whole(_import_backend)()


def _import_backend() -> type[NumpyBackend]:
    from histretinex_numba.backend import NumbaBackend
    from histretinex_numba.runtime import cache

    cache.fingerprint()  # of the sources as they are when they are imported
    return NumbaBackend


provider = CompilingProvider(_open, priority=10, min_pixels=0, open_stored=_open_stored)
