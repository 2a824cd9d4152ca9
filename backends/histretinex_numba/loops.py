"""Arranging a recording's graph for one core: which nodes share a loop, and where each is kept."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from histretinex.engine.recording.fusion import COLLECTIVE
from histretinex.engine.recording.graph import ROWS, Node, Operand, Part, Stretch
from histretinex_numba.pairs import RUNS_SIZE

LANES = 4
"""Items that a loop takes at a time. Each node has room for a whole number of such vectors."""
_ALONE = (*COLLECTIVE, *ROWS, "load", "store", "setting", "runs", "assemble")


@dataclass(eq=False)
class Loop:
    """Nodes that are computed item by item, up to `size`; or with a size of 0, one that is not."""

    size: int
    nodes: list[Node] = field(default_factory=list)


def offset_of(part: Part) -> int | None:
    """How much further on the items lie than their positions, if both are unbroken."""
    _, positions, items = part
    unbroken = positions[-1] - positions[0] == len(positions) - 1
    offset = int(items[0] - positions[0])
    return offset if unbroken and np.array_equal(positions + offset, items) else None


def arrange(stretches: list[Stretch]) -> list[tuple[Stretch, list[Loop]]]:
    """Put each node in the earliest loop of its stretch that it can join."""
    arranged = []
    for stretch, nodes in zip(stretches, _simplified(stretches), strict=True):
        loops, places = list[Loop](), dict[Node, int]()
        for node in nodes:
            size = 0 if node.operation in _ALONE else 1 if node.size == 1 else _room(node)
            first = max(
                (
                    places[source] + (not _in_step(operand, size))
                    for operand in node.operands
                    for source, _, _ in operand.parts
                    if source in places
                ),
                default=0,
            )
            fitting = (k for k in range(first, len(loops)) if size and loops[k].size == size)
            places[node] = next(fitting, len(loops))
            if places[node] == len(loops):
                loops.append(Loop(size))
            loops[places[node]].nodes.append(node)
        arranged.append((stretch, loops))
    return arranged


def allocate(arranged: list[tuple[Stretch, list[Loop]]]) -> tuple[dict[Node, int], int]:
    """Where the nodes that outlast their loop lie in the workspace, and its size in doubles."""
    made, last, clock = dict[Node, int](), dict[Node, int](), count()
    for stretch, loops in arranged:
        start = now = next(clock)
        for loop in loops:
            now = next(clock)
            for node in loop.nodes:
                made[node] = now
                last.update({source: now for source in node.sources() if made[source] < now})
        if stretch.rounds is not None and stretch.going is not None:
            outer = [node for node, time in last.items() if made[node] < start <= time]
            kept = stretch.rounds, stretch.going, *stretch.updates, *stretch.updates.values()
            last.update(dict.fromkeys((*outer, *kept), now + 1))
    homes, size = dict[Node, int](), 0
    rooms = defaultdict[int, list[Node]](list)
    for node in (node for node in made if node in last):
        tenants = rooms[_room(node)]
        if gone := next((x for x in tenants if last[x] < made[node]), None):
            tenants.remove(gone)
            homes[node] = homes[gone]
        else:
            homes[node], size = size, size + _room(node)
        tenants.append(node)
    return homes, size + LANES  # a vector may start at the last node's last item


def _room(node: Node) -> int:
    """A sum is followed by the room in which it is folded."""
    size = node.size + node.operands[0].size if node.operation == "sum" else node.size
    return -(-size // LANES) * LANES


def _in_step(operand: Operand, size: int) -> bool:
    """Whether a loop of this size reads a source's items just as it would make them."""
    source, _, items = operand.parts[0]
    if source is None or items[0] != 0:
        return False
    return size == 1 == source.size or (operand.size > 1 and size == _room(source))


def _simplified(stretches: list[Stretch]) -> Iterator[list[Node]]:
    """Add nodes, so that each operand is constants or an unbroken part of one node.

    "assemble" puts any other together. "runs" prepares a `nearest` for the passes that take it.
    """
    passes = ("sum_pairs", "weigh_pairs")
    nodes = [node for stretch in stretches for node in stretch.nodes]
    indices = {node.operands[0].whole for node in nodes if node.operation in passes}
    runs: dict[Node | None, Node] = {}
    for stretch in stretches:
        nodes = []
        for node in stretch.nodes:
            operands = list(node.operands)
            if node.operation in passes:
                operands[0] = runs[operands[0].whole].operand()
            for index, operand in enumerate(operands):
                part, *others = operand.parts
                if others or (part.source is not None and offset_of(part) is None):
                    nodes.append(Node("assemble", operand.size, node.dtype, (operand,)))
                    operands[index] = nodes[-1].operand()
            node.operands = tuple(operands)
            nodes.append(node)
            if node in indices:
                runs[node] = Node("runs", RUNS_SIZE, node.dtype, (node.operand(),))
                nodes.append(runs[node])
        yield nodes
