"""Copy a Parquet file chunk by chunk, with some cells replaced."""

from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import IO

from histretinex.io.containers.member import Replacement, copy_bytes
from histretinex.io.containers.parquet import cells, footer, thrift
from histretinex.io.containers.parquet.cells import Chunk
from histretinex.io.containers.parquet.footer import (
    ColumnChunk,
    ColumnMetaData,
    FileMetaData,
    RowGroup,
)
from histretinex.io.containers.parquet.thrift import List, Struct

_PAGE_LOCATIONS, _OFFSET, _FIRST_ROW = 1, 1, 3  # in an OffsetIndex, and in each PageLocation
_NULL_COUNT = 3  # in Statistics
_COLUMN_NUMBER = 1  # in a SortingColumn
_BITSET_SIZE = 1  # in a BloomFilterHeader
_PAGE_OFFSETS = ColumnMetaData.DATA_PAGE, ColumnMetaData.INDEX_PAGE, ColumnMetaData.DICTIONARY_PAGE
_TOTALS = (
    ColumnMetaData.NUM_VALUES,
    ColumnMetaData.UNCOMPRESSED_SIZE,
    ColumnMetaData.COMPRESSED_SIZE,
)


def rewrite(path: Path, target: Path, replacements: Iterator[Replacement]) -> None:
    """Copy the table, with the same row groups, schema and metadata."""
    with path.open("rb") as source, target.open("wb") as file:
        _Writer(source, file, replacements).write()


class _Writer:
    """Writes the chunks, then the indexes and filters, and then the footer with new offsets."""

    def __init__(
        self, source: IO[bytes], file: IO[bytes], replacements: Iterator[Replacement]
    ) -> None:
        self._source, self._file, self._replacements = source, file, replacements
        self._coming = next(replacements, None)  # first, so that `members` has checked the file
        self._offset_indexes: list[tuple[Struct, bytes]] = []

    def write(self) -> None:
        whole = footer.read_footer(self._source)
        columns, groups = footer.columns(whole), whole[FileMetaData.ROW_GROUPS].items
        self._file.write(footer.MAGIC)
        for at, group in enumerate(groups):
            start, changed = self._file.tell(), set()
            for number, column in enumerate(columns):
                chunk = Chunk(self._source, whole, group, number, column)
                size = chunk.meta[ColumnMetaData.UNCOMPRESSED_SIZE]
                if self._coming and self._coming.place[:2] == (at, number):
                    changed.add(number)
                    self._encode(chunk, (at, number))
                else:
                    self._copy(chunk)
                meta = chunk.entry[ColumnChunk.META_DATA]
                group[RowGroup.TOTAL_BYTE_SIZE] += meta[ColumnMetaData.UNCOMPRESSED_SIZE] - size
            group.put(RowGroup.FILE_OFFSET, thrift.I64, start)
            group.put(RowGroup.COMPRESSED_SIZE, thrift.I64, self._file.tell() - start)
            _drop_sorting(group, changed)
        self._write_indexes([entry for group in groups for entry in group[RowGroup.COLUMNS].items])
        self._file.write(footer.encode_footer(whole))

    def _copy(self, chunk: Chunk) -> None:
        start = footer.chunk_start(chunk.entry)
        end, shift = (
            max((page.end for page in chunk.pages()), default=start),
            self._file.tell() - start,
        )
        self._source.seek(start)
        copy_bytes(self._source, self._file, end - start)
        for field in _PAGE_OFFSETS:
            if chunk.meta.get(field):
                chunk.meta[field] += shift
        if chunk.entry.get(ColumnChunk.FILE_OFFSET):
            chunk.entry[ColumnChunk.FILE_OFFSET] = start + shift
        if chunk.entry.get(ColumnChunk.OFFSET_INDEX):
            index = _offset_index(self._source, chunk.entry, shift, 0)
            self._offset_indexes.append((chunk.entry, thrift.encode(index)))

    def _encode(self, chunk: Chunk, place: tuple[int, int]) -> None:
        """Encode a chunk again, a batch at a time. What described its old cells is left out."""
        meta = chunk.meta.only(*range(1, ColumnMetaData.DATA_PAGE + 1))
        meta.update(dict.fromkeys(_TOTALS, 0) | {ColumnMetaData.DATA_PAGE: self._file.tell()})
        if _NULL_COUNT in (statistics := chunk.meta.get(ColumnMetaData.STATISTICS, ())):
            meta.put(ColumnMetaData.STATISTICS, thrift.STRUCT, statistics.only(_NULL_COUNT))
        locations, first_cell, first_row = [], 0, 0
        for batch in chunk.batches():
            changes, end = {}, first_cell + len(cells.flatten(batch)[0])
            while self._coming and self._coming.place < (*place, end):
                changes[self._coming.place[2] - first_cell] = self._coming.data
                self._coming = next(self._replacements, None)
            part = chunk.encode(cells.with_cells(batch, changes) if changes else batch)
            (group,) = footer.read_footer(part)[FileMetaData.ROW_GROUPS].items
            (entry,) = group[RowGroup.COLUMNS].items
            start, made = footer.chunk_start(entry), entry[ColumnChunk.META_DATA]
            index = _offset_index(part, entry, self._file.tell() - start, first_row)
            locations += index[_PAGE_LOCATIONS].items
            part.seek(start)
            copy_bytes(part, self._file, made[ColumnMetaData.COMPRESSED_SIZE])
            meta.update({field: meta[field] + made[field] for field in _TOTALS})
            meta.update(made.only(ColumnMetaData.ENCODINGS, ColumnMetaData.CODEC))
            first_cell, first_row = end, first_row + batch.num_rows
        if meta[ColumnMetaData.NUM_VALUES] != chunk.meta[ColumnMetaData.NUM_VALUES]:
            raise ValueError(f"it is damaged: its column {chunk.column.name} lacks some cells")
        if chunk.entry.get(ColumnChunk.OFFSET_INDEX):
            index = Struct().put(_PAGE_LOCATIONS, thrift.LIST, List(thrift.STRUCT, locations))
            self._offset_indexes.append((chunk.entry, thrift.encode(index)))
        chunk.entry[ColumnChunk.META_DATA] = meta
        if chunk.entry.get(ColumnChunk.FILE_OFFSET):
            chunk.entry[ColumnChunk.FILE_OFFSET] = meta[ColumnMetaData.DATA_PAGE]
        for field in ColumnChunk.COLUMN_INDEX, ColumnChunk.COLUMN_INDEX_LENGTH:
            chunk.entry.pop(field, None)

    def _write_indexes(self, entries: list[Struct]) -> None:
        for meta in (entry[ColumnChunk.META_DATA] for entry in entries):
            if start := meta.get(ColumnMetaData.BLOOM_FILTER):
                self._source.seek(start)
                size = thrift.read(self._source)[_BITSET_SIZE] + self._source.tell() - start
                meta[ColumnMetaData.BLOOM_FILTER] = self._move(start, size)
        for entry in entries:
            if start := entry.get(ColumnChunk.COLUMN_INDEX):
                size = entry[ColumnChunk.COLUMN_INDEX_LENGTH]
                entry[ColumnChunk.COLUMN_INDEX] = self._move(start, size)
        for entry, index in self._offset_indexes:
            entry[ColumnChunk.OFFSET_INDEX] = self._file.tell()
            entry.put(ColumnChunk.OFFSET_INDEX_LENGTH, thrift.I32, self._file.write(index))

    def _move(self, start: int, size: int) -> int:
        """Copy some bytes of the source, and return their new offset."""
        self._source.seek(start)
        copy_bytes(self._source, self._file, size)
        return self._file.tell() - size


def _offset_index(file: IO[bytes], entry: Struct, shift: int, first_row: int) -> Struct:
    """Read the list of a chunk's pages, and add to their offsets and their rows."""
    file.seek(entry[ColumnChunk.OFFSET_INDEX])
    index = thrift.read(file)
    for location in index[_PAGE_LOCATIONS].items:
        location[_OFFSET] += shift
        location[_FIRST_ROW] += first_row
    return index


def _drop_sorting(group: Struct, changed: set[int]) -> None:
    """Rows are no longer sorted by a column that changed, nor by those that broke its ties."""
    if order := group.get(RowGroup.SORTING_COLUMNS):
        order.items[:] = takewhile(lambda key: key[_COLUMN_NUMBER] not in changed, order.items[:])
