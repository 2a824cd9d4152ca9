"""The CUDA expression for one item of a node. In it, `k` is the item and `slot` is k // THREADS.

Node n is `v<n>` in registers and, if other threads read it, `s<n>` in shared memory.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histretinex.engine.tracing.fusion import in_place
from histretinex.engine.tracing.graph import ROWS, BasicBlock, Node, Operand, OperandPart
from histretinex_cupy.codegen.precision import single_precision
from histretinex_cupy.kernels.sources import THREADS

FLOATS = ("float", "double")
LONGEST_ROW = 4 * THREADS
"""A longer node is a grid or a thumbnail, too large to keep many of in registers."""
_TESTS = {"less": "<", "less_equal": "<=", "equal": "=="}
_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_FUNCTIONS = {"abs": "fabs", "round": "rint"}
_STORED = {"b1": "bool", "f4": "float", "f8": "double", "i4": "int", "i8": "long long"}


def slots(size: int) -> int:
    return -(-size // THREADS)


def literal(value: float, kind: str) -> str:
    if kind not in FLOATS:
        return f"({kind}){int(value)}"
    if math.isfinite(value):
        return repr(float(value)) if kind == "double" else f"(float){float(value)!r}"
    return f"({kind})__hiloint2double({np.float64(value).view(np.int64) >> 32}, 0)"


def element(node: Node, place: str = "k") -> str:
    """An item of the array that a node loads or stores."""
    if (stored := _STORED.get(node.dtype.str[1:])) is None:
        raise NotImplementedError(f"per_frame takes no arrays of dtype {node.dtype} on a GPU")
    return f"({stored}&)arrays.views[{node.number}](frame{f', {place}' * (node.size > 1)})"


class Expressions:
    """Names the nodes, gives them their C types, and collects the tables that they need."""

    def __init__(self, basic_blocks: list[BasicBlock]) -> None:
        nodes = [node for basic_block in basic_blocks for node in basic_block.nodes]
        self.numbers = {node: number for number, node in enumerate(nodes)}
        self.tables: dict[tuple[str, str], str] = {}
        self._single = single_precision(basic_blocks)
        self.kinds = {node: self._kind(node) for node in nodes}
        rows = {x.operands[index].whole for x in nodes for index in ROWS.get(x.operation, ())}
        self.in_memory = {
            x for x in nodes if x.operation == "load" and x.size > LONGEST_ROW and x not in rows
        }
        """The arguments that are read where they lie, as they are too long for shared memory."""
        self.in_loops: set[Node] = set()
        """The long nodes of which a thread holds only the item that it is working on."""

    def register(self, node: Node) -> str:
        count = 1 if node in self.in_loops else slots(node.size)
        return f"v{self.numbers[node]}" + (f"[slot % {count}]" if count > 1 else "")

    def row(self, operand: Operand) -> str:
        assert operand.whole is not None
        return f"s{self.numbers[operand.whole]}"

    def item(self, node: Node) -> str:
        """Any node but those that `fusion.COLLECTIVE` names."""
        operation, operands, kind = node.operation, node.operands, self.kinds[node]
        if operation == "load":
            return element(node)
        if operation == "setting":
            return f"settings.values[{node.number}]"
        if operation == "gather":
            place = f"clamp({self.read(operands[0], 'int')}, 0, {operands[1].size - 1})"
            return f"{self.row(operands[1])}[{place}]"
        if operation == "search":
            value = self.read(operands[0], self._widest(node, operands[1:]))
            return f"search<{operands[1].size}>({self.row(operands[1])}, {value})"
        if operation == "where":
            test = self.read(operands[0], self._widest(node, operands[:1]))
            return f"{test} ? {self.read(operands[1], kind)} : {self.read(operands[2], kind)}"
        if operation in _TESTS:
            kind = self._widest(node, operands)
        elif operation == "pow" and _is_two(operands[1]):
            return f"square({self.read(operands[0], kind)})"
        elif operation not in (*_OPERATORS, "minimum", "maximum", "copy", "variable"):
            kind = kind if kind in FLOATS else "double"
            operation = _FUNCTIONS.get(operation, operation) + "f" * (kind == "float")
        read = [self.read(operand, kind) for operand in operands]
        if symbol := (_TESTS | _OPERATORS).get(operation):
            return f" {symbol} ".join(read)
        return read[0] if operation in ("copy", "variable") else f"{operation}({', '.join(read)})"

    def read(self, operand: Operand, kind: str) -> str:
        """Item k of an operand, as this C type."""
        *others, last = operand.parts
        text = self._part(last, operand.size, kind)
        for part in reversed(others):
            start, stop = part.positions[0], part.positions[-1] + 1
            test = f"k >= {start} && k < {stop}"
            if stop - start != len(part.positions):
                test = self._table(operand.size, part.positions, 1, "bool")
            text = f"({test} ? {self._part(part, operand.size, kind)} : {text})"
        return text

    def _part(self, part: OperandPart, size: int, kind: str) -> str:
        source, positions, items = part
        if source is None:
            if len(np.unique(items)) == 1:
                return literal(items[0], kind)
            return self._table(size, positions, items, kind)
        cast = f"({kind})" * (kind != self.kinds[source])
        if source not in self.in_memory and in_place(part, size):
            return cast + self.register(source)
        slope = int(items[1] - items[0]) if len(items) > 1 else 0
        offset = int(items[0] - slope * positions[0])
        place = f"{slope} * k + {offset}" if slope else str(offset)
        if not np.array_equal(slope * positions + offset, items):
            place = self._table(size, positions, items, "int")
        if source in self.in_memory:
            return cast + element(source, place)
        return f"{cast}s{self.numbers[source]}[{place}]"

    def _table(self, size: int, positions: NDArray[Any], items: Any, kind: str) -> str:
        values = np.zeros(size)
        values[positions] = items
        listed = ", ".join(literal(x, kind).removeprefix(f"({kind})") for x in values.tolist())
        return self.tables.setdefault((kind, listed), f"table{len(self.tables)}") + "[k]"

    def _kind(self, node: Node) -> str:
        if node.dtype.kind != "f":
            return "long long" if node.dtype.itemsize > 4 else "int"
        return "float" if node in self._single or node.dtype.itemsize < 8 else "double"

    def _widest(self, node: Node, operands: tuple[Operand, ...]) -> str:
        """A type that holds all these operands of a node."""
        kinds = {
            self.kinds[source] if source else "int" if _whole_numbers(items) else "double"
            for operand in operands
            for source, _, items in operand.parts
        }
        if kinds.isdisjoint(FLOATS):
            return "long long" if "long long" in kinds else "int"
        return "float" if node in self._single or kinds == {"float"} else "double"


def _is_two(operand: Operand) -> bool:
    return all(source is None and (items == 2).all() for source, _, items in operand.parts)


def _whole_numbers(values: NDArray[Any]) -> bool:
    return bool(((values == np.round(values)) & (np.abs(values) < 2**31)).all())
