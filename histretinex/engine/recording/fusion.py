"""Fusing a graph's nodes into phases, between which all items must be done.

Within a phase, item k of a node needs only item k of the nodes before it, and single values. So a
phase is one loop over k on a CPU, and on a GPU the code between two barriers.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from histretinex.engine.recording.graph import PAIRS, REDUCTIONS, ROWS, Node, Part, Stretch

COLLECTIVE = (*REDUCTIONS, "cumulative_sum", *PAIRS)
"""These begin in one phase, and have their result at the start of the next."""


class Schedule(NamedTuple):
    """When each node runs. Phases are numbered through all the stretches."""

    stretches: list[tuple[Stretch, range]]
    """Each with its phases."""
    phases: dict[int, list[Node]]
    """The nodes that begin in each."""
    ready: dict[Node, int]
    """The phase in which a node has its result."""
    shared: dict[Node, int]
    """The nodes whose items are read out of place, and the last phase that needs them in memory."""


def in_place(part: Part, size: int) -> bool:
    """Whether item k of an operand so long is a number, a single value, or a source's item k."""
    if part.source is None or part.source.size == 1:
        return True
    return size > 1 and np.array_equal(part.positions, part.items)


def _out_of_place(node: Node) -> Iterator[Node]:
    """The sources that must be whole, and in memory, before the node begins."""
    for index, (size, parts) in enumerate(node.operands):
        for part in parts:
            if part.source and (index in ROWS.get(node.operation, ()) or not in_place(part, size)):
                yield part.source


def fuse(stretches: list[Stretch]) -> Schedule:
    """Put each node in the earliest phase of its stretch that it can have."""
    schedule = Schedule([], defaultdict(list), {}, {})
    ready, shared, first = schedule.ready, schedule.shared, 0
    for stretch in stretches:
        read: set[Node] = set()
        for node in stretch.nodes:
            far = set(_out_of_place(node))
            phase = max([first, *(ready[x] + (x in far) for x in node.sources())])
            schedule.phases[phase].append(node)
            ready[node] = phase + (node.operation in COLLECTIVE)
            shared.update({x: max(shared.get(x, 0), ready[node]) for x in far})
            read |= far
        last = max((ready[node] for node in stretch.nodes), default=first)
        if stretch.rounds is not None:  # the next round reads again what came from outside
            shared.update({x: last for x in read if ready[x] < first})
        schedule.stretches.append((stretch, range(first, last + 1)))
        first = last + 1
    return schedule
