"""What pyarrow, Polars and DuckDB write comes out the same to Polars, DuckDB and pyarrow."""

import datetime
import decimal
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from histretinex.errors import FileError
from tests.conformance.needs import need_module
from tests.io.containers.changing import SIGNATURE, changed, rewrite

pa, pq = need_module("pyarrow"), need_module("pyarrow.parquet")
duckdb, polars = need_module("duckdb"), need_module("polars")
PICTURE = SIGNATURE + b"1234"

from histretinex.io.containers import parquet  # noqa: E402
from histretinex.io.containers.parquet import cells, footer, thrift  # noqa: E402

_bytes = st.builds(lambda n, data: SIGNATURE * n + data, st.integers(0, 1), st.binary(max_size=9))
_LEAVES = {
    pa.binary(): _bytes,
    pa.large_binary(): _bytes,
    pa.string(): st.text("ab猫", max_size=3),
    pa.int16(): st.integers(-9, 9),
    pa.timestamp("us"): st.sampled_from([datetime.datetime(y, 12, 31) for y in (1, 2020, 9999)]),
    pa.decimal128(9, 2): st.integers(-999, 999).map(lambda n: decimal.Decimal(n) / 100),
}
_fields = lambda types: st.builds(pa.field, st.just("item"), types, st.booleans())  # noqa: E731
types = st.recursive(
    st.just(pa.binary()) | st.sampled_from(list(_LEAVES)),
    lambda inner: (
        _fields(inner).map(pa.list_)
        | inner.map(pa.large_list)
        | inner.map(lambda kind: pa.map_(pa.string(), kind))
        | st.lists(_fields(inner), min_size=1, max_size=2).map(
            lambda some: pa.struct([one.with_name(n) for one, n in zip(some, "ab", strict=False)])
        )
    ),
    max_leaves=3,
)


def values(field):
    kind = field.type
    if pa.types.is_map(kind):
        found = st.dictionaries(st.sampled_from("xy"), values(kind.item_field))
        found = found.map(lambda entries: list(entries.items()))
    elif pa.types.is_struct(kind):
        found = st.fixed_dictionaries({child.name: values(child) for child in kind})
    else:
        found = _LEAVES[kind] if kind in _LEAVES else st.lists(values(kind.value_field), max_size=3)
    return found | st.none() if field.nullable else found


@st.composite
def tables(draw):
    rows, columns = draw(st.integers(1, 7)), {}
    for name in "first", "second":
        field = pa.field(name, draw(types))
        columns[name] = pa.array([draw(values(field)) for _ in range(rows)], field.type)
    return pa.table(columns | {"image": [PICTURE * (1 + n % 2) for n in range(rows)]})


layouts = st.fixed_dictionaries(
    {
        "compression": st.sampled_from(["none", "snappy", "gzip", "zstd", "lz4", "brotli"]),
        "row_group_size": st.sampled_from([2, 100]),
        "data_page_version": st.sampled_from(["1.0", "2.0"]),
        "use_dictionary": st.booleans(),
        "use_compliant_nested_type": st.booleans(),
        "use_deprecated_int96_timestamps": st.booleans(),
        "store_schema": st.booleans(),
        "write_page_index": st.booleans(),
        "write_page_checksum": st.booleans(),
    }
)


def expected(value):
    if isinstance(value, dict):
        return {key: expected(one) for key, one in value.items()}
    return type(value)(map(expected, value)) if isinstance(value, list | tuple) else changed(value)


@pytest.fixture(scope="module")
def sql():
    offline = {"autoinstall_known_extensions": False, "threads": 1}
    with duckdb.connect(config=offline) as connection:
        yield lambda query: connection.execute(query).fetchall()


def check(source, sql, readers):
    rewrite(source, target := source.with_name("new.parquet"))
    for read in readers:
        assert read(target) == expected(read(source))
    for listing in "parquet_schema", "parquet_kv_metadata":
        old, new = (
            sql(f"select * exclude file_name from {listing}('{p}')") for p in (source, target)
        )
        assert new == old
    return target


def by_pyarrow(path):
    options = {"coerce_int96_timestamp_unit": "us", "page_checksum_verification": True}
    with pq.ParquetFile(path, **options) as file:
        return file.schema_arrow, file.read().to_pylist()


def by_polars(path):
    return polars.read_parquet(path, columns=["image"]).rows()


@pytest.mark.parametrize("writer", ["pyarrow", "polars", "duckdb"])
@settings(max_examples=15)
@given(table=tables(), layout=layouts, batch_rows=st.sampled_from([1, 3, 100]))
def test_any_table(tmp_path_factory, sql, writer, table, layout, batch_rows):
    source = tmp_path_factory.mktemp("parquet") / "a.parquet"
    if writer == "polars":
        options = {"compression": layout["compression"].replace("none", "uncompressed")}
        options |= {"row_group_size": layout["row_group_size"], "metadata": {"licence": "CC-BY"}}
        polars.from_arrow(table).write_parquet(source, **options)
    elif writer == "pyarrow":
        pq.write_table(table.replace_schema_metadata({"licence": "CC-BY"}), source, **layout)
    else:
        pq.write_table(table, first := source.with_name("first.parquet"))
        version = "v" + layout["data_page_version"][0]
        sql(f"copy (from '{first}') to '{source}' (parquet_version {version})")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_BATCH_ROWS", batch_rows)
        check(source, sql, [by_pyarrow, by_polars, lambda path: sql(f"from '{path}'")])


def test_duckdbs_own_types_and_bloom_filters(tmp_path, sql):
    source = tmp_path / "a.parquet"
    sql(f"""copy (
        select from_hex('{PICTURE.hex()}') image, 'label ' || range % 3 as label, uuid() id,
            timetz '10:00:00+00' taken, {{'a': 1}}::variant extra, interval 3 day exposure
        from range(300)
    ) to '{source}'""")
    others = "select columns(* exclude image)::varchar from"
    target = check(
        source, sql, [lambda path: (sql(f"describe '{path}'"), sql(f"{others} '{path}'"))]
    )
    probe = "select bloom_filter_excludes from parquet_bloom_probe('{}', 'label', 'label {}')"
    old, new = ([sql(probe.format(path, n)) for n in range(9)] for path in (source, target))
    assert (new, new[1], [(True,)] in new) == (old, [(False,)], True)


def test_page_indexes_lead_to_the_pages_and_no_stale_order_is_declared(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "_BATCH_ROWS", 4)
    table = pa.table({"image": [PICTURE * n for n in range(1, 11)], "number": range(10)})
    order = [pq.SortingColumn(1), pq.SortingColumn(0)]
    pq.write_table(table, tmp_path / "a.parquet", write_page_index=True, sorting_columns=order)
    rewrite(tmp_path / "a.parquet", new := tmp_path / "b.parquet")
    assert pq.read_metadata(new).row_group(0).sorting_columns == (order[0],)
    file = io.BytesIO(new.read_bytes())
    (group,) = footer.read_footer(file)[footer.FileMetaData.ROW_GROUPS].items
    for chunk, rows in zip(group[footer.RowGroup.COLUMNS].items, ([0, 4, 8], [0]), strict=True):
        ends = [page.end for page in footer.pages(file, chunk) if not page.is_dictionary]
        file.seek(chunk[footer.ColumnChunk.OFFSET_INDEX])
        listed = [(one[1] + one[2], one[3]) for one in thrift.read(file)[1].items]
        assert listed == list(zip(ends, rows, strict=True))


@pytest.mark.parametrize("damaged", [b"bicycle", b"1234"])
def test_a_bad_checksum_names_its_column(tmp_path, damaged):
    table, path = pa.table({"1234": [PICTURE], "bicycle": ["bicycle"]}), tmp_path / "a.parquet"
    pq.write_table(table, path, compression="none", write_page_checksum=True)
    path.write_bytes(path.read_bytes().replace(damaged, damaged[::-1], 1))
    with pytest.raises(FileError, match=f"column {damaged.decode()} fails its checksum"):
        rewrite(path, tmp_path / "b.parquet")


@pytest.mark.parametrize("encoding", [None, "DELTA_BYTE_ARRAY"])
def test_repeated_cells_are_unpacked_a_few_at_a_time(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(cells, "_BATCH_BYTES", 100_000)
    layout = {"use_dictionary": False, "column_encoding": encoding} if encoding else {}
    pq.write_table(pa.table({"image": [PICTURE * 3000] * 1000}), tmp_path / "a.parquet", **layout)
    before = pa.total_allocated_bytes()
    held = [pa.total_allocated_bytes() for _ in parquet.members(tmp_path / "a.parquet", print)]
    assert (len(held), max(held) - before < 4_000_000) == (1000, True)  # of 21 MB
