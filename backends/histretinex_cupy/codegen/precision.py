"""Which float64 steps of a trace a GPU computes in float32.

An L4 or a T4 takes 64 times as long over a float64 instruction, which would bound the solver. So a
kernel with the solver's loop runs in float32, except for histogram matching: that compares running
sums near 1, in which one pixel of a large picture must still count. Other kernels are short, and
keep float64.
"""

from collections.abc import Iterable

from histretinex.engine.tracing.graph import PAIRS, BasicBlock, Node

_ROUNDED_ANYWAY = ("exp", "log", "pow", "sqrt", "variable", *PAIRS)
"""Steps whose results need no more than float32's relative precision, whatever reads them."""


def single_precision(basic_blocks: list[BasicBlock]) -> set[Node]:
    """Return the nodes to compute in float32, if their dtype is float64."""
    looped = {node for block in basic_blocks if block.rounds is not None for node in block.nodes}
    if not looped:
        return set()
    nodes = [node for block in basic_blocks for node in block.nodes]

    # Searches, and all that leads to the values that they compare.
    double = {node for node in nodes if node.operation == "search"}
    for node in reversed(nodes):
        if node in double:
            double |= {
                source
                for source in _floats(node.sources())
                if source.operation not in _ROUNDED_ANYWAY and source not in looped
            }
    # The differences of such values, which cancel most of their digits.
    for node in nodes:
        sources = _floats(node.sources())
        if node.operation in ("gather", "subtract") and sources and sources <= double:
            double.add(node)
    return (set(nodes) - double) | looped


def _floats(nodes: Iterable[Node]) -> set[Node]:
    return {node for node in nodes if node.dtype.kind == "f"}
