"""Emit the LLVM instructions of elementwise operations. Integers and booleans are doubles."""

from collections.abc import Callable
from functools import partialmethod
from typing import Any, TypeAlias

from llvmlite import ir

from histretinex.engine.exact import elementary
from histretinex.engine.recording.trace import operator_method
from histretinex_numba.loops import LANES

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA, _BIAS = 52, 1023


class VectorValue:
    """An LLVM vector, on which Python's operators emit instructions."""

    def __init__(self, xp: "Instructions", value: Any) -> None:
        self.xp, self.value = xp, value

    def compute(self, operation: str, *operands: Any) -> Any:
        return getattr(self.xp, operation)(*operands)

    __add__, __sub__ = operator_method("add"), operator_method("subtract")
    __mul__, __truediv__ = operator_method("multiply"), operator_method("divide")
    __lt__, __gt__ = operator_method("less"), operator_method("less", swapped=True)


Argument: TypeAlias = VectorValue | float


class Instructions:
    """A method for each elementwise operation of a trace."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def copy(self, x: Argument) -> VectorValue:
        return x if isinstance(x, VectorValue) else VectorValue(self, VECTOR([x] * LANES))

    variable = copy

    def _values(self, *operands: Argument) -> list[Any]:
        return [self.copy(x).value for x in operands]

    def _arithmetic(self, instruction: str, *operands: Argument) -> VectorValue:
        return VectorValue(self, getattr(self._builder, instruction)(*self._values(*operands)))

    add, subtract = partialmethod(_arithmetic, "fadd"), partialmethod(_arithmetic, "fsub")
    multiply, divide = partialmethod(_arithmetic, "fmul"), partialmethod(_arithmetic, "fdiv")

    def _choose(self, relation: str, *operands: Argument) -> VectorValue:
        left, right, chosen, otherwise = self._values(*operands)
        test = self._builder.fcmp_ordered(relation, left, right)
        return VectorValue(self, self._builder.select(test, chosen, otherwise))

    def _test(self, relation: str, left: Argument, right: Argument) -> VectorValue:
        return self._choose(relation, left, right, 1.0, 0.0)

    less, less_equal = partialmethod(_test, "<"), partialmethod(_test, "<=")
    equal = partialmethod(_test, "==")

    def minimum(self, first: Argument, second: Argument) -> VectorValue:
        return self._choose("<", first, second, first, second)

    def maximum(self, first: Argument, second: Argument) -> VectorValue:
        return self._choose(">", first, second, first, second)

    def where(self, test: Argument, chosen: Argument, otherwise: Argument) -> VectorValue:
        return self._choose("==", test, 0.0, otherwise, chosen)

    def _intrinsic(self, name: str, x: Argument) -> VectorValue:
        return self._call(f"llvm.{name}.v{LANES}f64", None, x)

    abs, sqrt = partialmethod(_intrinsic, "fabs"), partialmethod(_intrinsic, "sqrt")
    floor, trunc = partialmethod(_intrinsic, "floor"), partialmethod(_intrinsic, "trunc")
    round = partialmethod(_intrinsic, "rint")

    def _call(
        self, name: str, define: Callable[..., VectorValue] | None, *operands: Argument
    ) -> VectorValue:
        """Call a function of the module, which is written at its first use."""
        module = self._builder.module
        if name not in module.globals:
            function = ir.Function(module, ir.FunctionType(VECTOR, [VECTOR] * len(operands)), name)
            if define:
                function.linkage = "internal"
                xp = Instructions(ir.IRBuilder(function.append_basic_block()))
                xp._builder.ret(define(xp, *(VectorValue(xp, x) for x in function.args)).value)
        return VectorValue(self, self._builder.call(module.globals[name], self._values(*operands)))

    exp = partialmethod(_call, "exact.exp", elementary.exp)
    log = partialmethod(_call, "exact.log", elementary.log)

    def pow(self, x: Argument, y: Argument) -> VectorValue:
        if y == 2:  # a constant, so from `x ** 2`
            return self.multiply(x, x)
        return self._call("exact.pow", elementary.pow, x, y)

    def two_to(self, n: VectorValue) -> VectorValue:
        """Added to 2^52, a whole number is the lowest bits of the sum."""
        bits = self._builder.bitcast((n + (2.0**_MANTISSA + _BIAS)).value, _BITS)
        raised = self._builder.shl(bits, _BITS([_MANTISSA] * LANES))
        return VectorValue(self, self._builder.bitcast(raised, VECTOR))

    def exponent(self, x: VectorValue) -> VectorValue:
        builder = self._builder
        bits = builder.lshr(builder.bitcast(x.value, _BITS), _BITS([_MANTISSA] * LANES))
        bits = builder.or_(bits, _BITS([(_MANTISSA + _BIAS) << _MANTISSA] * LANES))
        raised = VectorValue(self, builder.bitcast(bits, VECTOR))
        return self.subtract(raised, 2.0**_MANTISSA + _BIAS)
