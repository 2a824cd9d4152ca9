"""A Parquet file's structure: its footer, its columns, and the pages of each column chunk.

The classes of numbers name the fields that we use of the structs in Apache's parquet.thrift.
"""

import io
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from histretinex.errors import FileError
from histretinex.io.containers.member import Section
from histretinex.io.containers.parquet import thrift
from histretinex.io.containers.parquet.thrift import Struct

MAGIC = b"PAR1"
BYTE_ARRAY, FIXED_LEN_BYTE_ARRAY = 6, 7
_MAP_OR_LIST = (1, 2, 3)  # as converted types
_EIGHT_BITS = (11, 15)


class FileMetaData:
    VERSION, SCHEMA, NUM_ROWS, ROW_GROUPS, CREATED_BY, ENCRYPTION = 1, 2, 3, 4, 6, 8


class SchemaElement:
    TYPE, TYPE_LENGTH, REPETITION, NAME, NUM_CHILDREN, CONVERTED_TYPE = range(1, 7)
    LOGICAL_TYPE = 10


class RowGroup:
    COLUMNS, TOTAL_BYTE_SIZE, NUM_ROWS, SORTING_COLUMNS, FILE_OFFSET, COMPRESSED_SIZE = range(1, 7)


class ColumnChunk:
    FILE_PATH, FILE_OFFSET, META_DATA, OFFSET_INDEX, OFFSET_INDEX_LENGTH = range(1, 6)
    COLUMN_INDEX, COLUMN_INDEX_LENGTH = 6, 7


class ColumnMetaData:
    TYPE, ENCODINGS, PATH, CODEC, NUM_VALUES, UNCOMPRESSED_SIZE, COMPRESSED_SIZE = range(1, 8)
    KEY_VALUES, DATA_PAGE, INDEX_PAGE, DICTIONARY_PAGE, STATISTICS = range(8, 13)
    BLOOM_FILTER, BLOOM_FILTER_LENGTH = 14, 15


class PageHeader:
    UNCOMPRESSED_SIZE, COMPRESSED_SIZE, CRC, DATA, DICTIONARY, DATA_V2 = 2, 3, 4, 5, 7, 8


class Column(NamedTuple):
    """A leaf of the schema. `nodes` leads to it from the table's own column, through any groups."""

    name: str  # "column/field", without the levels that only make up a list or a map
    nodes: tuple[Struct, ...]

    @property
    def type(self) -> int:
        """The physical type."""
        return int(self.nodes[-1][SchemaElement.TYPE])

    @property
    def is_bytes(self) -> bool:
        """Whether the cells are bytes of any length, and not text, decimals or shapes."""
        annotations = {SchemaElement.CONVERTED_TYPE, SchemaElement.LOGICAL_TYPE}
        return self.type == BYTE_ARRAY and not annotations & self.nodes[-1].keys()

    @property
    def is_eight_bit(self) -> bool:
        """Whether the cells are 8-bit integers."""
        return self.nodes[-1].get(SchemaElement.CONVERTED_TYPE) in _EIGHT_BITS


class Page(NamedTuple):
    """A page of a column chunk. Its content lies from `start` to `end` in the file."""

    start: int
    end: int
    unpacked_size: int
    values: int
    encoding: int | None  # None for a page that is not of data
    is_dictionary: bool
    crc: int | None


def read_footer(file: IO[bytes]) -> Struct:
    """Read the `FileMetaData` at a file's end."""
    end = file.seek(max(file.seek(0, io.SEEK_END) - 8, 0))
    size, magic = int.from_bytes(file.read(4), "little"), file.read()
    if magic != b"PARE":
        if magic != MAGIC or size > end:
            raise FileError("it is damaged, or no Parquet file: its footer is missing")
        file.seek(end - size)
        footer = thrift.read(io.BytesIO(file.read(size)))
        if FileMetaData.ENCRYPTION not in footer:
            return footer
    raise FileError("it is encrypted; decrypt it first")


def encode_footer(footer: Struct) -> bytes:
    """Return the end of a file."""
    data = thrift.encode(footer)
    return data + len(data).to_bytes(4, "little") + MAGIC


def columns(footer: Struct) -> list[Column]:
    """List the leaves of the schema, in the order of a row group's chunks."""
    nodes = iter(footer[FileMetaData.SCHEMA].items)

    def below(group: Struct, above: tuple[Struct, ...]) -> Iterator[Column]:
        for _ in range(group.get(SchemaElement.NUM_CHILDREN, 0)):
            path = (*above, node := next(nodes))
            if node.get(SchemaElement.NUM_CHILDREN) or SchemaElement.TYPE not in node:
                yield from below(node, path)
            else:
                yield Column(_name(path), path)

    return list(below(next(nodes), ()))


def _name(nodes: tuple[Struct, ...]) -> str:
    """Join the nodes' names, but for the repeated group in a list or a map, and a list's item."""
    names, in_collection, is_item = [], False, False
    for node in nodes:
        name = node[SchemaElement.NAME].decode(errors="replace")
        if in_collection:
            # In a map, and in the old form of a list, this group's children are real fields.
            has_fields = node.get(SchemaElement.NUM_CHILDREN) != 1
            is_item = not (has_fields or name == "array" or name.endswith("_tuple"))
            in_collection = False
            continue
        if not is_item:
            names.append(name)
        in_collection, is_item = node.get(SchemaElement.CONVERTED_TYPE) in _MAP_OR_LIST, False
    # Hugging Face's Image is a struct of "bytes" and "path", which goes by its own name.
    return "/".join(names[:-1] if names[1:] and names[-1] == "bytes" else names)


def chunk_start(chunk: Struct) -> int:
    """Return the offset of a column chunk's first page. Some writers give 0 for a missing one."""
    meta = chunk[ColumnChunk.META_DATA]
    offsets = meta[ColumnMetaData.DATA_PAGE], meta.get(ColumnMetaData.DICTIONARY_PAGE, 0)
    return int(min(filter(None, offsets), default=0))


def pages(file: IO[bytes], chunk: Struct) -> Iterator[Page]:
    """Yield a column chunk's pages. The file's position may be moved in between."""
    if chunk.get(ColumnChunk.FILE_PATH):
        raise FileError("it is a summary of other Parquet files; name those instead")
    meta, start = chunk[ColumnChunk.META_DATA], chunk_start(chunk)
    end, missing = start + meta[ColumnMetaData.COMPRESSED_SIZE], meta[ColumnMetaData.NUM_VALUES]
    while start < end or missing > 0:  # early writers left a page's header out of the size
        file.seek(start)
        header = thrift.read(file)
        first, second = header.get(PageHeader.DATA), header.get(PageHeader.DATA_V2)
        values = (first or second or header.get(PageHeader.DICTIONARY) or {1: 0})[1]
        encoding = first[2] if first else second[4] if second else None
        if (size := header[PageHeader.COMPRESSED_SIZE]) < 0:
            raise ValueError("a page has a negative size")
        start, missing = file.tell() + size, missing - values * (encoding is not None)
        unpacked, crc = header[PageHeader.UNCOMPRESSED_SIZE], header.get(PageHeader.CRC)
        yield Page(
            start - size, start, unpacked, values, encoding, PageHeader.DICTIONARY in header, crc
        )


def is_sound(file: IO[bytes], page: Page) -> bool:
    """Test a page's checksum, if it has one."""
    if page.crc is None:
        return True
    file.seek(page.start)
    content, crc = Section(file, page.end - page.start), 0
    while block := content.read(1 << 20):
        crc = zlib.crc32(block, crc)
    return crc == page.crc & 0xFFFF_FFFF
