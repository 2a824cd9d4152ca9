"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs does not expose."""

from dataclasses import dataclass, field

from histretinex.errors import FileError

SRGB = 13
_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}
_ALPHA, _GREY, _CUSTOM = 0, 1, 2
_EXTRAS = {1: "depth", 2: "spot colour", 3: "selection", 4: "black ink", 5: "sensor", 6: "thermal"}
_LONGEST = 1 << 12


@dataclass
class StreamHeader:
    """Size and colour encoding. `primaries` and `transfer` are numbered as in ITU-T H.273.

    `places` has the bit offset of each field that `patched` can change.
    """

    width: int = 0
    height: int = 0
    bits: int = 8
    premultiplied: bool = False
    xyb: bool = True
    icc: bool = False
    custom: bool = False
    primaries: int = 1
    transfer: int = SRGB
    gamma: float | None = None
    places: dict[str, int] = field(default_factory=dict)


class _Bits:
    """Reads bit fields, least significant first, from after the signature of two bytes."""

    def __init__(self, data: bytes) -> None:
        self._value, self._size, self.at = int.from_bytes(data, "little"), 8 * len(data), 16

    def take(self, count: int = 1) -> int:
        self.at += count
        if self.at > self._size:
            raise FileError("it is truncated or damaged: the JPEG XL header ends early")
        return self._value >> (self.at - count) & ((1 << count) - 1)

    def choice(self, *ways: tuple[int, int]) -> int:
        """Read a number that is coded in one of four ways, each a base and a count of bits."""
        base, count = ways[self.take(2)]
        return base + self.take(count)

    def enum(self) -> int:
        return self.choice((0, 0), (1, 0), (2, 4), (18, 6))


def read_header(stream: bytes) -> StreamHeader:
    """Parse the header, and refuse what imagecodecs would give only a part of."""
    bits = _Bits(stream[:_LONGEST])
    header = StreamHeader(*_size(bits))
    if bits.take():  # all is as by default
        return header
    if bits.take():
        bits.take(3)  # the orientation, which the decoder applies
        if bits.take():
            _size(bits)
        if bits.take():
            _skip_preview(bits)
        if bits.take():
            raise FileError(
                "it is an animated JPEG XL, whose timing imagecodecs does not give; "
                "convert it to APNG first, as djxl does"
            )
    header.places["depth"] = bits.at + 1
    header.bits = _depth(bits)
    bits.take()
    for index in range(bits.choice((0, 0), (1, 0), (2, 4), (1, 12))):
        header.premultiplied = _alpha_is_premultiplied(bits, index)
    header.xyb = bool(bits.take())
    if not bits.take():
        _colour(bits, header)
    return header


def patched(stream: bytes, place: int, count: int, value: int) -> bytes:
    """Overwrite a field of the header with a value of the same width."""
    start = stream[:_LONGEST]
    whole = int.from_bytes(start, "little") & ~((1 << count) - 1 << place) | value << place
    return whole.to_bytes(len(start), "little") + stream[_LONGEST:]


def _size(bits: _Bits) -> tuple[int, int]:
    small = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if small else bits.choice((1, 9), (1, 13), (1, 18), (1, 30))

    height, ratio = side(), _RATIOS.get(bits.take(3))
    return height * ratio[0] // ratio[1] if ratio else side(), height


def _skip_preview(bits: _Bits) -> None:
    ways = ((0, 0), (0, 0), (0, 5), (0, 9)) if bits.take() else ((0, 6), (0, 8), (0, 10), (0, 12))
    bits.choice(*ways)
    if not bits.take(3):
        bits.choice(*ways)


def _depth(bits: _Bits) -> int:
    if not bits.take():
        return bits.choice((8, 0), (10, 0), (12, 0), (1, 6))
    depth = bits.choice((32, 0), (16, 0), (24, 0), (1, 6))
    bits.take(4)
    return depth


def _alpha_is_premultiplied(bits: _Bits, index: int) -> bool:
    usual = bits.take()
    kind = _ALPHA if usual else bits.enum()
    if kind != _ALPHA or index:
        raise FileError(
            f"it is a JPEG XL with a {_EXTRAS.get(kind, 'further')} channel; "
            "convert it to grey or RGB, with or without alpha"
        )
    if usual:
        return False
    _depth(bits)
    bits.choice((0, 0), (3, 0), (4, 0), (1, 3))
    bits.take(8 * bits.choice((0, 0), (0, 4), (16, 5), (48, 10)))  # its name
    return bool(bits.take())


def _colour(bits: _Bits, header: StreamHeader) -> None:
    header.icc, space = bool(bits.take()), bits.enum()
    if header.icc:
        return
    if space > _GREY:
        raise FileError("it is a JPEG XL in neither grey nor RGB; convert it to PNG first")
    white = bits.enum()
    _skip_points(bits, white == _CUSTOM)
    if space != _GREY:
        primaries = bits.enum()
        _skip_points(bits, 3 * (primaries == _CUSTOM))
        header.primaries = 12 if primaries == 11 else primaries  # here P3 has any white
    header.custom = white != 1 or header.primaries == _CUSTOM
    if bits.take():
        header.gamma = 1e7 / max(bits.take(24), 1)
    else:
        header.places["transfer"] = bits.at + 2
        header.transfer = bits.enum()


def _skip_points(bits: _Bits, count: int) -> None:
    for _ in range(2 * count):
        bits.choice((0, 19), (0, 19), (0, 20), (0, 21))
