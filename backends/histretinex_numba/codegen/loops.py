"""Fuse a graph's nodes into vector loops, and allocate the workspace for their results."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from histretinex.engine.tracing.fusion import COLLECTIVE
from histretinex.engine.tracing.graph import ROWS, BasicBlock, Node, Operand, OperandPart
from histretinex_numba.kernels.solver import RUNS_SIZE

LANES = 8
"""Items that a loop takes at a time. Each node has room for a whole number of such vectors."""
_UNFUSED = (*COLLECTIVE, *ROWS, "load", "store", "setting", "runs", "assemble")


@dataclass(eq=False)
class Loop:
    """Elementwise nodes over `size` items; or with a size of 0, one node of another kind."""

    size: int
    nodes: list[Node] = field(default_factory=list)


def offset_of(part: OperandPart) -> int | None:
    """Return `items - positions`, if both are contiguous ranges."""
    _, positions, items = part
    unbroken = positions[-1] - positions[0] == len(positions) - 1
    offset = int(items[0] - positions[0])
    return offset if unbroken and np.array_equal(positions + offset, items) else None


def arrange(blocks: list[BasicBlock]) -> list[tuple[BasicBlock, list[Loop]]]:
    """Put each node in the earliest loop of its block that it can join."""
    arranged = []
    for block, nodes in zip(blocks, _simplified(blocks), strict=True):
        loops, places = list[Loop](), dict[Node, int]()
        for node in nodes:
            size = 0 if node.operation in _UNFUSED else 1 if node.size == 1 else _padded_size(node)
            first = max(
                (
                    places[source] + (not _aligned(operand, size))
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
        arranged.append((block, loops))
    return arranged


def allocate(arranged: list[tuple[BasicBlock, list[Loop]]]) -> tuple[dict[Node, int], int]:
    """Return the offset of each node that outlives its loop, and the total size in doubles."""
    made, last, clock = dict[Node, int](), dict[Node, int](), count()
    for block, loops in arranged:
        start = now = next(clock)
        for loop in loops:
            now = next(clock)
            for node in loop.nodes:
                made[node] = now
                last.update({source: now for source in node.sources() if made[source] < now})
        if block.rounds is not None and block.condition is not None:
            outer = [node for node, time in last.items() if made[node] < start <= time]
            kept = block.rounds, block.condition, *block.updates, *block.updates.values()
            last.update(dict.fromkeys((*outer, *kept), now + 1))
    offsets, size = dict[Node, int](), 0
    by_size = defaultdict[int, list[Node]](list)
    for node in (node for node in made if node in last):
        stored = by_size[_padded_size(node)]
        if dead := next((x for x in stored if last[x] < made[node]), None):
            stored.remove(dead)
            offsets[node] = offsets[dead]
        else:
            offsets[node], size = size, size + _padded_size(node)
        stored.append(node)
    return offsets, size + LANES  # a vector may start at the last node's last item


def _padded_size(node: Node) -> int:
    """Return the node's size in whole vectors. A sum is followed by its scratch space."""
    size = node.size + node.operands[0].size if node.operation == "sum" else node.size
    return -(-size // LANES) * LANES


def _aligned(operand: Operand, size: int) -> bool:
    """Tell whether item k of the operand is item k of a source that fits a loop of this size."""
    source, _, items = operand.parts[0]
    if source is None or items[0] != 0:
        return False
    return size == 1 == source.size or (operand.size > 1 and size == _padded_size(source))


def _simplified(blocks: list[BasicBlock]) -> Iterator[list[Node]]:
    """Add nodes, so that each operand is constants or a contiguous slice of one node.

    "assemble" gathers any other. "runs" is the run-length encoding that the passes over pairs take.
    """
    passes = ("sum_pairs", "weigh_pairs")
    nodes = [node for block in blocks for node in block.nodes]
    indices = {node.operands[0].whole for node in nodes if node.operation in passes}
    runs: dict[Node | None, Node] = {}
    for block in blocks:
        nodes = []
        for node in block.nodes:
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
