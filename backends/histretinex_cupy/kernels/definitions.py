"""CUDA definitions generated from the method: its named tuples, and its per-pixel formulas.

A formula is run on `_Expression`s, whose operators build a tree. The pixels need not be NumPy's to
the bit, so multiplications are fused with additions, and divisions are the fast kind.
"""

import inspect
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any


def struct(table: Any) -> str:
    """Define a struct of views for a named tuple of arrays. `of(frame)` reads each one's number."""
    fields, reads = ", ".join(table._fields), ", ".join(f"{x}(frame)" for x in table._fields)
    return (
        f"struct {table.__name__} {{\n"
        f"    View<float> {fields};\n"
        f"    struct Frame {{ float {fields}; }};\n"
        f"    __device__ Frame of(int frame) const {{ return {{{reads}}}; }}\n"
        "};\n"
    )


def function(formula: Callable[..., Any]) -> str:
    """Define a `per_pixel` formula as a function template with the same parameters, less `xp`."""
    names = list(inspect.signature(formula).parameters)
    result = formula(*(_NAMESPACE if name == "xp" else _Expression(name) for name in names))
    variables: dict[str, str] = {}

    def text(node: Any) -> str:
        if not isinstance(node, _Expression):
            return f"({float(node)!r}f)"
        if not node.operands:
            return node.form
        value = node.form.format(*map(text, node.operands))
        return variables.setdefault(value, f"v{len(variables)}")

    returned = (
        f"Colour{{{', '.join(map(text, result))}}}" if type(result) is tuple else text(result)
    )
    names = [name for name in names if name != "xp"]
    types = ", ".join(f"typename T{k}" for k in range(len(names)))
    parameters = ", ".join(f"const T{k}& {name}" for k, name in enumerate(names))
    body = "".join(f"    const float {name} = {value};\n" for value, name in variables.items())
    head = f"template <{types}>\n__device__ auto {formula.__name__}({parameters})"
    return f"{head} {{\n{body}    return {returned};\n}}\n"


class _Expression:
    """A float, a `Colour` or a struct in C++. The `operands` fill the braces in its `form`."""

    def __init__(self, form: str, *operands: Any) -> None:
        self.form, self.operands = form, operands

    def __getattr__(self, field: str) -> "_Expression":
        return _Expression(f"{self.form}.{field}")

    def __getitem__(self, plane: int) -> "_Expression":
        return _Expression(f"{self.form}[{range(3)[plane]}]")

    def __bool__(self) -> bool:
        raise TypeError("a per_pixel formula cannot branch; use xp.minimum and xp.maximum")

    def __add__(self, other: Any) -> "_Expression":
        for product, rest in (self, other), (other, self):
            if isinstance(product, _Expression) and product.form == _PRODUCT:
                return _Expression("fmaf({}, {}, {})", *product.operands, rest)
        return _Expression("{} + {}", self, other)

    def __mul__(self, other: Any) -> "_Expression":
        return _Expression(_PRODUCT, self, other)

    def __neg__(self) -> "_Expression":
        if self.form == _PRODUCT:
            return _Expression(_PRODUCT, self.operands[0], -self.operands[1])
        return _Expression("-{}", self)

    def __sub__(self, other: Any) -> "_Expression":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "_Expression":
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> "_Expression":
        return _Expression(_QUOTIENT, self, other)

    def __rtruediv__(self, other: Any) -> "_Expression":
        return _Expression(_QUOTIENT, other, self)

    __radd__, __rmul__ = __add__, __mul__


_PRODUCT, _QUOTIENT = "{} * {}", "__fdividef({}, {})"
_NAMESPACE = SimpleNamespace(
    abs=partial(_Expression, "fabsf({})"),
    maximum=partial(_Expression, "fmaxf({}, {})"),
    minimum=partial(_Expression, "fminf({}, {})"),
    sqrt=partial(_Expression, "sqrtf({})"),
)
