"""Fuse a graph's nodes into phases, which barriers separate.

Within a phase, item k of a node needs only scalars and item k of the nodes before it. So on a GPU
a phase is the code between two `__syncthreads()`.
"""

from collections import defaultdict
from collections.abc import Iterator, Set
from typing import NamedTuple

import numpy as np

from histretinex.engine.tracing.graph import (
    PAIRS,
    REDUCTIONS,
    ROWS,
    BasicBlock,
    Node,
    OperandPart,
)

COLLECTIVE = (*REDUCTIONS, "cumulative_sum", "bincount", *PAIRS)
"""Operations across items. They begin in one phase, and their result is ready in the next."""


class Schedule(NamedTuple):
    """When each node runs. Phases are numbered through all the blocks."""

    blocks: list[tuple[BasicBlock, range]]
    """Each with its phases."""
    phases: dict[int, list[Node]]
    """The nodes that begin in each."""
    ready: dict[Node, int]
    """The phase in which a node has its result."""
    shared: dict[Node, int]
    """The nodes whose item k is read for another k, and the last phase that reads them so."""


def in_place(part: OperandPart, size: int) -> bool:
    """Tell whether item k of an operand of this size is a scalar or its source's item k."""
    if part.source is None or part.source.size == 1:
        return True
    return size > 1 and np.array_equal(part.positions, part.items)


def read_in_place(node: Node) -> Iterator[Node]:
    """Yield the sources of which item k of the node reads item k, or their only one."""
    for size, parts in node.operands:
        yield from (part.source for part in parts if part.source and in_place(part, size))


def _out_of_place(node: Node) -> Iterator[Node]:
    """Yield the sources that must be complete, and in memory, before the node begins."""
    for index, (size, parts) in enumerate(node.operands):
        for part in parts:
            if part.source and (index in ROWS.get(node.operation, ()) or not in_place(part, size)):
                yield part.source


def fuse(blocks: list[BasicBlock], in_memory: Set[Node]) -> Schedule:
    """Put each node in the earliest phase of its block that it can have.

    Any item of the nodes `in_memory` can be read at any time, with no barrier.
    """
    schedule = Schedule([], defaultdict(list), {}, {})
    ready, shared, first = schedule.ready, schedule.shared, 0
    for block in blocks:
        read: set[Node] = set()
        for node in block.nodes:
            far = set(_out_of_place(node)) - in_memory
            phase = max([first, *(ready[x] + (x in far) for x in node.sources())])
            schedule.phases[phase].append(node)
            ready[node] = phase + (node.operation in COLLECTIVE)
            shared.update({x: max(shared.get(x, 0), ready[node]) for x in far})
            read |= far
        last = max((ready[node] for node in block.nodes), default=first)
        if block.rounds is not None:  # the next round reads again what came from outside
            shared.update({x: last for x in read if ready[x] < first})
        schedule.blocks.append((block, range(first, last + 1)))
        first = last + 1
    return schedule
