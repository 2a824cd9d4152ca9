"""The formats: how each is recognised, and what each can hold."""

import re
from dataclasses import dataclass
from pathlib import Path

from histretinex.errors import FileError
from histretinex.io.disks import open_regular

HEADER_SIZE = 4096
MAX_PIXELS = 500_000_000


@dataclass(frozen=True)
class Format:
    """A file format. Its reader and writer are in `codecs.<name>`.

    Attributes
    ----------
    suffixes : str
        Its extensions, the usual one first, separated by spaces.
    holds : str
        What it can store beyond one 8-bit RGB picture, separated by spaces.
    """

    name: str
    suffixes: str
    holds: str = ""
    writable: bool = True

    @property
    def suffix(self) -> str:
        """The usual extension."""
        return self.suffixes.split()[0]

    def can_hold(self, feature: str) -> bool:
        """Say whether a feature survives in this format."""
        return feature in self.holds.split()


FORMATS = {
    entry.name: entry
    for entry in (
        Format("jpeg", ".jpg .jpeg .jpe .jfif .mpo", "grey cmyk icc exif xmp dpi"),
        Format("png", ".png .apng", "grey 16-bit alpha animation icc exif xmp dpi"),
        Format("tiff", ".tif .tiff", "grey 16-bit float cmyk alpha pages icc exif xmp dpi"),
        Format("webp", ".webp", "alpha animation icc exif xmp"),
        Format("avif", ".avif .avifs", "grey 16-bit alpha animation icc exif xmp"),
        Format("jxl", ".jxl", "grey 16-bit float alpha icc exif xmp"),
        Format("gif", ".gif", "alpha animation"),
        Format("bmp", ".bmp .dib", "grey alpha dpi"),
        Format("pnm", ".pnm .ppm .pgm .pbm", "grey 16-bit"),
        Format("heic", ".heic .heif .hif", writable=False),
        Format(
            "raw",
            ".dng .cr2 .cr3 .crw .nef .nrw .arw .srf .sr2 .raf .orf .rw2 .rwl .pef .srw .3fr "
            ".erf .iiq .kdc .dcr .mef .mos .mrw",
            writable=False,
        ),
    )
}
WRITABLE = [name for name, entry in FORMATS.items() if entry.writable]
_BY_SUFFIX = {suffix: entry for entry in FORMATS.values() for suffix in entry.suffixes.split()}

_SIGNATURES = {
    "jpeg": rb"\xff\xd8\xff",
    "png": rb"\x89PNG\r\n\x1a\n",
    "raw": rb"II\*\0.{4}CR\x02|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|.{4}ftypcrx |.{6}HEAPCCDR|\0MRM",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "webp": rb"RIFF.{4}WEBP",
    "jxl": rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
    "gif": rb"GIF8[79]a",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "pnm": rb"P[1-6]\s+(?:#|\d+\s+[#\d])",
}
_SIGNATURE = re.compile(
    b"|".join(b"(?P<%b>%b)" % (name.encode(), rule) for name, rule in _SIGNATURES.items()),
    re.DOTALL,
)
_BRANDS = {
    "avif": {b"avif", b"avis"},
    "heic": {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"},
}


def check_pixel_limit(subject: str, pixels: int, max_pixels: int) -> None:
    """Raise `FileError` if a picture or a frame has more than `max_pixels`."""
    if pixels > max_pixels:
        raise FileError(
            f"{subject} has {pixels:,} pixels, more than the limit of {max_pixels:,}; "
            "raise --max-pixels if it is genuine"
        )


def read_header(path: Path) -> bytes:
    """Read enough of a file to tell its format."""
    with open_regular(path) as file:
        return file.read(HEADER_SIZE)


def by_suffix(suffix: str) -> Format | None:
    """Find the format that an extension, in any case, stands for."""
    return _BY_SUFFIX.get(suffix.lower())


def writable_format(name: str) -> Format:
    """Find the format with this name or extension, in any case."""
    found = FORMATS.get(name.lower()) or by_suffix("." + name.removeprefix("."))
    if found is None or not found.writable:
        raise ValueError(f"pictures cannot be written as {name!r}; use {', '.join(WRITABLE)}")
    return found


def by_content(header: bytes, suffix: str = "") -> Format | None:
    """Tell the format from the first bytes.

    The extension matters only for RAW files, most of which begin exactly as a TIFF does.
    """
    if match := _SIGNATURE.match(header):
        if match.lastgroup == "tiff" and by_suffix(suffix) is FORMATS["raw"]:
            return FORMATS["raw"]
        return FORMATS[str(match.lastgroup)]
    if header[4:8] == b"ftyp":
        brands = set(re.findall(b"....", header[8 : int.from_bytes(header[:4])], re.DOTALL))
        return next((FORMATS[name] for name, known in _BRANDS.items() if brands & known), None)
    return None
