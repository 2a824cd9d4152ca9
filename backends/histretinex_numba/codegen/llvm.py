"""Generate LLVM IR from a trace: vector loops, and between them calls of `kernels.solver`.

Numba is not used, since it would take seconds to infer the types that the trace already has.
Integers and booleans are held as doubles.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partialmethod
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir

from histretinex.engine.exact import elementary
from histretinex.engine.tracing.call import Recording
from histretinex.engine.tracing.graph import BasicBlock, Node, Operand, OperandPart, graph
from histretinex.engine.tracing.trace import operator_method
from histretinex_numba.codegen.loops import LANES, Loop, allocate, arrange, offset_of
from histretinex_numba.kernels.solver import ROUTINES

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


_DOUBLE, _INDEX, _INT = ir.DoubleType(), ir.IntType(8 * np.intp().itemsize), ir.IntType(32)
_ROW = _DOUBLE.as_pointer()
_ROUTINE = ir.FunctionType(ir.VoidType(), [*[_ROW] * 4, _INDEX, _INDEX]).as_pointer()


def generate(recording: Recording, columns: list[int]) -> str:
    """Write `replay(rows, frames, stride, settings, workspace, routines)` and `workspace()`.

    The frames' rows of doubles are `stride` apart, and are done in order. `columns` say where
    each argument and result starts in a row.
    """
    module, arranged = ir.Module(), arrange(graph(recording.trace))
    offsets, size = allocate(arranged)
    asked = ir.Function(module, ir.FunctionType(_INDEX, []), "workspace")
    ir.IRBuilder(asked.append_basic_block()).ret(_INDEX(size))
    kinds = _ROW, _INDEX, _INDEX, _ROW, _ROW, _ROUTINE.as_pointer()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), "replay")
    _Writer(function, offsets, columns).write(arranged)
    return str(module)


class _Writer:
    def __init__(self, function: Any, offsets: dict[Node, int], starts: list[int]) -> None:
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._xp, self._offsets, self._starts = Instructions(self._builder), offsets, starts
        self._row, self._frames, self._stride, *others = function.args
        self._settings, self._workspace, self._routines = others
        self._tables: dict[tuple[Any, bytes], Any] = {}

    def write(self, arranged: list[tuple[BasicBlock, list[Loop]]]) -> None:
        with self._counting(self._frames) as frame:
            self._row = self._at(self._row, self._builder.mul(frame, self._stride))
            for block, loops in arranged:
                self._block(block, loops)
        self._builder.ret_void()

    def _block(self, block: BasicBlock, loops: list[Loop]) -> None:
        builder = self._builder
        if block.rounds is None or block.condition is None:
            for loop in loops:
                self._loop(loop)
            return
        after = builder.append_basic_block()
        with self._counting(builder.fptosi(builder.load(self._storage(block.rounds)), _INDEX)):
            for loop in loops:
                self._loop(loop)
            for variable, value in block.updates.items():
                self._copy(self._storage(variable), self._storage(value), variable.size)
            condition = builder.load(self._storage(block.condition))
            with builder.if_then(builder.fcmp_ordered("==", condition, _DOUBLE(0))):
                builder.branch(after)
        builder.branch(after)
        builder.position_at_end(after)

    def _loop(self, loop: Loop) -> None:
        if not loop.size:
            return self._unfused(*loop.nodes)
        if loop.size <= LANES:
            return self._items(loop, _INDEX(0))
        with self._counting(_INDEX(loop.size), LANES) as k:
            self._items(loop, k)

    def _items(self, loop: Loop, k: Any) -> None:
        """Emit one vector of each node, from item k on. A scalar fills all the lanes."""
        made: dict[Node | None, VectorValue] = {}
        for node in loop.nodes:
            operands = [made.get(x.parts[0].source) or self._read(x, k) for x in node.operands]
            made[node] = getattr(self._xp, node.operation)(*operands)
            if node in self._offsets:
                self._builder.store(made[node].value, self._vector(self._storage(node), k), align=8)

    def _read(self, operand: Operand, k: Any) -> VectorValue | float:
        builder, (source, _, items) = self._builder, operand.parts[0]
        if source is None and (items == items[0]).all():
            return float(items[0])
        start = self._start(operand)
        if operand.size > 1:
            return VectorValue(self._xp, builder.load(self._vector(start, k), align=8))
        first = builder.insert_element(VECTOR(ir.Undefined), builder.load(start), _INT(0))
        everywhere = ir.VectorType(_INT, LANES)(None)
        return VectorValue(self._xp, builder.shuffle_vector(first, first, everywhere))

    def _unfused(self, node: Node) -> None:
        operation, number = node.operation, node.number or 0
        if operation == "store":
            target = self._at(self._row, self._starts[number])
            self._copy(target, self._start(node.operands[0]), node.size)
        elif operation == "load":
            self._copy(self._storage(node), self._at(self._row, self._starts[number]), node.size)
        elif operation == "setting":
            self._copy(self._storage(node), self._at(self._settings, number), 1)
        elif operation == "assemble":
            self._assemble(self._storage(node), node.operands[0])
        else:
            spare = [self._at(self._storage(node), 1)] * (3 - len(node.operands))
            rows = self._storage(node), *map(self._start, node.operands), *spare
            routine = self._builder.load(self._at(self._routines, list(ROUTINES).index(operation)))
            self._builder.call(routine, [*rows, _INDEX(node.size), _INDEX(node.operands[-1].size)])

    def _assemble(self, target: Any, operand: Operand) -> None:
        builder = self._builder
        for source, positions, items in operand.parts:
            row = self._table(items, _DOUBLE) if source is None else self._storage(source)
            items = np.arange(len(items)) if source is None else items
            if offset_of(OperandPart(source, positions, items)) is not None:
                self._copy(self._at(target, positions[0]), self._at(row, items[0]), len(items))
                continue
            tables = self._table(items, _INT), self._table(positions, _INT)
            with self._counting(_INDEX(len(items))) as k:
                item, position = (builder.load(self._at(table, k)) for table in tables)
                builder.store(builder.load(self._at(row, item)), self._at(target, position))

    def _copy(self, target: Any, source: Any, size: int) -> None:
        builder = self._builder
        if size == 1:
            builder.store(builder.load(source), target)
            return
        byte = ir.IntType(8).as_pointer()
        move = builder.module.declare_intrinsic("llvm.memmove", [byte, byte, _INDEX])
        places = builder.bitcast(target, byte), builder.bitcast(source, byte)
        builder.call(move, [*places, _INDEX(8 * size), ir.IntType(1)(0)])

    def _start(self, operand: Operand) -> Any:
        [(source, _, items)] = operand.parts
        if source is None:
            return self._table(items, _DOUBLE)
        return self._at(self._workspace, self._offsets[source] + items[0])

    def _storage(self, node: Node) -> Any:
        return self._at(self._workspace, self._offsets[node])

    def _table(self, items: Any, element: Any) -> Any:
        """Point to constants, which are followed by enough for the last vector."""
        padded = np.append(items, [0] * LANES).astype(np.int32 if element is _INT else np.float64)
        data = padded.tobytes()
        if (element, data) not in self._tables:
            kind = ir.ArrayType(ir.IntType(8), len(data))
            table = ir.GlobalVariable(self._builder.module, kind, f"table{len(self._tables)}")
            table.initializer, table.align = kind(bytearray(data)), 8 * LANES
            table.global_constant, table.linkage = True, "private"
            self._tables[element, data] = table
        return self._builder.bitcast(self._tables[element, data], element.as_pointer())

    def _at(self, pointer: Any, index: Any) -> Any:
        return self._builder.gep(
            pointer, [index if isinstance(index, ir.Value) else _INDEX(int(index))]
        )

    def _vector(self, row: Any, k: Any) -> Any:
        return self._builder.bitcast(self._at(row, k), VECTOR.as_pointer())

    @contextmanager
    def _counting(self, stop: Any, step: int = 1) -> Iterator[Any]:
        """Write a loop from 0 that runs at least once, and give its counter."""
        builder = self._builder
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        counter = builder.phi(_INDEX)
        counter.add_incoming(_INDEX(0), before)
        yield counter
        following, after = builder.add(counter, _INDEX(step)), builder.append_basic_block()
        counter.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, stop), body, after)
        builder.position_at_end(after)
