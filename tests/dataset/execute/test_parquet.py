"""Parquet: the pictures in cells of bytes are enhanced, and all else stays."""

import base64
import decimal
import gc
import io
import pickle
import sys

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from tests.conformance.needs import need_module
from tests.dataset.trees import encoded, recipe

pa = need_module("pyarrow")
pq = need_module("pyarrow.parquet")
ROWS = range(7)


@pytest.fixture(autouse=True)
def _on_numpy(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")


def table(change):
    def cell(n):
        return None if n == 3 else change(encoded(n))

    times = pa.struct([("bytes", pa.binary()), ("at", pa.timestamp("ns"))])
    columns = {
        "image": [None if n == 5 else {"bytes": cell(n), "path": f"{n}.jpg"} for n in ROWS],
        "large": pa.array(map(cell, ROWS), pa.large_binary()),
        "views": [None if n == 1 else [{"bytes": cell(k)} for k in range(n % 3)] for n in ROWS],
        "pair": pa.array([[cell(n), cell(0)] for n in ROWS], pa.list_(pa.binary(), 2)),
        "named": pa.array([[("left", cell(n))] for n in ROWS], pa.map_(pa.string(), pa.binary())),
        "coded": pa.array([cell(n % 2) for n in ROWS]).dictionary_encode(),
        "timed": pa.array([{"bytes": cell(n), "at": 10**18 + n} for n in ROWS], times),
        "more": [{"mask": encoded(n, "PNG"), "photo": cell(n)} for n in ROWS],
        "sound": [b"RIFF....WAVE" * n for n in ROWS],
        "price": [decimal.Decimal(n) / 4 for n in ROWS],
    }
    return pa.table(columns).replace_schema_metadata({"made by": "us"})


@pytest.mark.parametrize(
    "layout",
    [
        {"row_group_size": 4, "compression": "zstd"},
        {
            "compression": "none",
            "use_compliant_nested_type": False,
            "store_decimal_as_integer": True,
        },
    ],
)
@pytest.mark.parametrize("batch_bytes", [1 << 24, 9000])
def test_only_the_pictures_change(out, monkeypatch, caplog, layout, batch_bytes):
    monkeypatch.setattr("histretinex.io.containers.parquet.cells._BATCH_BYTES", batch_bytes)
    pq.write_table(table(bytes), "a.parquet", **layout)
    pq.write_table(table(hr.enhance_bytes), "expected.parquet", **layout)
    summary = hr.enhance_files("a.parquet", out, exclude="mask")
    assert (summary.enhanced, summary.failed, len(caplog.messages)) == (1, {}, 1)
    assert "its column image: some rows have only a path" in caplog.text  # row 3
    old, new = pq.ParquetFile("expected.parquet"), pq.ParquetFile(out / "a.parquet")
    assert new.schema.equals(old.schema)
    assert new.schema_arrow.equals(old.schema_arrow, check_metadata=True)
    for name in old.schema_arrow.names:
        found, wanted = (file.read()[name] for file in (new, old))
        assert found.to_pylist() == wanted.to_pylist() if name == "coded" else found == wanted
    codecs = [file.metadata.row_group(0).column(0).compression for file in (old, new)]
    assert codecs[0] == codecs[1]
    assert new.num_row_groups == old.num_row_groups


def test_a_damaged_cell_is_named_by_its_row(tmp_path, out):
    cells = [[encoded(n)] for n in ROWS]
    cells[5].append(cut := encoded(9)[:-30])
    pq.write_table(pa.table({"image": cells}), "a.parquet", row_group_size=4)
    assert list(hr.enhance_files("a.parquet", out).failed) == [
        f"{tmp_path / 'a.parquet'}::image[5]"
    ]
    assert pq.read_table(out / "a.parquet")["image"][5].as_py() == [
        hr.enhance_bytes(encoded(5)),
        cut,
    ]


@pytest.mark.parametrize("rows", [[], ["1.jpg"]])
def test_a_table_without_pictures_is_told(out, caplog, rows):
    pq.write_table(before := pa.table({"path": pa.array(rows, pa.string())}), "a.parquet")
    assert hr.enhance_files("a.parquet", out).copied == 1
    assert ("found no picture in it" in caplog.text, pq.read_table(out / "a.parquet")) == (
        1,
        before,
    )


@pytest.mark.parametrize(
    "cells",
    [
        ["", base64.b64encode(encoded(0)).decode()],
        ["", '{"url": "data:image/webp;base64,AAAA"}'],
        [b"", pickle.dumps(encoded(0))],
        pa.array([encoded(0)] * 2, pa.binary(len(encoded(0)))),
        pa.array([list(encoded(0))] * 2, pa.list_(pa.uint8())),
        [{"height": 24, "data": bytes(2880)}] * 2,
        [{"bytes": encoded(0), "path": None}, {"bytes": None, "path": "night/1.jpg"}],
    ],
    ids=["base64", "uri", "pickle", "fixed", "list", "decoded", "path"],
)
def test_pictures_that_cannot_be_replaced_are_named(out, caplog, cells):
    quiet = {"file_name": ["1.jpg"] * 2, "image_embedding": [[0.5] * 512] * 2}
    pq.write_table(pa.table({"photo": [encoded(0)] * 2, "image": cells} | quiet), "a.parquet")
    (note,) = hr.enhance_files("a.parquet", out).notes
    assert note.startswith("left dark: its column image")
    assert not hr.enhance_files("a.parquet", out, exclude="image").notes


@pytest.mark.parametrize("column", ["masks", "observation.images.depth", "labels/a"])
def test_the_warning_of_masks_names_a_column(out, column):
    Image.fromarray((np.mgrid[:48, :64][1] // 30).astype("u1")).save(mask := io.BytesIO(), "PNG")
    name, _, field = column.partition("/")
    cell = {field: mask.getvalue()} if field else [mask.getvalue()]
    pq.write_table(before := pa.table({"image": [encoded(0)], name: [cell]}), "masks.parquet")
    (note,) = hr.enhance_files("masks.parquet", out).notes
    assert note.endswith(f'--exclude "{column}"')
    summary = hr.enhance_files("masks.parquet", out, exclude=column)
    assert (summary.enhanced, pq.read_table(out / "masks.parquet")[name]) == (1, before[name])


def test_a_page_that_unpacks_to_too_much_is_kept_and_named(out, monkeypatch):
    monkeypatch.setattr("histretinex.io.containers.parquet.cells._MAX_PAGE_BYTES", 9999)
    table = pa.table({"zeros": [bytes(99999)], "image": [encoded(0)]})
    pq.write_table(table, "a.parquet", compression="zstd")
    summary = hr.enhance_files("a.parquet", out)
    assert (summary.enhanced, "::zeros': 'a page of it unpacks" in str(summary.failed)) == (1, True)


def test_a_missing_extra_is_named(tmp_path, out, monkeypatch):
    (tmp_path / "a.parquet").touch()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "histretinex[parquet]" in str(hr.enhance_files("a.parquet", out).failed)


def test_hugging_faces_library_reads_it_and_agrees_with_map(tmp_path, out, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HOME", str(tmp_path / "home"))
    datasets = pytest.importorskip("datasets")
    features = {"image": datasets.Image(), "label": datasets.ClassLabel(names=["a", "b"])}
    rows = {"image": [{"bytes": encoded(n), "path": None} for n in ROWS], "label": [1] * 7}
    dark = datasets.Dataset.from_dict(rows, datasets.Features(features))
    dark.to_parquet("train.parquet")
    hr.enhance_files("train.parquet", out, look="machine")
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path / "cache")
    bright = datasets.Dataset.from_parquet(str(out / "train.parquet"))
    mapped = (names := recipe("datasets"))["bright"]
    (tmp_path / "2.jpg").write_bytes(encoded(2))
    for cell in {"bytes": None, "path": "2.jpg"}, {"bytes": encoded(2), "path": "gone.jpg"}:
        row = names["brighten_row"]({"image": cell})
        assert row["image"]["bytes"] == hr.enhance_bytes(encoded(2), look="machine")
    assert names["brighten_row"]({"image": None}) == {"image": None}
    assert bright.features == dark.features
    assert (
        bright[2]["image"].tobytes() == mapped[2]["image"].tobytes() != dark[2]["image"].tobytes()
    )


def test_a_part_is_freed_without_the_garbage_collector(tmp_path):
    from histretinex.io.containers import parquet

    table = pa.table({"image": [{"bytes": bytes([n]) * 100_000} for n in range(40)]})
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=2)
    gc.disable()
    try:
        held = [pa.total_allocated_bytes() for _ in parquet.members(tmp_path / "a.parquet", print)]
    finally:
        gc.enable()
    assert held[-1] - held[3] < 500_000  # 3.6 MB were read in between
