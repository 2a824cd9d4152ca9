"""Parquet. Every cell of bytes is a member, also within structs, lists and maps."""

import io
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa  # type: ignore[import-untyped,unused-ignore]
import pyarrow.parquet as pq  # type: ignore[import-untyped,unused-ignore]

from histretinex.io.containers.member import Member, Replacement, check_unpacked

_GROUP_BYTES = 8 << 20  # a larger row group is read, and written, in parts
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "LZ4_HADOOP": "LZ4"}
_BYTES = (pa.binary(), pa.large_binary(), pa.binary_view())
_Change = Callable[[str, Any, Any], Any]


def members(path: Path) -> Iterator[Member]:
    """Yield the cells row by row within each column of a part. A `place` is (part, leaf, index)."""
    first_row = 0
    for part, batch in enumerate(_parts(path)):
        leaves: list[tuple[str, Any, Any]] = []
        _map_leaves(batch, lambda *leaf, found=leaves: found.append(leaf))
        for leaf, (name, cells, rows) in enumerate(leaves):
            for index, cell in enumerate(cells):
                if data := cell.as_py():
                    label = f"{name}[{first_row + rows[index]}]"
                    opener = partial(io.BytesIO, data)
                    yield Member(name, label, (part, leaf, index), len(data), opener)
        first_row += batch.num_rows


def rewrite(path: Path, target: Path, replacements: Iterator[Replacement]) -> None:
    """Copy the table with its schema, its metadata, and each column's compression."""
    coming = next(replacements, None)
    with pq.ParquetFile(path) as old:
        schema, layout = old.schema_arrow, _layout(old.metadata)
    with pq.ParquetWriter(target, schema, **layout) as new:
        for part, batch in enumerate(_parts(path)):
            changes: dict[int, dict[int, bytes]] = defaultdict(dict)
            while coming and coming.place[0] == part:
                changes[coming.place[1]][coming.place[2]] = coming.data
                coming = next(replacements, None)
            new.write_batch(_changed(batch, changes), row_group_size=batch.num_rows)


def _changed(batch: Any, changes: dict[int, dict[int, bytes]]) -> Any:
    leaf = -1

    def replace(_: str, cells: Any, __: Any) -> Any:
        nonlocal leaf
        if not (new := changes.get(leaf := leaf + 1)):
            return None
        return pa.array([new.get(i) or cell.as_py() for i, cell in enumerate(cells)], cells.type)

    return _map_leaves(batch, replace)


def _parts(path: Path) -> Iterator[Any]:
    with pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
        for number in range(file.num_row_groups):
            group = file.metadata.row_group(number)
            columns = [group.column(at) for at in range(group.num_columns)]
            for column in columns:
                mean = column.total_uncompressed_size // max(column.num_values, 1)
                check_unpacked(column.path_in_schema, mean)
            size = sum(column.total_uncompressed_size for column in columns)
            rows = max(-(-group.num_rows // max(-(-size // _GROUP_BYTES), 1)), 1)
            yield from file.iter_batches(rows, [number], use_threads=False)


def _map_leaves(batch: Any, change: _Change) -> Any:
    """Call ``change(name, cells, row of each)`` for each array of bytes. None keeps it as it is."""
    every_row, columns = np.arange(batch.num_rows), list(batch.columns)
    for at, name in enumerate(batch.schema.names):
        if (new := _visit(change, name, columns[at], every_row)) is not None:
            columns[at] = new
    return pa.RecordBatch.from_arrays(columns, schema=batch.schema)


def _visit(change: _Change, name: str, array: Any, rows: Any) -> Any:
    """Recurse into one array. As a closure it would be a cycle, and keep each batch in memory."""
    kind = array.type
    if kind in _BYTES:
        return change(name, array, rows)
    if isinstance(kind, pa.BaseExtensionType):
        inner = _visit(change, name, array.storage, rows)
        return None if inner is None else pa.ExtensionArray.from_storage(kind, inner)
    if pa.types.is_dictionary(kind) and kind.value_type in _BYTES:
        inner = change(name, array.dictionary_decode(), rows)
        return None if inner is None else inner.dictionary_encode().cast(kind)
    if pa.types.is_struct(kind):
        # Hugging Face's Image is a struct of "bytes" and "path", which goes by its own name.
        names = [name if field.name == "bytes" else f"{name}/{field.name}" for field in kind]
        old = [array.field(at) for at in range(kind.num_fields)]
        new = [_visit(change, *child, rows) for child in zip(names, old, strict=True)]
        if all(child is None for child in new):
            return None
        children = [was if now is None else now for was, now in zip(old, new, strict=True)]
        return pa.StructArray.from_arrays(children, fields=list(kind), mask=array.is_null())
    if isinstance(array, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
        if "binary" not in str(kind) and "extension" not in str(kind):
            return None
        array = pa.concat_arrays([array])  # so that its values are its own alone
        if pa.types.is_fixed_size_list(kind):
            sizes = [kind.list_size] * len(array)
        else:
            offsets = array.offsets.to_numpy()
            sizes = offsets[1:] - offsets[:-1]
        inner = _visit(change, name, array.values, np.repeat(rows, sizes))
        own = array.buffers()[: kind.num_buffers]
        if inner is not None:
            return pa.Array.from_buffers(kind, len(array), own, children=[inner])
    return None


def _layout(metadata: Any) -> dict[str, Any]:
    """Return the arguments with which pyarrow stores the columns as the file does."""
    columns = [metadata.schema.column(at) for at in range(metadata.num_columns)]
    first_group = map(metadata.row_group, range(min(metadata.num_row_groups, 1)))
    chunks = [group.column(at) for group in first_group for at in range(len(columns))]
    opaque = {
        c.path for c in columns if c.physical_type == "BYTE_ARRAY" and c.logical_type.type == "NONE"
    }
    return {
        "compression": {
            c.path_in_schema: _CODECS.get(c.compression, c.compression) for c in chunks
        },
        "use_dictionary": [column.path for column in columns if column.path not in opaque],
        "write_statistics": [column.path for column in columns if column.path not in opaque],
        "write_page_index": any(chunk.has_offset_index for chunk in chunks),
        "use_compliant_nested_type": not any(".list.item" in column.path for column in columns),
        "use_deprecated_int96_timestamps": any(c.physical_type == "INT96" for c in columns),
        "store_decimal_as_integer": any(
            c.logical_type.type == "DECIMAL" and c.physical_type.startswith("INT") for c in columns
        ),
    }
