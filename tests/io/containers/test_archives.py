"""What GNU tar, Info-ZIP and Python write comes out the same to GNU tar and Info-ZIP's unzip."""

import bz2
import gzip
import io
import os
import struct
import subprocess
import tarfile
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from histretinex.errors import FileError
from histretinex.io.containers import zip as our_zip
from tests.conformance.needs import need_program
from tests.io.containers.changing import SIGNATURE, changed, rewrite
from tests.systems import linux

pytestmark = linux
PICTURE = SIGNATURE + b"1234"

_words = st.text("abcé猫 _", min_size=1, max_size=4).map(lambda word: f"n{word}e")
_names = st.lists(_words | _words.map(lambda word: word + "x" * 96), min_size=1, max_size=3)
_sizes = st.sampled_from([0, 1, 508, 509, 510, 2000])
_contents = st.builds(
    lambda is_picture, size: SIGNATURE * is_picture + (bytes(range(250)) * 8)[:size],
    st.booleans(),
    _sizes,
)
trees = st.dictionaries(_names.map("/".join), _contents, min_size=1, max_size=5)


def tool(*words, cwd=None):
    need_program(words[0])
    english = os.environ | {"LC_ALL": "C.UTF-8"}
    done = subprocess.run(words, cwd=cwd, env=english, capture_output=True, check=True)
    assert not done.stderr
    return done.stdout


def plant(root, files):
    (root / "in").mkdir()
    for number, (name, data) in enumerate(files.items()):
        path = root / "in" / f"{name}.{'jpg' if data.startswith(SIGNATURE) else 'txt'}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        path.chmod(0o600 + 0o40 * (number % 2))
        os.utime(path, ns=(0, 10**18 + number * 1_234_567_891))
    (root / "in/link").symlink_to("nowhere")


def unpacked(archive):
    """Each file's content, mode and time, as the archive's own program restores them."""
    (folder := archive.with_name(f"{archive.name}-unpacked")).mkdir()
    tool(*(("unzip", "-q") if archive.suffix == ".zip" else ("tar", "-xpf")), archive, cwd=folder)
    return {
        path.relative_to(folder): (
            path.readlink() if path.is_symlink() else path.read_bytes(),
            path.lstat().st_mode,
            path.is_symlink() or path.stat().st_mtime_ns,
        )
        for path in folder.rglob("*")
        if not path.is_dir()
    }


def check(source, suffix):
    names, notes = rewrite(source, target := source.with_name(f"new-{source.name}"), suffix)
    before = unpacked(source)
    assert unpacked(target) == {
        path.with_suffix(suffix) if suffix and path.suffix == ".jpg" else path: (
            changed(data),
            *more,
        )
        for path, (data, *more) in before.items()
    }
    assert (set(map(Path, names)), notes) == (before.keys() - {Path("in/link")}, [])
    return target


TAR_FLAGS = ["-Hgnu", "-Holdgnu", "-Hposix", "-G", "-z", "-b1", "--xattrs", "--label=night"]


@pytest.mark.parametrize("flag", [*TAR_FLAGS, tarfile.PAX_FORMAT, tarfile.GNU_FORMAT])
@settings(max_examples=6)
@given(files=trees, suffix=st.sampled_from(["", ".tiff"]))
def test_any_tar(tmp_path_factory, flag, files, suffix):
    plant(root := tmp_path_factory.mktemp("tar"), files)
    if isinstance(flag, str):
        tool("tar", flag, "-cf", "a.tar", "in", cwd=root)
    else:
        with tarfile.open(root / "a.tar", "w", format=flag, pax_headers={"comment": "a"}) as tar:
            tar.add(root / "in", "in")
    target = check(root / "a.tar", suffix)
    if not suffix:
        assert tool("tar", "-tf", target) == tool("tar", "-tf", root / "a.tar")


@pytest.mark.parametrize("flags", [["-Hgnu"], ["-Hposix"], ["-Hposix", "--sparse-version=0.1"]])
def test_sparse_files(tmp_path, flags):
    (tmp_path / "in").mkdir()
    for name, start in ("a.jpg", SIGNATURE), ("b.txt", b"text"):
        with (tmp_path / "in" / name).open("wb") as file:
            for number in range(7):
                file.seek(number << 16)
                file.write(start)
    tool("tar", "-S", *flags, "-cf", "a.tar", "in", cwd=tmp_path)
    check(tmp_path / "a.tar", "")


@pytest.mark.parametrize(
    "how", ["-6", "-0", "-fz", "pipe", "-Zbzip2", "-X", zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED]
)
@settings(max_examples=6)
@given(files=trees, suffix=st.sampled_from(["", ".tiff"]), zip64_from=st.sampled_from([0, 1 << 31]))
def test_any_zip(tmp_path_factory, how, files, suffix, zip64_from):
    plant(root := tmp_path_factory.mktemp("zip"), files)
    if how == "pipe":  # in which each member's sizes follow its data
        (root / "in/link").unlink()  # which zip cannot send to a pipe
        (root / "a.zip").write_bytes(tool("zip", "-qr", "-", "in", cwd=root))
    elif isinstance(how, str):
        tool("zip", "-qry", how, "a.zip", "in", cwd=root)
    else:
        with zipfile.ZipFile(root / "a.zip", "w", how) as archive:
            for path in root.glob("in/**/*.*"):
                archive.write(path, path.relative_to(root))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(our_zip, "_ZIP64_FROM", zip64_from)
        target = check(root / "a.zip", suffix)
    assert zipfile.ZipFile(target).testzip() is None


def test_lzma_and_a_program_before_a_zip(tmp_path):
    (path := tmp_path / "a.zip").write_bytes(b"#!/bin/sh\n")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_LZMA) as archive:
        archive.writestr("a.jpg", PICTURE)
    rewrite(path, new := tmp_path / "b.zip")
    assert new.read_bytes().startswith(b"#!/bin/sh\n")
    assert zipfile.ZipFile(new).read("a.jpg") == changed(PICTURE)


@pytest.mark.parametrize(
    ("stored", "unicode_path", "seen"),
    [
        (b"set\\masks\\a.jpg", None, "set/masks/a.jpg"),
        ("маски/a.jpg".encode(), None, "маски/a.jpg"),
        ("маски/a.jpg".encode("cp866"), "маски/a.jpg", "маски/a.jpg"),
        ("café.jpg".encode("cp437"), None, "café.jpg"),
    ],
)
def test_a_zips_names_are_seen_as_unpacked_and_kept_as_stored(tmp_path, stored, unicode_path, seen):
    entry = zipfile.ZipInfo(stand_in := "#" * len(stored))
    if unicode_path:
        field = struct.pack("<BL", 1, zlib.crc32(stored)) + unicode_path.encode()
        entry.extra = struct.pack("<HH", 0x7075, len(field)) + field
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(entry, PICTURE)
    (tmp_path / "a.zip").write_bytes(file.getvalue().replace(stand_in.encode(), stored))
    assert rewrite(tmp_path / "a.zip", new := tmp_path / "b.zip", ".png")[0] == [seen]
    assert rewrite(new, tmp_path / "c.zip")[0] == [seen.replace(".jpg", ".png")]
    assert new.read_bytes().count(stored.replace(b".jpg", b".png")) == 2


def one_member(name="a.jpg"):
    (entry := tarfile.TarInfo(name)).size = len(PICTURE)
    return entry.tobuf() + PICTURE.ljust(512, b"\0")


@pytest.mark.parametrize(
    ("end", "said"),
    [
        (bytes(1024) + b"x" * 8192, None),
        (b"", "may have been cut short"),
        (bytes(2 << 20), "unfinished download"),
        (bytes(1024) + b"x" * 20480, "may be damaged"),
    ],
    ids=["leftovers", "none", "zeros", "data"],
)
def test_a_tars_end(tmp_path, end, said):
    (tmp_path / "a.tar").write_bytes(one_member() + end)
    _, notes = rewrite(tmp_path / "a.tar", tmp_path / "b.tar")
    assert [said in note for note in notes] == [True] * bool(said)
    assert (tmp_path / "b.tar").read_bytes()[1024:] == end


def test_members_behind_a_wiped_header_are_damage(tmp_path):
    (tmp_path / "a.tar").write_bytes(one_member() + bytes(1024) + b"x" * 512 + one_member("b.jpg"))
    with pytest.raises(FileError, match="damaged"):
        rewrite(tmp_path / "a.tar", tmp_path / "b.tar")


def peak_of_refusal(path, said):
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match=said):
            rewrite(path, path.with_name("out"))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", [b"L", b"K", b"x"])
def test_a_huge_header_is_not_read(tmp_path, kind):
    header = tarfile.TarInfo("long")
    header.type, header.size = kind, 64 << 20
    (tmp_path / "a.tgz").write_bytes(
        gzip.compress(header.tobuf()) + gzip.compress(bytes(1 << 20)) * 64
    )
    assert peak_of_refusal(tmp_path / "a.tgz", "headers") < 4 << 20


def test_a_member_that_is_larger_than_it_says_is_not_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(entry := zipfile.ZipInfo("a.jpg"), bz2.compress(bytes(16 << 20), 1))
        entry.compress_type, entry.file_size = zipfile.ZIP_BZIP2, 100
    assert peak_of_refusal(tmp_path / "a.zip", "CRC") < 4 << 20
