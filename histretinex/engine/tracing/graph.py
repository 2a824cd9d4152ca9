"""Turn a trace into a dataflow graph, in which each node lists exactly the items that it reads.

Common subexpressions are merged, dead code is dropped, and loop invariants are hoisted.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.engine.tracing.trace import Instruction, Trace

PAIRS = ("sum_pairs", "weigh_pairs", "sum_relit")
REDUCTIONS = ("sum", "min", "max")
ROWS = {"gather": (1,), "search": (1,), **dict.fromkeys(PAIRS, (0, 1, 2))}
"""The operands of which an operation may read any item. Each is the whole of one node."""


class OperandPart(NamedTuple):
    """The operand's `positions` hold these `items` of `source`; without one, these numbers."""

    source: "Node | None"
    positions: NDArray[np.intp]
    items: NDArray[Any]


class Operand(NamedTuple):
    """An input of `size` items. One of a single item is broadcast."""

    size: int
    parts: tuple[OperandPart, ...]

    @property
    def whole(self) -> "Node | None":
        """The node, if this is all of one node in its order."""
        source, positions, items = self.parts[0]
        same = source is not None and source.size == self.size == len(positions)
        return source if same and np.array_equal(positions, items) else None


@dataclass(eq=False)
class Node:
    """An operation with `size` results. `number` is that of its `Instruction`."""

    operation: str
    size: int
    dtype: np.dtype[Any]
    operands: tuple[Operand, ...]
    number: int | None = None

    def sources(self) -> Iterator["Node"]:
        return (part.source for x in self.operands for part in x.parts if part.source is not None)

    def operand(self) -> Operand:
        return Operand(self.size, (OperandPart(self, np.arange(self.size), np.arange(self.size)),))


@dataclass(eq=False)
class BasicBlock:
    """Nodes in dependency order, run once or, with `rounds`, as the body of a loop.

    After an iteration, each "variable" node takes its value in `updates`. Another follows while
    `condition` is true, up to `rounds` in all.
    """

    nodes: list[Node] = field(default_factory=list)
    rounds: Node | None = None
    condition: Node | None = None
    updates: dict[Node, Node] = field(default_factory=dict)


def graph(trace: Trace) -> list[BasicBlock]:
    """Return the trace's blocks. Every second one is a loop."""
    builder = _Builder(trace)
    for instruction in trace.instructions:
        builder.add(instruction)
    needed: set[Node | None] = set()
    for block in reversed(builder.blocks):
        needed |= {block.rounds, block.condition, *block.updates, *block.updates.values()}
        for node in reversed(block.nodes):
            if node in needed or node.operation == "store":
                needed |= {node, *node.sources()}
        block.nodes = [node for node in block.nodes if node in needed]
    return builder.blocks


class _Builder:
    def __init__(self, trace: Trace) -> None:
        self.blocks = [BasicBlock()]
        self._constants = np.zeros(trace.size)
        for data, start in trace.constants.items():
            self._constants[start : start + len(data) // 8] = np.frombuffer(data)
        self._writer = np.full(trace.size, -1)  # for each id, an index of `_written`
        self._written: list[tuple[Node, int]] = []
        self._variables: dict[int, Node] = {}
        self._known: dict[Hashable, Node] = {}

    def add(self, instruction: Instruction) -> None:
        operation, size, result, inputs, dtype, number = instruction
        operands, block = list(map(self._operand, inputs)), self.blocks[-1]
        if operation == "loop":
            self._begin(BasicBlock(rounds=self._whole(operands[0], dtype)))
        elif operation == "assign":
            block.updates[self._variables[result]] = self._whole(operands[0], dtype)
        elif operation == "end_loop":
            block.condition = self._whole(operands[0], dtype)
            self._begin(BasicBlock())
            self._variables.clear()
        elif operation == "variable":
            self._variables[result] = Node("variable", size, dtype, (operands[0],))
            block.nodes.append(self._variables[result])
        elif operation == "bincount":  # an index and weights for each array that was concatenated
            each = (x.ravel()[part.positions] for part in operands[0].parts for x in inputs)
            node = Node(operation, size, dtype, tuple(map(self._operand, each)))
            self._write(self._merged(node), result)
        else:
            for index in ROWS.get(operation, ()):
                levels = index == 0 and operation != "sum_relit"
                kind = np.int32 if levels else float if operation == "search" else dtype
                operands[index] = self._whole(operands[index], np.dtype(kind)).operand()
            self._write(self._merged(Node(operation, size, dtype, tuple(operands), number)), result)

    def _begin(self, block: BasicBlock) -> None:
        """Start a block. It reads copies of the variables, which assignments leave alone."""
        self.blocks.append(block)
        for start, variable in self._variables.items():
            block.nodes.append(Node("copy", variable.size, variable.dtype, (variable.operand(),)))
            self._write(block.nodes[-1], start)

    def _write(self, node: Node, start: int) -> None:
        self._writer[start : start + node.size] = len(self._written)
        self._written.append((node, start))

    def _operand(self, ids: NDArray[np.int32]) -> Operand:
        ids = ids.ravel()
        writers, parts = self._writer[ids], []
        for writer in dict.fromkeys(writers.tolist()):
            [positions] = np.nonzero(writers == writer)
            if writer < 0:
                parts.append(OperandPart(None, positions, self._constants[ids[positions]]))
            else:
                node, start = self._written[writer]
                parts.append(OperandPart(node, positions, ids[positions] - start))
        return Operand(len(ids), tuple(parts))

    def _whole(self, operand: Operand, dtype: np.dtype[Any]) -> Node:
        if (node := operand.whole) is not None and node.dtype == dtype:
            return node
        return self._merged(Node("copy", operand.size, dtype, (operand,)))

    def _merged(self, node: Node) -> Node:
        """Return an equal node if there is one, or else add this one as early as it can go."""
        reads = tuple(
            tuple((source, at.tobytes(), items.tobytes()) for source, at, items in operand.parts)
            for operand in node.operands
        )
        key = node.operation, node.size, node.dtype, node.number, reads
        if key not in self._known:
            block = self.blocks[-1]
            if block.rounds is not None and not any(x in block.nodes for x in node.sources()):
                block = self.blocks[-2]
            block.nodes.append(self._known.setdefault(key, node))
        return self._known[key]
