"""Tar and zip: the same members come out, and each picture is what it would be as a loose file."""

import gzip
import io
import tarfile
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.dataset.execute import members as selection
from histretinex.dataset.execute import runner
from histretinex.dataset.execute.worker import Worker
from histretinex.io.containers import member
from tests.cli.program import call
from tests.conformance.needs import need_module
from tests.dataset.trees import contents, encoded, lines, pack, unpack
from tests.io.kinds import write_heic

KINDS = ["a.tar", "a.tar.gz", "a.tar.bz2", "a.tar.xz", "a.zip"]
SAMPLES = [
    (f"{key}.{part}", data)
    for key in (3, 1, 2)
    for part, data in [("cls", b"7"), ("jpg", encoded(key)), ("seg.png", encoded(key, "PNG"))]
]


@pytest.fixture(autouse=True)
def _on_numpy(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")


def brightened(members):
    return [(n, hr.enhance_bytes(data) if n.endswith(".jpg") else data) for n, data in members]


@pytest.mark.parametrize("name", KINDS)
def test_the_members_stay_and_the_pictures_are_enhanced(tmp_path, out, caplog, name):
    members = [*SAMPLES, ("été/" + "long" * 40 + ".jpg", encoded(4)), ("empty", b"")]
    pack(tmp_path / name, members)
    for output in (out, tmp_path / "again"):
        summary = hr.enhance_files(name, output, exclude="*.seg.png")
    assert (summary.enhanced, summary.failed, summary.backends) == (1, {}, ("numpy",))
    assert (unpack(out / name), caplog.text) == (brightened(members), "")
    assert contents(out) == contents(tmp_path / "again")


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("name", ["a.tar", "a.zip"])
def test_no_name_becomes_a_path(tmp_path, out, name):
    names = ["../up.jpg", f"{tmp_path}/absolute.jpg", "./twice.jpg", "./twice.jpg"]
    members = [(one, encoded(seed)) for seed, one in enumerate(names)]
    hr.enhance_files(pack(tmp_path / name, members), out)
    assert unpack(out / name) == brightened(members)
    assert contents(tmp_path).keys() == {name, f"out/{name}"}


@pytest.mark.parametrize("name", ["a.tar.gz", "a.zip"])
def test_what_cannot_be_done_is_named_and_kept(capsys, tmp_path, out, name):
    Image.new("RGB", (99, 99)).save(large := io.BytesIO(), "PNG")
    kept = [
        ("cut.jpg", encoded(0)[:-30]),
        ("large.png", large.getvalue()),
        ("inner.tar", pack(tmp_path / "inner.tar", SAMPLES).read_bytes()),
        (".hidden.jpg", encoded(0)),
        ("._1.jpg", b"\0\5\x16\7"),
    ]
    pack(tmp_path / name, [*kept, ("1.jpg", encoded(1))])
    for state in ("1 enhanced", "1 already done"):
        words = name, "-o", "out", "--max-pixels", 1000, "--report", "report"
        status, said, err = call(capsys, "enhance", *words)
        assert (status, state in said, "2 failed" in said) == (1, True, True)
        assert f"error: {name}::cut.jpg: it is truncated" in err
        assert f"error: {name}::large.png: it has 9,801 pixels" in err
        assert ("inner.tar" in err, ".hidden.jpg" in err, "._1" in err) == (True, True, False)
        assert [line["status"] for line in lines(tmp_path / "report")[1:]] == ["failed"] * 2
    assert unpack(out / name) == [*kept, *brightened([("1.jpg", encoded(1))])]


def test_one_in_a_folder_needs_the_flag(tmp_path, photos, out, caplog):
    before = pack(photos / "a.tar", SAMPLES).read_bytes()
    hr.enhance_files(photos, out, copy_others=True)
    assert "a.tar: left dark: it is a container; pass --archives" in caplog.text
    assert contents(out)["a.tar"] == before
    assert hr.enhance_files(photos, out, archives=True, exclude="*.seg.png").enhanced == 1
    assert unpack(out / "a.tar") == brightened(SAMPLES)


def test_the_warning_of_masks_gives_a_pattern_that_renews_the_shard(tmp_path, out, caplog):
    Image.fromarray((np.mgrid[:48, :64][1] // 30).astype("u1")).save(mask := io.BytesIO(), "PNG")
    members = [("1.jpg", encoded(1)), ("1.seg.png", mask.getvalue())]
    hr.enhance_files(shard := pack(tmp_path / "a.tar", members), out, exclude="typo")
    assert '--exclude "typo" matches no file' in caplog.messages
    assert "a.tar: a picture in it looks like a label mask" in caplog.text
    assert 'pass --exclude "*seg*.png"' in caplog.text
    for enhanced in (1, 0):
        caplog.clear()
        assert hr.enhance_files(shard, out, exclude="*seg*.png").enhanced == enhanced
        assert (unpack(out / "a.tar"), caplog.text) == (brightened(members), "")


@pytest.mark.parametrize("name", ["a.tar", "a.zip"])
def test_a_new_format_renames_as_it_does_loose_files(tmp_path, out, name):
    write_heic(heic := tmp_path / "x.heic")
    members = [("a.heic", heic.read_bytes()), ("b.heic", heic.read_bytes()), ("b.jpg", encoded(0))]
    hr.enhance_files(pack(tmp_path / name, members), out)
    assert dict(unpack(out / name)) == {
        new: hr.enhance_bytes(data)
        for new, (_, data) in zip(["a.jpg", "b.heic.jpg", "b.jpg"], members, strict=True)
    }
    hr.enhance_files(name, out, format="png")
    assert [new for new, _ in unpack(out / name)] == ["a.png", "b.png", "b.jpg.png"]


def test_a_tar_keeps_headers_links_and_what_follows_its_end(tmp_path, out):
    with tarfile.open(pack(tmp_path / "a.tar", SAMPLES[:2]), "a") as archive:
        link = tarfile.TarInfo("link.jpg")
        link.type, link.linkname = tarfile.LNKTYPE, "3.jpg"
        archive.addfile(link)
    joined = Path("a.tar").read_bytes() + pack(tmp_path / "b.tar", SAMPLES[3:5]).read_bytes()
    Path("a.tar").write_bytes(joined)
    hr.enhance_files("a.tar", out)
    assert (out / "a.tar").read_bytes().startswith(joined[:2048])  # all of the first member
    with tarfile.open(out / "a.tar", ignore_zeros=True) as archive:
        assert archive.getnames() == ["3.cls", "3.jpg", "link.jpg", "1.cls", "1.jpg"]
        for name, seed in ("link.jpg", 3), ("1.jpg", 1):
            assert archive.extractfile(name).read() == hr.enhance_bytes(encoded(seed))
        entry = archive.getmember("3.jpg")
        assert (entry.mtime, entry.mode, entry.uname) == (1e9 + 0.5, 0o640, "ann")


def test_a_zip_keeps_the_bytes_of_names_its_comment_and_a_member_with_a_bad_checksum(out):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.comment = b"night"
        archive.mkdir("folder")
        for name, data in ("bad.jpg", encoded(0) + b"AAAA"), ("XX.jpg", encoded(1)), ("XX", b"1"):
            archive.writestr(name, data)
    Path("a.zip").write_bytes(file.getvalue().replace(b"AAAA", b"BBBB").replace(b"XX", b"\xc3\xa9"))
    summary = hr.enhance_files("a.zip", out)
    assert "Bad CRC" in summary.failed[f"{Path('a.zip').absolute()}::bad.jpg"]
    made = (out / "a.zip").read_bytes()
    assert (encoded(0) + b"BBBB" in made, made.count(b"\xc3\xa9.jpg")) == (True, 2)
    with zipfile.ZipFile(out / "a.zip") as archive:
        assert (archive.comment, archive.namelist()[0]) == (b"night", "folder/")
        assert list(map(archive.read, archive.infolist()[2:])) == [
            hr.enhance_bytes(encoded(1)),
            b"1",
        ]


def spoilt_header(data):
    at = data.index(b"1.jpg")
    return data[:at] + b"?" + data[at + 1 :]


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("a.tar", spoilt_header),
        ("a.tar", lambda data: data[: data.index(b"1.jpg") + 700]),
        ("a.tar", lambda _: b"<html>404</html>"),
        ("a.tar.gz", lambda data: data[:-99]),
        ("a.zip", lambda data: data[:-99]),
    ],
)
def test_a_damaged_container_fails_alone(tmp_path, out, name, spoil):
    path = pack(tmp_path / name, SAMPLES)
    path.write_bytes(spoil(path.read_bytes()))
    summary = hr.enhance_files([path, pack(tmp_path / "b.tar", SAMPLES)], out)
    assert ("damaged" in summary.failed[path], contents(out).keys()) == (True, {"b.tar"})


def test_a_member_that_unpacks_to_too_much_is_refused_from_its_header(tmp_path, out, monkeypatch):
    (entry := tarfile.TarInfo("zeros")).size = 1 << 40
    Path("a.tar.gz").write_bytes(gzip.compress(entry.tobuf()))
    assert "unpacks to 1,099,511,627,776" in str(hr.enhance_files("a.tar.gz", out).failed)
    monkeypatch.setattr(member, "MAX_BYTES", 5000)
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("zeros", bytes(5001))
    assert "zeros unpacks to 5,001" in str(hr.enhance_files("a.zip", out).failed)


@pytest.mark.parametrize("name", ["a.zip", "a.tar"])
def test_large_labels_are_copied_and_a_picture_over_the_limit_fails_alone(out, monkeypatch, name):
    monkeypatch.setattr("histretinex.dataset.execute.members.MAX_BYTES", 5000)
    monkeypatch.setattr(member, "MAX_BYTES", 5000)
    kept = [("labels.json", bytes(5001)), ("big.jpg", encoded(0) + bytes(5001))]
    failed = hr.enhance_files(pack(Path(name), [*kept, ("1.jpg", encoded(1))]), out).failed
    assert [key.rpartition("::")[2] for key in failed] == ["big.jpg"]
    assert unpack(out / name) == [*kept, ("1.jpg", hr.enhance_bytes(encoded(1)))]


@pytest.mark.parametrize("in_place", [False, True])
def test_a_member_that_lacked_memory_is_tried_again(tmp_path, out, monkeypatch, in_place):
    members = [("1.jpg", encoded(1)), ("2.jpg", encoded(2)), ("cut.jpg", encoded(3)[:-30])]
    path, convert = pack(tmp_path / "a.tar", members), Worker.convert
    again = partial(hr.enhance_files, path, path if in_place else out, overwrite_input=in_place)

    def short_of_memory(worker, data, task):
        if task.name == "2.jpg":
            raise MemoryError
        return convert(worker, data, task)

    with monkeypatch.context() as patch:
        patch.setattr(Worker, "convert", short_of_memory)
        assert len(again().failed) == 2
    assert [(one.enhanced, len(one.failed)) for one in (again(), again())] == [(1, 1), (0, 1)]
    assert unpack(path if in_place else out / "a.tar") == [*brightened(members[:2]), members[2]]


def test_the_bytes_in_flight_are_bounded(tmp_path, out, monkeypatch):
    """A member that is no picture is not read, and no picture is read behind a large one."""
    monkeypatch.setattr(runner, "_BYTES_PER_BATCH", 10)
    events, read, convert = [], selection._read_whole, Worker.convert
    monkeypatch.setattr(selection, "_read_whole", lambda *x: events.append("read") or read(*x))
    monkeypatch.setattr(Worker, "convert", lambda *x: (convert(*x), events.append("done"))[0])
    members = [("zeros.jpg", bytes(9999)), *((f"{n}.jpg", encoded(n)) for n in range(5))]
    failed = hr.enhance_files(pack(tmp_path / "a.tar", members), out, workers=2).failed
    assert (events, "none of the picture formats" in str(failed)) == (["read", "done"] * 5, True)


def test_a_label_with_a_bad_checksum_is_named(out):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("1.txt", "." * 9999 + "bicycle")
    Path("a.zip").write_bytes(file.getvalue().replace(b"bicycle", b"bicXcle"))
    assert "Bad CRC" in hr.enhance_files("a.zip", out).failed[f"{Path('a.zip').absolute()}::1.txt"]


def test_every_way_in(capsys, tmp_path):
    pack(tmp_path / "a.tar.gz", SAMPLES)
    for more in ([], ["-o", "b.tar.gz"], ["--overwrite-input"], ["--overwrite-input"]):
        assert call(capsys, "enhance", "a.tar.gz", "--exclude", "*.png", *more).status == 0
    for name in ("a-bright.tar.gz", "b.tar.gz", "a.tar.gz"):
        assert unpack(tmp_path / name) == brightened(SAMPLES)
    assert "keeps its kind" in call(capsys, "enhance", "a.tar.gz", "-o", "b.zip").err
    assert "--sequence does not" in call(capsys, "enhance", "b.tar.gz", "-o", "c", "--sequence").err


def test_webdataset_reads_the_same_samples(tmp_path, out):
    webdataset = need_module("webdataset")
    hr.enhance_files(pack(tmp_path / "a.tar", SAMPLES), out, exclude="*.seg.png")
    samples = list(webdataset.WebDataset([f"file:{out / 'a.tar'}"], shardshuffle=False))
    found = [
        (f"{x['__key__']}.{part}", x[part]) for x in samples for part in ("cls", "jpg", "seg.png")
    ]
    assert found == brightened(SAMPLES)
