"""A tape as a graph, in which each value is made once and says exactly which items it reads.

Equal steps become one node, and steps that no result needs are dropped. A step in a loop that is
the same in every round moves in front of it.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histretinex.engine.recording.tape import Step, Tape

PAIRS = ("sum_pairs", "weigh_pairs", "sum_relit")
REDUCTIONS = ("sum", "min", "max")
ROWS = {"gather": (1,), "search": (1,), **dict.fromkeys(PAIRS, (0, 1, 2))}
"""The operands of which an operation may read any item. Each is the whole of one node."""


class Part(NamedTuple):
    """The `positions` of an operand hold these `items` of a node, or without one these numbers."""

    source: "Node | None"
    positions: NDArray[np.intp]
    items: NDArray[Any]


class Operand(NamedTuple):
    """`size` items. A single one goes with every item of the result."""

    size: int
    parts: tuple[Part, ...]

    @property
    def whole(self) -> "Node | None":
        """The node, if this is all of one node in its order."""
        source, positions, items = self.parts[0]
        same = source is not None and source.size == self.size == len(positions)
        return source if same and np.array_equal(positions, items) else None


@dataclass(eq=False)
class Node:
    """`size` values. `number` is a load's or a store's array, or a setting's place."""

    operation: str
    size: int
    dtype: np.dtype[Any]
    operands: tuple[Operand, ...]
    number: int | None = None

    def sources(self) -> Iterator["Node"]:
        return (part.source for x in self.operands for part in x.parts if part.source is not None)

    def operand(self) -> Operand:
        return Operand(self.size, (Part(self, np.arange(self.size), np.arange(self.size)),))


@dataclass(eq=False)
class Stretch:
    """Nodes in an order that works: run once, or as a loop.

    After a round, each "variable" node takes its value in `updates`. Another round follows while
    `going` is true, up to `rounds` in all.
    """

    nodes: list[Node] = field(default_factory=list)
    rounds: Node | None = None
    going: Node | None = None
    updates: dict[Node, Node] = field(default_factory=dict)


def graph(tape: Tape) -> list[Stretch]:
    """The tape's stretches. Those at odd places are loops."""
    builder = _Builder(tape)
    for step in tape.steps:
        builder.add(step)
    needed: set[Node | None] = set()
    for stretch in reversed(builder.stretches):
        needed |= {stretch.rounds, stretch.going, *stretch.updates, *stretch.updates.values()}
        for node in reversed(stretch.nodes):
            if node in needed or node.operation == "store":
                needed |= {node, *node.sources()}
        stretch.nodes = [node for node in stretch.nodes if node in needed]
    return builder.stretches


class _Builder:
    def __init__(self, tape: Tape) -> None:
        self.stretches = [Stretch()]
        self._constants = np.array(tape.initial)
        self._writer = np.full(len(tape.initial), -1)  # for each place, an index of `_written`
        self._written: list[tuple[Node, int]] = []
        self._variables: dict[int, Node] = {}
        self._known: dict[Hashable, Node] = {}

    def add(self, step: Step) -> None:
        operands = [self._operand(x) for x in step.operands if isinstance(x, np.ndarray)]
        stretch = self.stretches[-1]
        if step.operation == "repeat":
            self._begin(Stretch(rounds=self._whole(operands[0], step.dtype)))
        elif step.operation == "assign":
            stretch.updates[self._variables[step.result]] = self._whole(operands[0], step.dtype)
        elif step.operation == "again":
            stretch.going = self._whole(operands[0], np.dtype(bool))
            self._begin(Stretch())
            self._variables.clear()
        elif step.operation == "variable":
            self._variables[step.result] = Node("variable", step.size, step.dtype, (operands[0],))
            stretch.nodes.append(self._variables[step.result])
        else:
            for index in ROWS.get(step.operation, ()):
                levels = index == 0 and step.operation != "sum_relit"
                dtype = np.int32 if levels else float if step.operation == "search" else step.dtype
                operands[index] = self._whole(operands[index], np.dtype(dtype)).operand()
            number = step.operands[1] if step.operation in ("load", "store", "setting") else None
            node = Node(step.operation, step.size, step.dtype, tuple(operands), number)
            self._write(self._merged(node), step.result)

    def _begin(self, stretch: Stretch) -> None:
        """A stretch reads the variables through copies, which never change under it."""
        self.stretches.append(stretch)
        for start, variable in self._variables.items():
            stretch.nodes.append(Node("copy", variable.size, variable.dtype, (variable.operand(),)))
            self._write(stretch.nodes[-1], start)

    def _write(self, node: Node, start: int) -> None:
        self._writer[start : start + node.size] = len(self._written)
        self._written.append((node, start))

    def _operand(self, places: NDArray[np.int32]) -> Operand:
        places = places.ravel()
        writers, parts = self._writer[places], []
        for writer in dict.fromkeys(writers.tolist()):
            [positions] = np.nonzero(writers == writer)
            if writer < 0:
                parts.append(Part(None, positions, self._constants[places[positions]]))
            else:
                node, start = self._written[writer]
                parts.append(Part(node, positions, places[positions] - start))
        return Operand(len(places), tuple(parts))

    def _whole(self, operand: Operand, dtype: np.dtype[Any]) -> Node:
        if (node := operand.whole) is not None and node.dtype == dtype:
            return node
        return self._merged(Node("copy", operand.size, dtype, (operand,)))

    def _merged(self, node: Node) -> Node:
        """Add a node, unless there is one like it."""
        reads = tuple(
            tuple((source, at.tobytes(), items.tobytes()) for source, at, items in operand.parts)
            for operand in node.operands
        )
        key = node.operation, node.size, node.dtype, node.number, reads
        if key not in self._known:
            stretch = self.stretches[-1]
            if stretch.rounds is not None and not any(x in stretch.nodes for x in node.sources()):
                stretch = self.stretches[-2]
            stretch.nodes.append(self._known.setdefault(key, node))
        return self._known[key]
