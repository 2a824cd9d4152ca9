"""Placeholders for Numba's objects, so that modules of kernels can be imported without Numba.

Importing Numba takes about a second, and a process that finds its kernels in the cache has no need
of it. So such a module imports `types`, `intrinsic` and the like from here. Whatever it makes of
them while it is imported is a `Deferred` too. Before anything is compiled, `resolve` replaces each
global `Deferred` by its value, and from then on the module is as if it had imported Numba.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

_pending: list["Deferred"] = []
_resolving = False


class Deferred:
    """A value that is made when it is first needed. Its attributes and calls are deferred too."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._made = make, list[Any]()
        _pending.append(self)

    def _value(self) -> Any:
        if not self._made:
            self._made.append(self._make())
        return self._made[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as asked by tools that inspect a module
            raise AttributeError(name)
        return defer(lambda: getattr(self._value(), name))

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return defer(lambda: self._value()(*map(_value_of, arguments), **named))


def defer(make: Callable[[], Any]) -> Any:
    """Stand for `make()`, which is called before the first kernel is compiled."""
    return make() if _resolving else Deferred(make)


def resolve(*namespaces: dict[str, Any]) -> None:
    """Make all deferred values, and put them into this package's modules and the `namespaces`."""
    global _resolving
    _resolving = True
    while _pending:  # in the order of their definitions, as an import would
        _pending[0]._value()
        del _pending[0]
    ours = [vars(x) for name, x in sys.modules.copy().items() if name.startswith(_PACKAGE)]
    for namespace in *ours, *namespaces:
        for name, item in namespace.copy().items():
            if isinstance(item, Deferred):
                namespace[name] = item._value()


def _value_of(item: Any) -> Any:
    return item._value() if isinstance(item, Deferred) else item


def _import(module: str) -> Any:
    return defer(lambda: import_module(module))


_PACKAGE = __name__.partition(".")[0] + "."
numba, extending = _import("numba"), _import("numba.extending")
types, cgutils = _import("numba.core.types"), _import("numba.core.cgutils")
intrinsic, overload = extending.intrinsic, extending.overload
to_fixed_tuple = _import("numba.np.unsafe.ndarray").to_fixed_tuple
