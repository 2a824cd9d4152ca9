"""Find the installed backends, and choose one for a call."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import TypeAlias

from histretinex.arrays import Array
from histretinex.engine import host, plugins
from histretinex.engine.auto import AutoCpuBackend
from histretinex.engine.backend import Backend, NumpyBackend
from histretinex.errors import BackendError, UnknownBackendError, callers_stacklevel

Device: TypeAlias = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class Provider:
    """Describes how to open a backend, and when ``backend="auto"`` is to choose it.

    Parameters
    ----------
    open : callable
        Takes None or a device such as "cpu", "cuda:1" or "cuda:0,cuda:1", and returns the
        `Backend`, or raises `BackendError` with the reason and the remedy.
    priority : int
        "auto" tries the highest first. NumPy has 0, Numba 10 and CuPy 20.
    min_pixels : int, optional
        "auto" gives the backend host data from this many pixels on; by default, never.
    locate : callable, optional
        Takes an array outside host memory, and returns its device if the backend can work on it
        there, else None.

    Examples
    --------
    >>> import numpy as np
    >>> import histretinex as hr
    >>> provider = hr.Provider(lambda device: hr.Backend("mine", np), priority=5)
    """

    open: Callable[[str | None], Backend]
    priority: int = 0
    min_pixels: int | None = None
    locate: Callable[[Array], str | None] | None = None


@dataclass(frozen=True, kw_only=True)
class CompilingProvider(Provider):
    """A provider whose backend is slow to compile, and gives NumPy's bits.

    "auto" wraps it in an `AutoCpuBackend`. `open_stored` opens it without starting its compiler,
    or returns None if the compiler is not installed.
    """

    open_stored: Callable[[], NumpyBackend | None]


@dataclass(frozen=True)
class DenoisingProvider(Provider):
    """A provider whose `min_pixels` holds only for calls that denoise.

    For any other, moving host pixels to its device and back takes longer than the CPU needs.
    """


def require_cpu(name: str, device: str | None) -> None:
    """Refuse any device but the CPU."""
    if device not in (None, "cpu"):
        raise BackendError(f"{name} runs on the CPU only, not on {device!r}; leave device out")


def _open_numpy(device: str | None) -> Backend:
    require_cpu("numpy", device)
    return NumpyBackend()


def _broken(error: BaseException) -> Provider:
    def refuse(device: str | None) -> Backend:
        raise BackendError(f"its plugin does not load ({error!r}); reinstall or remove it")

    return Provider(refuse)


_registered: dict[str, Provider] = {}
_opened: dict[tuple[str, str | None], Backend | str] = {}
_warned: set[str] = set()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_opened.clear)  # a device's context does not survive


@cache
def _discovered() -> dict[str, Provider]:
    found = {}
    for name, entry_point in plugins.entry_points().items():
        try:
            found[name] = _checked(plugins.load(entry_point))
        except (Exception, SystemExit) as error:
            found[name] = _broken(error)
    return _ranked(found | {"numpy": Provider(_open_numpy, min_pixels=0)})


def _checked(provider: object) -> Provider:
    if not isinstance(provider, Provider):
        raise TypeError(f"expected a histretinex.Provider; got {provider!r}")
    return provider


def _providers() -> dict[str, Provider]:
    """All providers, the most preferred first."""
    return _ranked(_discovered() | _registered) if _registered else _discovered()


def _ranked(providers: dict[str, Provider]) -> dict[str, Provider]:
    return dict(sorted(providers.items(), key=lambda item: -item[1].priority))


def register_backend(name: str, provider: Provider) -> None:
    """Make a backend available under `name` in this process, replacing any of that name.

    An installed package does the same with an entry point in the group ``histretinex.backends``.

    Parameters
    ----------
    name : str
        What to pass as ``backend=``; not "auto" or "numpy".
    provider : Provider
        How to open it.

    Examples
    --------
    >>> import numpy as np
    >>> import histretinex as hr
    >>> hr.register_backend("mine", hr.Provider(lambda device: hr.Backend("mine", np)))
    >>> hr.enhance(np.full((8, 8), 9, np.uint8), look="machine", backend="mine").shape
    (8, 8)
    """
    if not isinstance(name, str) or name in ("", "auto", "numpy"):
        raise ValueError(f"{name!r} cannot name a new backend; pass another non-empty string")
    _registered[name] = _checked(provider)
    for key in [key for key in list(_opened) if key[0] == name]:
        del _opened[key]


def is_registered(backend: Backend) -> bool:
    """Tell whether a backend comes from `register_backend`, so that no other process has it."""
    return any(name in _registered and one is backend for (name, _), one in list(_opened.items()))


def available_backends() -> dict[str, str | None]:
    """Try every backend on its default device.

    Returns
    -------
    dict
        For each name, None if the backend is usable, else the reason why not.

    Examples
    --------
    >>> import histretinex as hr
    >>> hr.available_backends()["numpy"] is None
    True
    """
    opened = {name: _open(name, None) for name in _providers()}
    return {name: found if isinstance(found, str) else None for name, found in opened.items()}


def _open(name: str, device: str | None) -> Backend | str:
    """Return the backend, or the reason why it cannot be opened. Either is cached."""
    if (name, device) not in _opened:
        try:
            _opened[name, device] = _providers()[name].open(device)
        except BackendError as error:
            _opened[name, device] = str(error)
        except MemoryError as error:  # this may pass, so it is not remembered
            return str(error) or "it is out of memory; free some"
        except (Exception, SystemExit) as error:
            _opened[name, device] = f"it fails to start ({error!r}); reinstall or remove it"
    return _opened[name, device]


@cache
def _auto_cpu(name: str, open_stored: Callable[[], NumpyBackend | None]) -> AutoCpuBackend:
    return AutoCpuBackend(name, open_stored)


def _open_for_auto(name: str, provider: Provider, device: str | None) -> Backend | str:
    """Open a backend that "auto" has chosen."""
    if isinstance(provider, CompilingProvider) and device in (None, "cpu"):
        return _auto_cpu(name, provider.open_stored)
    return _open(name, device)


def _device_name(device: Device) -> str | None:
    if device is None or isinstance(device, str):
        return device
    if isinstance(device, Sequence) and device:
        return ",".join(str(_device_name(one)) for one in device)
    if isinstance(device, bool | float | Sequence):
        raise TypeError(f"device must be like 'cpu', 'cuda:1', 1 or [0, 1]; got {device!r}")
    index = getattr(device, "id", device)  # CuPy's Device has an id; PyTorch's prints as its name
    return f"cuda:{index}" if isinstance(index, Integral) else str(device)


def _locate(provider: Provider, resident: Array | None) -> str | None:
    if resident is None or provider.locate is None:
        return None
    try:
        return provider.locate(resident)
    except Exception:  # one plugin's fault must not keep the array from the others
        return None


def _for_resident(resident: Array) -> Backend | str:
    """Return a backend that works on the array on its device, or why none can be opened."""
    reasons = []
    for name, provider in _providers().items():
        if (device := _locate(provider, resident)) is not None:
            if isinstance(found := _open(name, device), Backend):
                return found
            reasons.append(f"backend {name!r} is unavailable: {found}")
    if reasons:
        return "\n".join(reasons)
    xp = host.namespace(resident)
    return Backend(xp.__name__, xp, resident.device)


def _for_host(pixels: int, cpu_only: bool = False, denoises: bool = False) -> Backend:
    for name, provider in _providers().items():
        if isinstance(provider, DenoisingProvider) and not denoises:
            continue
        if provider.min_pixels is not None and pixels >= provider.min_pixels:
            backend = _open_for_auto(name, provider, "cpu" if cpu_only else None)
            if isinstance(backend, Backend):
                return backend
    raise AssertionError("the numpy backend always opens")


def _open_near(name: str, device: str | None, resident: Array | None) -> Backend | str:
    """Open the backend where the array lives, unless `device` rules that out."""
    home = _locate(_providers()[name], resident)
    if home is not None and (device is None or home in device.split(",")):
        device = home
    return _open(name, device)


def _requested(name: str, device: str | None, resident: Array | None) -> Backend | str:
    if name != "auto":
        found = _open_near(name, device, resident)
        return f"backend {name!r} is unavailable: {found}" if isinstance(found, str) else found
    if device is None:
        return _for_resident(resident)
    reasons = []
    for candidate, provider in _providers().items():
        if resident is None:
            found = _open_for_auto(candidate, provider, device)
        else:
            found = _open_near(candidate, device, resident)
        if isinstance(found, Backend):
            return found
        reasons.append(f"{candidate}: {found}")
    return "\n  ".join([f"no backend can use device {device!r}:", *reasons])


def choose(
    name: str | None = None,
    device: Device = None,
    fallback: bool = False,
    *,
    pixels: int = 0,
    resident: Array | None = None,
    denoises: bool = False,
) -> Backend:
    """Choose the backend for `pixels` of host data, or for an array `resident` on a device."""
    source = "backend" if name is not None else "HISTRETINEX_BACKEND"
    if name is None:
        name = os.environ.get("HISTRETINEX_BACKEND") or "auto"
    if name == "auto" and device is None and resident is None:
        return _for_host(pixels, denoises=denoises)
    if name != "auto" and name not in _providers():
        known = ", ".join(map(repr, ["auto", *_providers()]))
        raise UnknownBackendError(f"unknown {source} {name!r}; use one of {known}")

    found = _requested(name, _device_name(device), resident)
    if isinstance(found, Backend):
        return found
    return fall_back(found, fallback, pixels)


def is_auto(name: str | None) -> bool:
    """Tell whether `backend=name` leaves the choice to us."""
    return (name or os.environ.get("HISTRETINEX_BACKEND") or "auto") == "auto"


def fall_back(reason: str, allowed: bool, pixels: int) -> Backend:
    """Warn once that a backend cannot be used, and return the CPU's; or raise, unless `allowed`."""
    if not allowed:
        raise BackendError(f"{reason}\nTo use the CPU instead, pass fallback=True (--fallback).")
    if reason not in _warned:
        _warned.add(reason)
        warnings.warn(f"{reason}\nUsing the CPU instead.", RuntimeWarning, callers_stacklevel())
    return _for_host(pixels, cpu_only=True)
