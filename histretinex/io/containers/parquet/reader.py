"""List the cells that may be pictures, and the columns that hold pictures in another form."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from histretinex.errors import FileError
from histretinex.io import embedded, formats
from histretinex.io.containers.member import Member
from histretinex.io.containers.parquet import cells, footer
from histretinex.io.containers.parquet.cells import Chunk
from histretinex.io.containers.parquet.footer import ColumnMetaData, FileMetaData, SchemaElement

_PICTURE_WORDS = re.compile(r"image|img|pixel|photo|picture|frame", re.IGNORECASE)
_NOT_PIXELS = re.compile(r"emb|feat|latent|vector|token|hash|mask", re.IGNORECASE)
_MIN_PICTURE_VALUES = 256
_ADVICE = "store each picture's file as a cell of bytes"
_EMBEDDED = f"its pictures are text, of a fixed size, or part of other data; {_ADVICE}"
_DECODED = f"it may hold pictures as numbers; if so, {_ADVICE}"
_PATHS = f"some rows have only a path; enhance those files, or {_ADVICE}"


def members(path: Path, note: Callable[[str], None]) -> Iterator[Member]:
    """Yield the cells, chunk by chunk. A `place` is (row group, column, index in the chunk)."""
    with path.open("rb") as file:
        whole, first_row = footer.read_footer(file), 0
        columns = footer.columns(whole)
        for at, group in enumerate(whole[FileMetaData.ROW_GROUPS].items):
            chunks = [Chunk(file, whole, group, *numbered) for numbered in enumerate(columns)]
            for chunk in chunks:
                if not all(footer.is_sound(file, page) for page in chunk.pages()):
                    raise FileError(
                        f"it is damaged: its column {chunk.column.name} fails its checksum "
                        f"in row group {at}"
                    )
            for number, chunk in enumerate(chunks):
                if chunk.rows and chunk.column.is_bytes:
                    yield from _cells(chunk, (at, number), first_row, _paths_beside(chunk, chunks))
                elif chunk.rows and (cause := _other_pictures(chunk)):
                    yield _column(chunk, cause)
            first_row += group[footer.RowGroup.NUM_ROWS]


def _cells(
    chunk: Chunk, place: tuple[int, int], first_row: int, paths: Chunk | None
) -> Iterator[Member]:
    name, first_cell, empty = chunk.column.name, 0, [np.zeros(0, int)]
    try:
        chunk.batch_rows  # noqa: B018
    except FileError as error:
        yield Member(name, name, None, 0, partial(_refuse, error), True, must_read=True)
        return
    has_pictures = has_embedded = has_large = False
    for batch in chunk.batches():
        array, rows = cells.flatten(batch)
        sizes = _sizes(array)
        if paths:
            empty.append(first_cell + np.flatnonzero(sizes == 0))
        for index in np.flatnonzero(sizes).tolist():
            data, label = array[index].as_py(), f"{name}[{first_row + rows[index]}]"
            if formats.by_content(start := data[: formats.HEADER_SIZE]):
                has_pictures = True
            elif not has_embedded:
                has_embedded = embedded.holds_picture(start)
            has_large |= len(data) >= _MIN_PICTURE_VALUES
            opener = partial(io.BytesIO, data)
            yield Member(name, label, (*place, first_cell + index), len(data), opener, True)
        first_row, first_cell = first_row + batch.num_rows, first_cell + len(array)
    if has_embedded:
        yield _column(chunk, _EMBEDDED)
    elif has_large and not has_pictures and _is_named_as_pictures(name):
        yield _column(chunk, _DECODED)
    elif paths and len(missing := np.concatenate(empty)) and _has_picture_path(paths, missing):
        yield _column(chunk, _PATHS)


def _column(chunk: Chunk, cause: str) -> Member:
    return Member(chunk.column.name, chunk.column.name, None, 0, io.BytesIO, True, cause)


def _refuse(error: FileError) -> IO[bytes]:
    raise error


def _sizes(array: Any) -> Any:
    """Return the length of each cell in an array of bytes. A null has none."""
    if not len(array):
        return np.zeros(0, int)
    return np.diff(np.frombuffer(array.buffers()[1], np.int32, len(array) + 1, 4 * array.offset))


def _paths_beside(chunk: Chunk, chunks: list[Chunk]) -> Chunk | None:
    """Find the "path" field that belongs to the "bytes" of one of Hugging Face's Images."""
    if chunk.column.nodes[-1][SchemaElement.NAME] != b"bytes":
        return None
    wanted = f"{chunk.column.name}/path", footer.BYTE_ARRAY
    return next((one for one in chunks if (one.column.name, one.column.type) == wanted), None)


def _has_picture_path(paths: Chunk, indices: Any) -> bool:
    first = 0
    for batch in paths.batches():
        array = cells.flatten(batch)[0]
        for index in indices[(indices >= first) & (indices < first + len(array))].tolist():
            text = (array[index - first].as_py() or b"").decode(errors="replace")
            if formats.by_suffix(Path(text.partition("?")[0]).suffix):
                return True
        first += len(array)
    return False


def _other_pictures(chunk: Chunk) -> str:
    """Say why a column that is not of plain bytes seems to hold pictures, if it does."""
    column = chunk.column
    if column.type not in (footer.BYTE_ARRAY, footer.FIXED_LEN_BYTE_ARRAY):
        suspect = column.is_eight_bit or _is_named_as_pictures(column.name)
        suspect &= not _NOT_PIXELS.search(column.name)
        return _DECODED if suspect and chunk.values_per_row >= _MIN_PICTURE_VALUES else ""
    width = column.nodes[-1].get(SchemaElement.TYPE_LENGTH, 0)
    if column.type == footer.FIXED_LEN_BYTE_ARRAY and width < 64:
        return ""
    try:
        chunk.batch_rows  # noqa: B018
    except FileError:
        return ""
    if chunk.meta[ColumnMetaData.NUM_VALUES]:
        for batch in chunk.batches():
            content = cells.flatten(batch)[0].buffers()[-1]
            if content and embedded.holds_picture(content.to_pybytes()):
                return _EMBEDDED
    return _DECODED if width >= _MIN_PICTURE_VALUES and _is_named_as_pictures(column.name) else ""


def _is_named_as_pictures(name: str) -> bool:
    return bool(_PICTURE_WORDS.search(name)) and not _NOT_PIXELS.search(name)
