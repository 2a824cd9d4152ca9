"""Decode and encode the cells of one column chunk, with pyarrow.

pyarrow is shown a footer with that column alone and without its logical types. So it meets only
structs, lists and bytes, whatever the table holds, and what it writes fits the file's own schema.
"""

import io
from collections.abc import Iterator
from functools import cached_property
from typing import IO, Any

import numpy as np
import pyarrow as pa  # type: ignore[import-untyped,unused-ignore]
import pyarrow.parquet as pq  # type: ignore[import-untyped,unused-ignore]

from histretinex.errors import FileError
from histretinex.io.containers.member import MAX_BYTES
from histretinex.io.containers.parquet import footer, thrift
from histretinex.io.containers.parquet.footer import (
    Column,
    ColumnChunk,
    ColumnMetaData,
    FileMetaData,
    Page,
    RowGroup,
    SchemaElement,
)
from histretinex.io.containers.parquet.thrift import List, Struct

_BATCH_BYTES, _BATCH_ROWS = 8 << 20, 1 << 14
# A page is unpacked whole. One of pictures may be large, but then it is large in the file too.
_MAX_PAGE_BYTES, _MAX_PAGE_RATIO = 256 << 20, 20
_CODECS = {0: "none", 1: "snappy", 2: "gzip", 4: "brotli", 5: "lz4", 6: "zstd", 7: "lz4"}
_UNPACKERS = {1: "snappy", 2: "gzip", 4: "brotli", 6: "zstd", 7: "lz4_raw"}
_FROM_DICTIONARY, _SHARING_PREFIXES = (2, 8), 7  # encodings


class Chunk:
    """The cells of one column in one row group."""

    def __init__(
        self, file: IO[bytes], whole: Struct, group: Struct, number: int, column: Column
    ) -> None:
        self.column, self.rows = column, group[RowGroup.NUM_ROWS]
        self.entry = group[RowGroup.COLUMNS].items[number]
        self.meta = self.entry[ColumnChunk.META_DATA]
        self.values_per_row = self.meta[ColumnMetaData.NUM_VALUES] / max(self.rows, 1)
        self.file, self._whole, self._group = file, whole, group

    def pages(self) -> Iterator[Page]:
        """Yield the pages."""
        return footer.pages(self.file, self.entry)

    @cached_property
    def batch_rows(self) -> int:
        """How many rows to decode at once. Raises `FileError` if even one is too much."""
        widest = entry = mean_entry = 1.0
        for page in self.pages():
            size = page.unpacked_size
            if size > max(_MAX_PAGE_BYTES, _MAX_PAGE_RATIO * (page.end - page.start)):
                raise FileError(f"a page of it unpacks to {size:,} bytes; write smaller pages")
            if page.is_dictionary:
                entry, mean_entry = self._largest_entry(page), size / max(page.values, 1)
            elif page.encoding in _FROM_DICTIONARY:
                widest = max(widest, entry)
            elif page.encoding == _SHARING_PREFIXES:  # each cell may be as large as the page
                widest = max(widest, size / min(max(page.values, 1), 8))
            else:
                widest = max(widest, size / max(page.values, 1))
        if (size := round(max(mean_entry, 4) * self.values_per_row)) > MAX_BYTES:
            raise FileError(f"a row of it unpacks to {size:,} bytes; write shorter lists")
        row_bytes = max(widest, 4) * max(self.values_per_row, 1)
        return max(min(int(_BATCH_BYTES / row_bytes), _BATCH_ROWS), 1)

    def _largest_entry(self, page: Page) -> float:
        """Return the size of a dictionary's largest cell, or else a bound on it."""
        codec, size = self.meta[ColumnMetaData.CODEC], page.unpacked_size
        if self.column.type == footer.FIXED_LEN_BYTE_ARRAY:
            return size / max(page.values, 1)
        if codec and codec not in _UNPACKERS:
            return size
        if size > _BATCH_BYTES:  # too large to unpack twice
            return size / min(max(page.values, 1), 8)
        self.file.seek(page.start)
        data = self.file.read(page.end - page.start)
        if codec:
            data = pa.decompress(data, size, _UNPACKERS[codec], asbytes=True)
        start = largest = 0
        while start < len(data):
            length = 4 + int.from_bytes(data[start : start + 4], "little")
            start, largest = start + length, max(largest, length)
        return largest

    def batches(self) -> Iterator[Any]:
        """Yield the column as record batches of a few rows each, nested as the schema has it."""
        metadata = pq.read_metadata(io.BytesIO(footer.MAGIC + footer.encode_footer(self._alone())))
        options = {"metadata": metadata, "buffer_size": 1 << 20, "pre_buffer": False}
        with pq.ParquetFile(self.file.name, **options) as file:
            yield from file.iter_batches(self.batch_rows, use_threads=False)

    def _alone(self) -> Struct:
        """Return the footer of a table that has this chunk alone."""
        root = Struct().put(SchemaElement.NAME, thrift.BINARY, b"table")
        leaf = self.column.nodes[-1].only(
            SchemaElement.TYPE, SchemaElement.TYPE_LENGTH, SchemaElement.REPETITION
        )
        groups = [node.only(SchemaElement.REPETITION) for node in self.column.nodes[:-1]]
        for group in (root, *groups):
            group.put(SchemaElement.NUM_CHILDREN, thrift.I32, 1)
        for node in (*groups, leaf):
            node.put(SchemaElement.NAME, thrift.BINARY, b"cells")
        entry = self.entry.only(ColumnChunk.FILE_OFFSET, ColumnChunk.META_DATA)
        entry[ColumnChunk.META_DATA] = self.meta.only(*range(1, ColumnMetaData.STATISTICS))
        group = self._group.only(RowGroup.TOTAL_BYTE_SIZE, RowGroup.NUM_ROWS)
        group.put(RowGroup.COLUMNS, thrift.LIST, List(thrift.STRUCT, [entry]))
        alone = self._whole.only(FileMetaData.VERSION, FileMetaData.CREATED_BY)
        alone.put(FileMetaData.SCHEMA, thrift.LIST, List(thrift.STRUCT, [root, *groups, leaf]))
        alone.put(FileMetaData.NUM_ROWS, thrift.I64, self.rows)
        return alone.put(FileMetaData.ROW_GROUPS, thrift.LIST, List(thrift.STRUCT, [group]))

    def encode(self, batch: Any) -> IO[bytes]:
        """Return a Parquet file of one batch, whose pages can be joined to those of the next."""
        pq.write_table(
            pa.Table.from_batches([batch]),
            file := io.BytesIO(),
            row_group_size=batch.num_rows,
            compression=_CODECS[self.meta[ColumnMetaData.CODEC]],
            use_dictionary=False,
            write_statistics=False,
            write_page_index=True,
            write_page_checksum=True,
            store_schema=False,
        )
        return file


def flatten(batch: Any) -> tuple[Any, Any]:
    """Return the innermost array of a batch, and the row that each of its cells is in."""
    array, rows = batch.column(0), np.arange(batch.num_rows)
    while array.type.num_fields:
        if pa.types.is_struct(array.type):
            array = array.field(0)
        else:
            offsets = np.frombuffer(array.buffers()[1], np.int32, len(array) + 1)
            array, rows = array.values, np.repeat(rows, np.diff(offsets))
    return array, rows


def with_cells(batch: Any, changes: dict[int, bytes]) -> Any:
    """Replace some cells of a batch, by their index in what `flatten` gives."""
    levels = [batch.column(0)]
    while levels[-1].type.num_fields:
        outer = levels[-1]
        levels.append(outer.field(0) if pa.types.is_struct(outer.type) else outer.values)
    cells = [changes.get(index) or cell.as_py() for index, cell in enumerate(levels.pop())]
    array = pa.array(cells, pa.binary())
    for outer in reversed(levels):
        own = outer.buffers()[: outer.type.num_buffers]
        array = pa.Array.from_buffers(outer.type, len(outer), own, children=[array])
    return pa.RecordBatch.from_arrays([array], schema=batch.schema)
