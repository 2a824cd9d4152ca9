"""CUDA source from a recording: a block for each frame, and a barrier after each phase."""

import re
from collections import defaultdict
from collections.abc import Iterator

from histretinex.engine.tracing.call import Recording
from histretinex.engine.tracing.fusion import COLLECTIVE, fuse, read_in_place
from histretinex.engine.tracing.graph import PAIRS, REDUCTIONS, BasicBlock, Node, graph
from histretinex.method.ops import BINS
from histretinex_cupy.codegen.expressions import (
    FLOATS,
    LONGEST_ROW,
    Expressions,
    element,
    literal,
    slots,
)
from histretinex_cupy.kernels.pair_table import ZERO
from histretinex_cupy.kernels.sources import THREADS

MOST_ARRAYS = 56
"""Arguments and results of a recorded function. A launch takes 4 KiB of arguments."""
SHARED_BYTES = 48 * 1024
"""What a block may have on every GPU. A function that needs more gets global memory instead."""

_JOINS = {"sum": "add", "min": "minimum", "max": "maximum"}
_BYTES = {"unsigned": 4, "int": 4, "float": 4, "long long": 8, "double": 8}
_WARPS = THREADS // 32


def generate(recording: Recording) -> tuple[str, int]:
    """Return the kernel, and the bytes for each block of any workspace, its last array."""
    arrays = len(recording.arguments) + len(recording.results)
    if arrays > MOST_ARRAYS:
        raise NotImplementedError(f"per_frame takes and returns up to {MOST_ARRAYS} arrays")
    writer = _Writer(graph(recording.trace))
    body = [
        line for basic_block in writer.schedule.blocks for line in writer.basic_block(*basic_block)
    ]
    pointers, size = writer.buffers()
    workspace = size if size > SHARED_BYTES else 0
    pool = f"char* const pool = &arrays.views[{arrays}](blockIdx.x);"
    if not workspace:
        pool = f"alignas(16) __shared__ char pool[{size}];" if size else ""
    tables = writer.expressions.tables.items()
    lines = [
        *(f"__device__ const {kind} {name}[] = {{{items}}};" for (kind, items), name in tables),
        f"struct Settings {{ double values[{max(len(recording.trace.settings), 1)}]; }};",
        f"struct Arrays {{ View<char> views[{arrays + bool(workspace)}]; }};",
        'extern "C" __global__ void __launch_bounds__(THREADS, 1)',
        f"    {kernel_name(recording)}(int frames, Settings settings, Arrays arrays) {{",
        *_indented([pool, *pointers]),
        "    for (int frame = blockIdx.x; frame < frames; frame += gridDim.x) {",
        *_indented(_indented(body)),
        "    }",
        "}\n",
    ]
    return "\n".join(lines), workspace


def kernel_name(recording: Recording) -> str:
    """Name the kernel after the traced function, for profilers and sanitizers to show."""
    return "traced_" + re.sub(r"\W", "", recording.name, flags=re.ASCII).strip("_")


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


class _Writer:
    def __init__(self, basic_blocks: list[BasicBlock]) -> None:
        self.expressions = Expressions(basic_blocks)
        self.schedule = fuse(basic_blocks, self.expressions.in_memory)
        self._numbers, self._kinds = self.expressions.numbers, self.expressions.kinds
        self._steps = defaultdict[int, list[Node | list[Node]]](list)
        for phase, nodes in self.schedule.phases.items():
            computed = [node for node in nodes if node not in self.expressions.in_memory]
            self._steps[phase] = _join_long_rows(computed)
        loops = [step for steps in self._steps.values() for step in steps if isinstance(step, list)]
        self.expressions.in_loops = _read_in_own_loop_only(loops, list(self._numbers))

    def basic_block(self, basic_block: BasicBlock, phases: range) -> list[str]:
        lines: list[str] = []
        for phase in phases:
            for node in self.schedule.phases[phase - 1]:
                lines += self._end(node) if node.operation in COLLECTIVE else ()
            for step in self._steps[phase]:
                if isinstance(step, list):
                    lines += self._loop(step)
                else:
                    lines += (
                        self._begin(step) if step.operation in COLLECTIVE else self._plain(step)
                    )
            lines.append("__syncthreads();")
        if basic_block.rounds is None or basic_block.condition is None:
            return lines
        register = self.expressions.register
        for variable, value in basic_block.updates.items():
            lines.append(_each(variable, f"{register(variable)} = {register(value)};"))
        lines.append(f"if (!{register(basic_block.condition)}) break;")  # the same in every thread
        head = f"for (int round = 0; round < {register(basic_block.rounds)}; ++round) {{"
        return ["#pragma unroll 1", head, *_indented(lines), "}"]

    def buffers(self) -> tuple[list[str], int]:
        """Pointers into the pool, and its bytes. A buffer's room is free after its last phase."""
        ready, wanted = self.schedule.ready, []
        for node, last in self.schedule.shared.items():
            name, kind = f"s{self._numbers[node]}", self._kinds[node]
            wanted.append((ready[node], last, name, kind, node.size * _BYTES[kind]))
        for node in ready:
            if node.operation in COLLECTIVE:
                name = f"scratch{self._numbers[node]}"
                wanted.append((ready[node] - 1, ready[node], name, *self._scratch(node)))
        pointers, in_use, size = [], list[tuple[int, int, int]](), 0
        for first, last, name, kind, needed in sorted(wanted):
            in_use = sorted(taken for taken in in_use if taken[2] >= first)
            start, length = 0, -(-needed // 16) * 16
            for low, high, _ in in_use:
                if start + length > low:
                    start = high
            in_use.append((start, start + length, last))
            pointers.append(f"{kind}* const {name} = ({kind}*)(pool + {start});")
            if kind not in _BYTES:
                pointers.append(f"static_assert(sizeof *{name} <= {length});")
            size = max(size, start + length)
        return pointers, size

    def _scratch(self, node: Node) -> tuple[str, int]:
        """The C type of a collective step's scratch memory, and its bytes."""
        kind = self._kinds[node]
        item = _BYTES[kind]
        return {
            "sum_pairs": (f"SumPairs<{kind}>", (2 * (ZERO + 1) + _WARPS * BINS) * item),
            "weigh_pairs": (f"WeighPairs<{kind}>", 3 * BINS * item),
            "bincount": ("unsigned", node.size * 4),
            "sum_relit": (f"WarpSums<{kind}>", _WARPS * BINS * item),
        }.get(node.operation, (kind, _WARPS * slots(node.size) * item))

    def _plain(self, node: Node) -> Iterator[str]:
        if node.operation != "store":
            yield from self._define(node, self.expressions.item(node))
        else:
            value = self.expressions.read(node.operands[0], self._kinds[node])
            yield f"EACH({node.size}) {element(node)} = {value};"

    def _loop(self, nodes: list[Node]) -> Iterator[str]:
        """Compute several long rows item by item, so that few values are in registers at once."""
        expressions, body = self.expressions, []
        for node in nodes:
            if node.operation == "store":
                value = expressions.read(node.operands[0], self._kinds[node])
                body.append(f"{element(node)} = {value};")
                continue
            yield self._declare(node)
            if node.operation == "bincount":
                bins = f"<{node.size}>(scratch{self._numbers[node]}"
                yield f"clear_bins{bins});"
                for pair in zip(node.operands[::2], node.operands[1::2], strict=True):
                    items = ", ".join(expressions.read(x, "int") for x in pair)
                    body.append(f"if (k < {pair[0].size}) count_in_bin{bins}, {items});")
                continue
            body.append(f"{expressions.register(node)} = {expressions.item(node)};")
            if node in self.schedule.shared:
                body.append(f"s{self._numbers[node]}[k] = {expressions.register(node)};")
        yield from (f"EACH_IN_TURN({_loop_length(nodes[0])}) {{", *_indented(body), "}")

    def _define(self, node: Node, value: str, declared: bool = False) -> Iterator[str]:
        register = self.expressions.register(node)
        if not declared:
            yield self._declare(node)
        yield _each(node, f"{register} = {value};")
        if node in self.schedule.shared:
            yield f"EACH({node.size}) s{self._numbers[node]}[k] = {register};"

    def _declare(self, node: Node) -> str:
        length = f"[{slots(node.size)}]" * (
            node.size > THREADS and node not in self.expressions.in_loops
        )
        return f"[[maybe_unused]] {self._kinds[node]} v{self._numbers[node]}{length} = {{}};"

    def _begin(self, node: Node) -> Iterator[str]:
        kind, scratch = self._kinds[node], f"scratch{self._numbers[node]}"
        register, operand = self.expressions.register(node), node.operands[0]
        yield self._declare(node)
        if node.operation in PAIRS:
            yield f"begin_{node.operation}({self._rows(node)}, {scratch});"
        elif node.operation in REDUCTIONS:
            join = _JOINS[node.operation]
            largest = float("inf") if kind in FLOATS else 2 ** (8 * _BYTES[kind] - 1) - 1
            neutral = {"sum": 0, "min": largest, "max": -largest}[node.operation]
            item = self.expressions.read(operand, kind)
            yield f"{register} = {literal(neutral, kind)};"
            yield f"EACH({operand.size}) {register} = {join}({register}, {item});"
            yield f"begin_reduction<{kind}, {join}>({register}, {scratch});"
        else:
            yield _each(node, f"{register} = {self.expressions.read(operand, kind)};")
            every_lane = slots(node.size) * THREADS
            yield f"EACH({every_lane}) {register} = begin_scan({register}, k, {scratch});"

    def _end(self, node: Node) -> Iterator[str]:
        kind, scratch = self._kinds[node], f"scratch{self._numbers[node]}"
        if node.operation in PAIRS:
            value = f"end_{node.operation}<{kind}>({self._rows(node)}, {scratch})"
        elif node.operation == "bincount":
            value = f"{scratch}[k]"
        elif node.operation in REDUCTIONS:
            value = f"end_reduction<{kind}, {_JOINS[node.operation]}>({scratch})"
        else:
            value = f"end_scan({self.expressions.register(node)}, k, {scratch})"
        return self._define(node, value, declared=True)

    def _rows(self, node: Node) -> str:
        return ", ".join(map(self.expressions.row, node.operands))


def _join_long_rows(nodes: list[Node]) -> list[Node | list[Node]]:
    """Order a phase's nodes so that long elementwise ones of one size come together, as a list."""
    steps: list[Node | list[Node]] = []
    loop: list[Node] = []
    for node in nodes:
        length = _loop_length(node)
        if loop and (length != _loop_length(loop[0]) if length else set(loop) & {*node.sources()}):
            steps.append(loop)
            loop = []
        if length:
            loop.append(node)
        else:
            steps.append(node)
    return [*steps, loop] if loop else steps


def _loop_length(node: Node) -> int:
    """Return the length of the loop that computes the node, or 0 if it is not long."""
    if node.operation == "bincount":
        return max(operand.size for operand in node.operands)
    return node.size if node.size > LONGEST_ROW and node.operation not in COLLECTIVE else 0


def _read_in_own_loop_only(loops: list[list[Node]], nodes: list[Node]) -> set[Node]:
    """Return the nodes of loops whose registers no node outside that loop reads."""
    loop_of = {node: number for number, loop in enumerate(loops) for node in loop}
    outside = {
        x for node in nodes for x in read_in_place(node) if loop_of.get(x) != loop_of.get(node)
    }
    return {node for node in loop_of.keys() - outside if node.operation != "bincount"}


def _each(node: Node, statement: str) -> str:
    """Every thread computes a single value for itself."""
    return statement if node.size == 1 else f"EACH({node.size}) {statement}"
