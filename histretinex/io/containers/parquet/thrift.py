"""Thrift's compact protocol, in which Parquet's footer and page headers are written.

Structs are read without their definition, so fields that a later Parquet adds are written back
as they were. Generated code, such as pyarrow's, would drop them.
"""

from typing import IO, Any, NamedTuple, Self

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT, UUID = range(1, 14)
_FIXED_SIZES = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8, UUID: 16}  # TRUE and FALSE within lists
_MAX_BINARY = 1 << 28


class List(NamedTuple):
    """A list or a set, and the type of its items."""

    type: int
    items: list[Any]


class Struct(dict[int, Any]):
    """The values of a struct by field number. `types` has the type of each."""

    def __init__(self) -> None:
        self.types: dict[int, int] = {}

    def put(self, number: int, kind: int, value: object) -> Self:
        """Set a field that may be new."""
        self.types[number], self[number] = kind, value
        return self

    def only(self, *numbers: int) -> "Struct":
        """Return a copy with some of the fields."""
        new = Struct()
        for number in self.keys() & numbers:
            new.put(number, self.types[number], self[number])
        return new


def read(file: IO[bytes]) -> Struct:
    """Read a struct from a file's position. Damage raises `ValueError` or `IndexError`."""
    struct, number = Struct(), 0
    while header := file.read(1)[0]:
        kind, step = header & 15, header >> 4
        number = number + step if step else _read_value(file, I16)
        struct.put(number, kind, kind == TRUE if kind <= FALSE else _read_value(file, kind))
    return struct


def _read_value(file: IO[bytes], kind: int) -> Any:
    if I16 <= kind <= I64:
        zigzag = _read_varint(file)
        return zigzag >> 1 ^ -(zigzag & 1)
    if kind == STRUCT:
        return read(file)
    if kind in (LIST, SET):
        header = file.read(1)[0]
        count = header >> 4 if header < 0xF0 else _read_varint(file)
        return List(header & 15, [_read_value(file, header & 15) for _ in range(count)])
    size = _read_varint(file) if kind == BINARY else _FIXED_SIZES.get(kind, -1)
    if not 0 <= size <= _MAX_BINARY or len(data := file.read(size)) < size:
        raise ValueError("a header is malformed")
    return data


def _read_varint(file: IO[bytes]) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = file.read(1)[0]
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError("a number is malformed")


def encode(value: Any, kind: int = STRUCT) -> bytes:
    """Return the bytes of a struct, or of a value of another type."""
    if I16 <= kind <= I64:
        return _varint(value << 1 ^ value >> 63)
    if kind == BINARY:
        return _varint(len(value)) + bytes(value)
    if kind in (LIST, SET):
        count = len(value.items)
        header = bytes([min(count, 15) << 4 | value.type]) + _varint(count) * (count >= 15)
        return header + b"".join(encode(item, value.type) for item in value.items)
    if kind != STRUCT:
        return bytes(value)
    parts, last = [], 0
    for number in sorted(value):
        own, step, last = value.types[number], number - last, number
        parts.append(
            bytes([step << 4 | own]) if 0 < step < 16 else bytes([own]) + encode(last, I16)
        )
        if own > FALSE:
            parts.append(encode(value[number], own))
    return b"".join(parts) + b"\0"


def _varint(value: int) -> bytes:
    data = bytearray()
    while value > 127:
        data.append(value & 127 | 128)
        value >>= 7
    return bytes([*data, value])
