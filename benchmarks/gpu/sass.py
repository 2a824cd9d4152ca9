"""Execute one block of a compiled kernel on the CPU, and count each warp's instructions.

This interprets the sm_80 machine code (SASS) that `nvdisasm` prints, so every loop and branch is
taken as the data decide. It knows the instructions of the generated kernels, and models no timing.
Threads that diverge run in the order of their addresses, and so join again where their paths meet.
"""

import operator
import re
import subprocess
import sys
import tempfile
from functools import cache, reduce
from pathlib import Path
from shutil import which

import numpy as np

LANES = 32
PARAMETERS = 0x160
"""Where a kernel's arguments start in constant bank 0."""
WORD = np.uint32
COMPARISONS = {"LT": "less", "LE": "less_equal", "GT": "greater", "GE": "greater_equal"}
COMPARISONS |= {"EQ": "equal", "NE": "not_equal", "MIN": "less", "MAX": "greater"}
JOINS = {"AND": operator.and_, "OR": operator.or_, "XOR": operator.xor}
FUNCTIONS = {"RCP": np.reciprocal, "RSQ": lambda x: x**-0.5, "EX2": np.exp2, "LG2": np.log2}
ROUNDINGS = {"TRUNC": np.trunc, "FLOOR": np.floor, "CEIL": np.ceil}


def disassembler():
    """The path of `nvdisasm`, or None."""
    wheels = (x for folder in sys.path for x in Path(folder).glob("nvidia/*/bin/nvdisasm"))
    return next(wheels, None) or which("nvdisasm")


def compile_for(cupy, code, options, architecture):
    """Compile CUDA source as CuPy does. Return the binary, and the assembler's report."""
    nvrtc = cupy.cuda.nvrtc
    program = nvrtc.createProgram(code, "kernel.cu", (), ())
    added = ["-ftz=true", "-default-device", f"-arch={architecture}", "--ptxas-options=-v"]
    if nvrtc.getVersion() >= (12, 9):
        added.append("--no-cache")  # code from the driver's cache comes without a report
    nvrtc.compileProgram(program, [*options, *added])
    return nvrtc.getCUBIN(program) + b"\0", nvrtc.getProgramLog(program)  # CuPy drops a last byte


def disassemble(cupy, code, options):
    """Compile CUDA source for sm_80, and return the listing."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.cubin")
        path.write_bytes(compile_for(cupy, code, options, "sm_80")[0])
        return subprocess.check_output([disassembler(), path], text=True)


class Block:
    """A listing's one kernel, with its memory and the registers of so many threads."""

    def __init__(self, listing, threads):
        self.threads, self.ids = threads, np.arange(threads, dtype=WORD)
        self.memory, self.allocated = np.zeros(2**22, np.uint8), 256
        self.shared = np.zeros(2**16, np.uint8)
        self.code, self.labels, self.banks = [], {}, {0: bytearray(2**13)}
        self.registers, self.active = {}, None
        sections = dict(re.findall(r"\.section\s+(\S+?),(.*?)(?=\n//---|\Z)", listing, re.DOTALL))
        self.labels |= self._read_data(sections.get(".nv.global.init", ""), self.upload)
        for name, text in sections.items():
            if bank := re.match(r"\.nv\.constant([1-9])", name):
                self._read_data(text, self.banks.setdefault(int(bank[1]), bytearray()).extend)
            elif name.startswith(".text."):
                self._read_code(text)

    def upload(self, content):
        """Put bytes in global memory, and return their address."""
        start = self.allocated
        self.memory[start : start + len(content)] = np.frombuffer(content, np.uint8)
        self.allocated += -(-len(content) // 256) * 256
        return start

    def run(self, arguments):
        """Return the instructions of each warp between barriers, as (barriers + 1, warps)."""
        self.banks[0][0:24] = np.array([self.threads, 1, 1, 1, 1, 1], WORD).tobytes()
        self.banks[0][PARAMETERS : PARAMETERS + len(arguments)] = arguments
        self.next, self.depth = np.zeros((2, self.threads), int)
        self.ended, counts = np.zeros(self.threads, bool), []
        with np.errstate(all="ignore"):
            while not self.ended.all():
                self.waiting = self.ended.copy()
                counts.append(np.zeros(self.threads // LANES, int))
                while not self.waiting.all():
                    order = np.where(self.waiting, 2**40, self.next - (self.depth << 20))
                    group = order == order.min()
                    counts[-1] += self._run_straight(group) * group.reshape(-1, LANES).any(axis=1)
        return np.array(counts)

    def _read_data(self, text, place):
        starts = {}
        for name, body in re.findall(r"^(\S+):\n((?:[ \t].*\n|\n)*)", text + "\n", re.MULTILINE):
            content = bytearray()
            for kind, items in re.findall(r"\.(byte|zero|dword)\s+(.*)", body):
                if kind == "byte":
                    content += bytes(int(x, 16) for x in items.split(","))
                else:
                    content += (
                        bytes(int(items)) if kind == "zero" else np.int64(self.labels[items]).data
                    )
            starts[name] = place(content)
        return starts

    def _read_code(self, text):
        for line in text.splitlines():
            if found := re.search(r"/\*[0-9a-f]{4,}\*/\s+(?:@(\S+) )?(\S+?)( .*)?;", line):
                name, *modifiers = found[2].split(".")
                operands = re.split(", | (?=`)", (found[3] or "").replace(".reuse", "").strip())
                self.code.append((found[1], name, modifiers, [x.strip() for x in operands]))
            elif line.endswith(":"):
                self.labels[line[:-1]] = len(self.code)
        self.targets = set(self.labels.values())

    def _run_straight(self, group):
        """Run threads up to the next branch or label. Return the number of instructions."""
        start = place = int(self.next[group.argmax()])
        while True:
            guard, name, modifiers, operands = self.code[place]
            self.active = group & self.test(guard) if guard else group
            place += 1
            if name in ("BRA", "CALL", "RET", "BAR", "EXIT"):
                self.next[group] = place
                self._branch(name, operands)
                return place - start
            if name not in ("BSSY", "BSYNC", "BREAK", "NOP", "WARPSYNC", "YIELD"):
                _method(name)(self, modifiers, *operands)
            if place in self.targets:
                self.next[group] = place
                return place - start

    def _branch(self, name, operands):
        taken, label = self.active, operands[-1].strip("`()")
        if name in ("BAR", "EXIT"):
            self.waiting |= taken
            self.ended |= taken & (name == "EXIT")
        elif name == "RET":
            self.next[taken] = self.word(operands[0])[taken] // 16
            self.depth -= taken
        elif not operands[0].startswith("~"):  # a test for a divergent warp, which none is
            taken = taken & self.test(operands[0]) if len(operands) > 1 else taken
            self.next[taken] = self.labels[label]
            self.depth += taken & label.startswith("$")

    # Operands

    def word(self, text, offset=0):
        """A register, a constant or an integer, or with `offset` one of the words after it."""
        if text[0] in "-~" and text[1] != "0":
            return (np.negative if text[0] == "-" else np.invert)(self.word(text[1:], offset))
        if text[0] in "RU":
            return self.registers.get(_after(text, offset), self.ids * 0)
        if text[0] == "c":
            bank, start = (int(x, 16) for x in re.findall(r"0x\w+", text))
            return np.frombuffer(self.banks[bank], WORD, 1, start + 4 * offset).repeat(self.threads)
        return np.full(self.threads, int(text, 16) >> 32 * offset & 0xFFFFFFFF, WORD)

    def integer(self, text, signed):
        return self.word(text).view(np.int32 if signed else WORD).astype(np.int64)

    def long(self, text):
        if text[0] == "-":
            return -self.long(text[1:])
        return self.word(text, 1).astype(np.int64) << 32 | self.word(text)

    def real(self, text, double=False):
        """A float operand, in a wider type so that a multiply-add is rounded about once."""
        if text[0] == "-":
            return -self.real(text[1:], double)
        if text[0] == "|":
            return np.abs(self.real(text[1:-1], double))
        if text[0] not in "RUc":
            return np.full(self.threads, float(text.replace("QNAN", "nan")), np.longdouble)
        if double:
            return self.long(text).view(np.float64).astype(np.longdouble)
        return self.word(text).view(np.float32).astype(np.float64)

    def test(self, text):
        if text[0] == "!":
            return ~self.test(text[1:])
        return self.registers.get(text, np.full(self.threads, text[-1] == "T"))

    def put(self, name, value, words=1):
        """Write a predicate, or an integer to so many registers, in the active threads."""
        if name[-1] in "ZT":
            return
        if "P" in name:
            self.registers[name] = np.where(self.active, value, self.test(name))
            return
        for k in range(words):
            part = (value >> 32 if k else value).astype(WORD)
            self.registers[_after(name, k)] = np.where(self.active, part, self.word(name, k))

    def put_real(self, name, value, double=False):
        bits = value.astype(np.float64).view(np.int64) if double else value.astype("f").view(WORD)
        self.put(name, bits, 1 + double)

    def address(self, text):
        """The addresses in an operand such as [R4.X4+UR5+0x10]. Inactive threads get 0."""
        total = 0
        for term in text.strip("[]").split("+"):
            name, _, form = term.partition(".")
            scale = int(form[1:]) if form.startswith("X") else 1
            total = total + self.word(name) * WORD(scale)  # global memory is under 4 GiB too
        return np.where(self.active, total, 0)

    # Moving data

    def MOV(self, modifiers, target, source, *_):
        self.put(target, self.long(source), 1 + ("64" in modifiers))

    LDC = MOV

    def CS2R(self, _, target, source):
        self.put(target, self.long("RZ"), 2)

    def HFMA2(self, _, target, first, second, high, low):
        """Only as the compiler uses it: to load a constant, given as two float16."""
        assert (first, second) == ("-RZ", "RZ")
        self.put(target, np.array([float(low), float(high)], np.float16).view(WORD))

    def S2R(self, _, target, source):
        self.put(
            target, {"SR_TID.X": self.ids, "SR_LANEID": self.ids % LANES}.get(source, self.ids * 0)
        )

    R2UR, S2UR = MOV, S2R

    def P2R(self, _, target, __, base, mask):
        bits = sum(self.test(f"P{k}").astype(WORD) << k for k in range(7))
        self.put(target, self.word(base) & ~self.word(mask) | bits & self.word(mask))

    def LDG(self, modifiers, target, source, memory=None):
        memory, (dtype, words) = self.memory if memory is None else memory, _width(modifiers)
        first = self.address(source) // np.dtype(dtype).itemsize
        for k in range(words):
            self.put(_after(target, k), memory.view(dtype)[first + k])

    def STG(self, modifiers, target, source, memory=None):
        memory, (dtype, words) = self.memory if memory is None else memory, _width(modifiers)
        first = self.address(target)[self.active] // np.dtype(dtype).itemsize
        for k in range(words):
            memory.view(dtype)[first + k] = self.word(source, k)[self.active]

    def LDS(self, *arguments):
        self.LDG(*arguments, self.shared)

    def STS(self, *arguments):
        self.STG(*arguments, self.shared)

    def SHFL(self, modifiers, inside, target, source, apart, _):
        own, apart = self.ids.astype(int) % LANES, self.integer(apart, True)
        lane = {"BFLY": own ^ apart, "UP": own - apart, "DOWN": own + apart, "IDX": apart % LANES}
        valid = (lane[modifiers[0]] >= 0) & (lane[modifiers[0]] < LANES)
        self.put(target, self.word(source)[self.ids + (lane[modifiers[0]] - own) * valid])
        self.put(inside, valid)

    def VOTE(self, _, target, __, source):
        bits = (self.test(source) & self.active).astype(WORD) << self.ids % LANES
        self.put(target, bits.reshape(-1, LANES).sum(axis=1).repeat(LANES))

    def SEL(self, _, target, first, second, test):
        self.put(target, np.where(self.test(test), self.word(first), self.word(second)))

    def FSEL(self, _, target, first, second, test):
        def bits(text):  # it also moves the halves of doubles, which may look like NaN
            if text[0] in "RUc":
                return self.word(text)
            return self.real(text).astype("f").view(WORD) | WORD(1 << 19 if "NAN" in text else 0)

        self.put(target, np.where(self.test(test), bits(first), bits(second)))

    # Integers

    def _add(self, target, carries, terms):
        total = sum(terms)
        self.put(target, total)
        for k, carry in enumerate(carries):
            self.put(carry, total >> 32 > k)

    def _term(self, text):
        """An addend, from 0 to 2**32, or a carry."""
        if "P" in text:
            return self.test(text).astype(np.int64)
        negated = text[0] == "-" and text[1] != "0"
        return 2**32 - self.integer(text[1:], False) if negated else self.integer(text, False)

    def IADD3(self, _, target, *operands):
        carries, terms = _predicates_first(operands)
        self._add(target, carries, map(self._term, terms))

    def LEA(self, modifiers, target, *operands):
        carries, (low, other, *rest) = _predicates_first(operands)
        carry = self._term(rest.pop()) if "X" in modifiers else 0
        whole = self.integer(low, "SX32" in modifiers)
        whole = whole | self.integer(rest[0], False) << 32 if len(rest) > 1 else whole
        shifted = whole << int(rest[-1], 16) >> 32 * ("HI" in modifiers) & 0xFFFFFFFF
        self._add(target, carries, [shifted, self._term(other), carry])

    def IMAD(self, modifiers, target, *operands):
        carries, (first, second, other, *carry) = _predicates_first(operands)
        signed = "U32" not in modifiers
        product = self.integer(first, signed) * self.integer(second, signed)
        wide = "WIDE" in modifiers or "HI" in modifiers
        addend = self.long(other) if wide else self._term(other)
        total = product + addend + sum(map(self._term, carry))
        self.put(target, total >> 32 * ("HI" in modifiers), 1 + ("WIDE" in modifiers))
        for name in carries:
            self.put(name, total.view(np.uint64) < product.view(np.uint64))

    def IMNMX(self, modifiers, target, first, second, least):
        both = [self.integer(x, "U32" not in modifiers) for x in (first, second)]
        self.put(target, np.where(self.test(least), np.minimum(*both), np.maximum(*both)))

    def IABS(self, _, target, source):
        self.put(target, np.abs(self.integer(source, True)))

    def FLO(self, modifiers, target, source):
        highest = np.frexp(self.word(source))[1] - 1
        self.put(target, np.where(highest < 0, -1, 31 - highest if "SH" in modifiers else highest))

    def BREV(self, _, target, source):
        self.put(target, sum((self.word(source) >> k & 1) << 31 - k for k in range(32)))

    def SHF(self, modifiers, target, low, shift, high):
        whole = self.integer(high, True) << 32 | self.word(low)
        whole = whole if modifiers[1][0] == "S" else whole.view(np.uint64)
        shift = np.minimum(self.word(shift), 63 if "64" in modifiers[1] else 32)
        moved = whole << shift if modifiers[0] == "L" else whole >> shift
        self.put(target, moved >> 32 * ("HI" in modifiers))

    def PRMT(self, _, target, low, choice, high):
        whole, choice = self.integer(high, True) << 32 | self.word(low), self.word(choice)
        self.put(target, sum((whole >> (choice >> 4 * k & 7) * 8 & 255) << 8 * k for k in range(4)))

    def LOP3(self, _, *operands):
        nonzero, (target, *sources, table, _) = _predicates_first(operands)
        result = _truth_table([self.word(x) for x in sources], table)
        self.put(target, result)
        for name in nonzero:
            self.put(name, result != 0)

    def PLOP3(self, _, target, __, *operands):
        self.put(target, _truth_table([self.test(x) for x in operands[:3]], operands[3]))

    def ISETP(self, modifiers, target, _, first, second, other, low=None):
        a, b = (self.integer(x, "U32" not in modifiers) for x in (first, second))
        result = getattr(np, COMPARISONS[modifiers[0]])(a, b)
        result = np.where(a == b, self.test(low), result) if low else result
        self.put(target, _pick(JOINS, modifiers)(result, self.test(other)))

    # Floats

    def FSETP(self, modifiers, target, second_target, first, second, other, double=False):
        a, b, test = self.real(first, double), self.real(second, double), modifiers[0]
        unordered, join = np.isnan(a) | np.isnan(b), _pick(JOINS, modifiers)
        if test in ("NAN", "NUM"):
            result = unordered == (test == "NAN")
        else:
            result = getattr(np, COMPARISONS[test.removesuffix("U")])(a, b)
            result = np.where(unordered, test[-1] == "U", result)
        extreme, other = test in ("MIN", "MAX"), self.test(other)
        self.put(target, join(result | extreme & np.isnan(b), other))
        self.put(second_target, join(np.isnan(a) & np.isnan(b) if extreme else ~result, other))

    def DSETP(self, *arguments):
        self.FSETP(*arguments, double=True)

    def FADD(self, _, target, first, second, double=False):
        self.put_real(target, self.real(first, double) + self.real(second, double), double)

    def FFMA(self, _, target, first, second, other="-RZ", double=False):
        a, b, c = (self.real(x, double) for x in (first, second, other))
        self.put_real(target, a * b + c, double)

    def DADD(self, *arguments):
        self.FADD(*arguments, double=True)

    def DFMA(self, *arguments):
        self.FFMA(*arguments, double=True)

    FMUL, DMUL = FFMA, DFMA

    def FMNMX(self, _, target, first, second, least):
        both = self.real(first), self.real(second)
        self.put_real(target, np.where(self.test(least), np.fmin(*both), np.fmax(*both)))

    def FCHK(self, _, target, first, second):
        """Whether a division needs its slow path. NVIDIA gives no bounds, so these are wide."""
        a, b = (
            (self.real(x).astype("f").view(np.int32) >> 23 & 255) - 127 for x in (first, second)
        )
        self.put(target, (abs(a) > 100) | (abs(b) > 100) | (abs(a - b) > 100))

    def MUFU(self, modifiers, target, source):
        function = FUNCTIONS[modifiers[0][:3]]
        if modifiers[0].endswith("64H"):
            value = self.real(source).astype(np.float64)
            if source[0] in "RUc":  # the high word of a double
                value = (self.integer(source, True) << 32).view(np.float64)
            self.put(target, function(value).view(np.int64) >> 32)
        else:
            self.put_real(target, function(self.real(source)))

    def F2F(self, modifiers, target, source):
        self.put_real(target, self.real(source, modifiers[-1] == "F64"), modifiers[-2] == "F64")

    def FRND(self, modifiers, target, source):
        double = "F64" in modifiers
        self.put_real(
            target, _pick(ROUNDINGS, modifiers, np.rint)(self.real(source, double)), double
        )

    def F2I(self, modifiers, target, source):
        whole = _pick(ROUNDINGS, modifiers, np.rint)(self.real(source, "F64" in modifiers))
        limits = np.iinfo(_pick({"U32": "u4", "S64": "i8", "U64": "u8"}, modifiers, "i4"))
        whole = np.nan_to_num(whole.astype(np.longdouble)).clip(limits.min, limits.max)
        self.put(target, whole.astype(limits.dtype), limits.bits // 32)

    def I2F(self, modifiers, target, source):
        wide = "S64" in modifiers or "U64" in modifiers
        whole = self.long(source) if wide else self.integer(source, "U32" not in modifiers)
        self.put_real(target, whole, "F64" in modifiers)


@cache
def _method(name):
    """A uniform instruction, which starts with U, is run as each thread's own."""
    if found := getattr(Block, name.removeprefix("U"), None):
        return found
    raise NotImplementedError(f"benchmarks/gpu/sass.py does not know the instruction {name}")


@cache
def _after(register, offset):
    return re.sub(r"\d+", lambda number: str(int(number[0]) + offset), register)


def _pick(choices, modifiers, default=None):
    return next((choices[x] for x in modifiers if x in choices), default)


def _width(modifiers):
    """The dtype of a load or a store, and how many of it."""
    narrow = {"U8": "u1", "S8": "i1", "U16": "u2", "S16": "i2"}
    return _pick(narrow, modifiers, WORD), _pick({"64": 2, "128": 4}, modifiers, 1)


def _predicates_first(operands):
    count = next(k for k, text in enumerate(operands) if "P" not in text)
    return operands[:count], list(operands[count:])


def _truth_table(inputs, table):
    terms = (
        reduce(operator.and_, (x if row >> 2 - k & 1 else ~x for k, x in enumerate(inputs)))
        for row in range(8)
        if int(table, 16) >> row & 1
    )
    return reduce(operator.or_, terms, inputs[0] & ~inputs[0])
