"""Inputs and outputs at addresses: a mock of S3, and fsspec's file systems that need no network."""

import gzip
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import histretinex as hr
from histretinex.dataset.output import remote as remote_output
from histretinex.dataset.stores import driver
from tests.cli.program import call
from tests.conformance.needs import need_module
from tests.dataset.buckets import SECRET
from tests.dataset.trees import contents, encoded, lines, pack
from tests.io.kinds import write_heic
from tests.io.video.clips import make_clip

fsspec = need_module("fsspec")


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    monkeypatch.setattr(driver, "RETRY_SECONDS", (0, 0, 0))


@pytest.fixture
def filled(bucket, photos):
    bucket.put({f"in/{name}": data for name, data in contents(photos).items()})
    return bucket


@pytest.fixture
def memory(tmp_path, photos):
    """An address that holds the photos in "in"."""
    address, system = f"memory://{tmp_path.name}", fsspec.filesystem("memory")
    system.pipe({f"{address}/in/{name}": data for name, data in contents(photos).items()})
    yield address
    system.rm(address, recursive=True)


def run(bucket, source="in", target="out", **settings):
    places = (
        one if isinstance(one, Path) else f"{bucket.address}/{one}" for one in (source, target)
    )
    return hr.enhance_files(*places, storage_options=bucket.options, **settings)


def test_every_direction_gives_what_a_local_run_does(tmp_path, bucket, photos, out):
    pack(photos / "trip/s.tar", [("1.jpg", encoded(1))])
    make_clip(photos / "clip.mp4")
    write_heic(photos / "a b+c%20[1].heic")
    (photos / "nameless").write_bytes(encoded(2))
    (photos / "label.txt").write_text("cat")
    bucket.put({f"in/{name}": data for name, data in contents(photos).items()} | {"in/trip/": b""})
    settings = {"archives": True, "copy_others": True}
    summary = hr.enhance_files(photos, out, **settings)
    for source, target in ("in", "out"), (photos, "up"), ("in", tmp_path / "down"):
        assert run(bucket, source, target, **settings) == summary
        assert run(bucket, source, target, **settings).unchanged == 8
    assert bucket.contents("out/") == bucket.contents("up/") == contents(out)
    assert contents(tmp_path / "down") == contents(out)
    assert len(bucket.contents(f"out/{remote_output.NAME}/", hidden=True)) == 1


def test_a_picture_costs_two_requests_and_a_finished_one_none(filled):
    filled.requests.clear()
    for expected in (["GET", "PUT"], []):
        run(filled)
        assert [method for method, path in filled.requests if path.endswith("b.jpg")] == expected
        filled.requests.clear()


def test_only_what_changed_is_done_again_and_nothing_foreign_is_replaced(filled, photos):
    run(filled)
    same = contents(photos)["b.jpg"]  # uploaded anew, it keeps its ETag
    filled.put({"in/b.jpg": same, "in/a.png": encoded(5, "PNG"), "out/trip/c.png": b"edit"})
    filled.put({"in/d.jpg": encoded(6), "out/d.jpg": b"theirs"})
    summary = run(filled)
    assert (summary.enhanced, summary.unchanged, summary.skipped) == (1, 1, 1)
    assert filled.contents("out/")["trip/c.png"] == b"edit"
    assert "pass --overwrite" in summary.failed[f"{filled.address}/in/d.jpg"]
    assert filled.contents("out/")["d.jpg"] == b"theirs"
    assert run(filled, format="png").stale == 2  # b.jpg, and the edited one


def test_a_run_that_died_before_it_saved_its_results_resumes(filled, photos, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(remote_output.RemoteFolder, "close", lambda _: None)
        patch.setattr(remote_output, "_SAVE_SECONDS", 999)
        run(filled)
    summary = run(filled)
    hr.enhance_files(photos, out)
    assert (summary.enhanced, summary.failed, filled.contents("out/")) == (3, {}, contents(out))


def test_a_listing_goes_past_a_thousand_keys(filled):
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    for number in range(1100):  # they sort before the pictures
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object(filled.name, f"in/{number}.txt", b"")
    summary = run(filled)
    assert (summary.enhanced, summary.skipped) == (3, 1100)


def test_an_empty_object_with_a_folders_name_does_not_hide_the_folder(filled):
    filled.put({"in": b"", "in/trip": b""})
    summary = run(filled, copy_others=True)
    assert (summary.enhanced, summary.copied) == (3, 0)


def test_a_failed_request_is_tried_again_but_not_without_end(filled):
    faults = iter([(500, "InternalError")] * 3)
    filled.spoil = lambda _, path: path.endswith("out/a.png") and next(faults, None)
    assert run(filled).enhanced == 3
    filled.requests.clear()
    filled.spoil = lambda _, path: path.endswith("in/a.png") and (500, "InternalError")
    with pytest.raises(OSError, match=r"in/a\.png failed 4 times"):
        run(filled, target="other")
    assert sum(path.endswith("in/a.png") for _, path in filled.requests) == 4


@pytest.mark.parametrize(
    ("refused", "code"),
    [("", "AccessDenied"), (".jsonl.gz", "AccessDenied"), ("in/b.jpg", "ExpiredToken")],
)
def test_a_refusal_stops_the_run_and_tells_no_secret(tmp_path, filled, caplog, refused, code):
    filled.spoil = lambda _, path: path.endswith(refused) and (403, code)
    with pytest.raises(OSError, match=r"was refused \((no: \*\*\*|Spoilt|Forbidden)\)") as raised:
        run(filled, report="report")
    assert (raised.value.__cause__, caplog.text) == (None, "")
    filled.spoil = lambda *_: None
    assert run(filled, report="report").failed == {}
    (ledger,) = filled.contents(f"out/{remote_output.NAME}/", hidden=True).values()
    assert SECRET.encode() not in gzip.decompress(ledger) + (tmp_path / "report").read_bytes()


@pytest.mark.parametrize(
    ("refused", "code"), [("in/b.jpg", "InvalidObjectState"), ("out/b.jpg", "AccessDenied")]
)
@pytest.mark.parametrize("inputs", [["in"], ["in/a.png", "in/b.jpg", "in/trip"]])
def test_one_refused_object_fails_alone(filled, caplog, refused, code, inputs):
    filled.spoil = lambda _, path: path.endswith(refused) and (403, code)
    paths = [f"{filled.address}/{one}" for one in inputs]
    summary = hr.enhance_files(paths, f"{filled.address}/out", storage_options=filled.options)
    assert (summary.enhanced, list(summary.failed)) == (2, [f"{filled.address}/in/b.jpg"])
    assert ("was refused" in caplog.text, SECRET in caplog.text) == (True, False)


def test_rights_on_the_two_folders_are_enough(filled):
    filled.spoil = lambda method, path: method == "HEAD" and "." not in path and (403, "Denied")
    assert [run(filled).enhanced for _ in range(2)] == [3, 0]


@pytest.mark.parametrize("when", ["after a failure", "during the run"])
def test_the_users_object_under_a_reserved_name_is_kept(filled, caplog, when):
    def put_theirs(*_):
        filled.spoil = lambda *_: None
        filled.put({"out/b.jpg": b"theirs"})

    if when == "after a failure":
        filled.put({"in/b.jpg": encoded(0)[:300]})
        assert len(run(filled).failed) == 1
        filled.put({"in/b.jpg": encoded(0), "out/b.jpg": b"theirs"})
    else:
        filled.spoil = lambda _, path: path.endswith("in/b.jpg") and put_theirs()
    for _ in range(2):
        assert (run(filled).skipped, filled.contents("out/")["b.jpg"]) == (1, b"theirs")
    assert "b.jpg: kept your output" in caplog.text
    assert run(filled, overwrite=True).enhanced == 1


def test_a_server_without_conditional_uploads(filled):
    faults = iter([(501, "NotImplemented")])
    filled.spoil = lambda _, path: path.endswith("out/a.png") and next(faults, None)
    assert (run(filled).enhanced, len(filled.contents("out/"))) == (3, 3)


def test_no_other_spelling_replaces_an_input(filled, photos):
    alias, before = filled.address.replace("s3:", "s3a:"), contents(photos)
    web = f"{filled.options['endpoint_url']}/{filled.name}/in/b.jpg"
    filled.client.put_object_acl(Bucket=filled.name, Key="in/b.jpg", ACL="public-read")
    options = {"s3": filled.options, "s3a": filled.options}
    for source, target in [
        (f"{filled.address}/in/b.jpg", f"{alias}/in/b.jpg"),
        (f"{filled.address}/in", f"{alias}/in"),
        (f"{filled.address}/in/*.jpg", f"{alias}/in"),
        (web, f"{alias}/in/b.jpg"),
        (photos / "b.jpg", f"local://{photos}/trip/../b.jpg"),
        (f"local://{photos}/*.jpg", photos),
    ]:
        try:
            said = hr.enhance_files(source, target, overwrite=True, storage_options=options).failed
        except ValueError as error:
            said = error
        assert "--overwrite-input" in str(said), source
    assert filled.contents("in/") == contents(photos) == before
    for enhanced in 3, 0:  # an output inside the input is not read, under any spelling
        places = f"{filled.address}/in", f"{alias}/in/out"
        assert hr.enhance_files(*places, storage_options=options).enhanced == enhanced


def test_a_missing_bucket_is_told(filled, photos):
    with pytest.raises(OSError, match="bucket does not exist"):
        hr.enhance_files(photos, "s3://absent/out", storage_options=filled.options)
    with pytest.raises(FileNotFoundError, match="no file has that name"):
        run(filled, source="absent")


def test_no_key_leads_out_of_the_output(tmp_path, filled, out):
    filled.put({"in/../../up.jpg": encoded(0), "in/x/../../../up.jpg": encoded(0)})
    before = contents(tmp_path).keys()
    assert run(filled, target=out / "deep").enhanced == 3
    assert all(name.startswith("out/deep/") for name in contents(tmp_path).keys() - before)


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        (["in/a.png"], {"a.png"}),
        (["in/"], {"a.png", "b.jpg", "trip/c.png"}),
        (["in/trip", "in/b.jpg"], {"trip/c.png", "b.jpg"}),
        (["in/*.png"], {"a.png"}),
        (["in/**/*.png"], {"a.png", "trip/c.png"}),
        (["in/t*"], {"trip/c.png"}),
    ],
)
def test_files_folders_and_patterns(filled, memory, tmp_path, inputs, expected):
    for number, (root, options) in enumerate([(memory, None), (filled.address, filled.options)]):
        hr.enhance_files([f"{root}/{one}" for one in inputs], f"{number}/", storage_options=options)
        assert contents(tmp_path / str(number)).keys() == expected


def test_an_output_inside_the_input_and_one_named_file(memory):
    for gamma in (2, 3):
        summary = hr.enhance_files(f"{memory}/in", f"{memory}/in/out", gamma=gamma, exclude="trip")
        assert (summary.enhanced, summary.skipped) == (2, 1)
    hr.enhance_files(f"{memory}/in/a.png", f"{memory}/one/a.webp")
    (made,) = fsspec.filesystem("memory").cat(f"{memory}/one/*").values()
    assert made.startswith(b"RIFF")


def test_where_uploads_are_not_atomic_a_file_is_renamed_into_place(photos, out, monkeypatch):
    from fsspec.implementations.local import LocalFileSystem

    write, names = LocalFileSystem.pipe_file, []
    spy = lambda self, path, data: names.append(Path(path).name) or write(self, path, data)  # noqa: E731
    monkeypatch.setattr(LocalFileSystem, "pipe_file", spy)
    for enhanced in (3, 0):
        assert hr.enhance_files(f"file://{photos}", f"local://{out}").enhanced == enhanced
    assert [name.startswith(".histretinex") for name in names] == [True] * 3
    assert {name for name in contents(out) if name[0] != "."} == contents(photos).keys()


def test_a_password_and_a_signature_are_used_and_never_shown(capsys, tmp_path, photos, out):
    need_module("aiohttp")

    class Signed(SimpleHTTPRequestHandler):
        def send_head(self):
            if self.path.endswith("b.jpg?sig=s3cret") and self.headers["Authorization"]:
                return super().send_head()
            return self.send_error(403)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Signed, directory=photos)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host = f"127.0.0.1:{server.server_port}"
        done, refused = (
            call(
                capsys,
                "enhance",
                f"http://me:s3cret@{host}/{name}?sig=s3cret",
                "-o",
                out,
                "--report",
                name,
            )
            for name in ("b.jpg", "a.png")
        )
        server.shutdown()
    assert (done.status, refused.status, "was refused" in refused.err) == (0, 1, True)
    assert lines(tmp_path / "b.jpg")[0]["input"] == f"http://me@{host}/b.jpg"
    assert b"s3cret" not in f"{done}{refused}".encode() + (out / ".histretinex.db").read_bytes()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("enhance photos -o gs://bucket/out", "pip install gcsfs"),
        ("enhance photos -o nonsense://bucket/out", "Protocol not known"),
        ("enhance zip://*.jpg::memory://a.zip -o out", "not supported"),
        ("enhance photos -o hf://datasets/me/set/bright", "hf upload"),
        ("enhance memory://in", "name it with -o"),
        ("enhance memory://in -o memory://in/", "never replaced"),
        ("enhance photos -o out --report memory://report", "name a local file"),
        ("enhance sftp://me:s3cret@127.0.0.1/a.png -o -", "not with an address"),
        ("preview memory://in", "reads local files"),
        ("lut photos/a.png -o s3://bucket/a.cube", "name a local file"),
    ],
)
def test_misuse_is_explained_and_writes_nothing(capsys, tmp_path, photos, monkeypatch, words, said):
    monkeypatch.setitem(sys.modules, "gcsfs", None)
    status, _, err = call(capsys, *words.split())
    assert (status, said in err, list(tmp_path.iterdir())) == (1, True, [photos])
    assert "s3cret" not in err


def test_an_address_as_a_path_object_is_refused(photos):
    with pytest.raises(ValueError, match="pass it as a str"):
        hr.enhance_files(photos, Path("s3://bucket/out"))
