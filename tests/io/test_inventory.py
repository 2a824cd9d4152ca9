"""Whatever exiftool finds in an input is in its output, no longer holds, or is named in a note."""

import json
import struct
import subprocess

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from tests.conformance.needs import need_program
from tests.io.kinds import dim, rewrite, write_dng, write_heic
from tests.io.test_metadata import ICC
from tests.io.video import clips

pytestmark = pytest.mark.filterwarnings("ignore:Corrupt EXIF")

WRITTEN = [
    "-EXIF:Artist=Zoë",
    "-EXIF:Copyright=© Café",
    "-EXIF:DateTimeOriginal=2020:01:02 03:04:05",
    "-EXIF:XPTitle=Dusk",
    "-EXIF:UserComment=夜",
    "-EXIF:GPSLatitude=10.5",
    "-InteropIndex=R98",
    "-XMP:Creator=Ana",
    "-IPTC:Keywords=night",
    "-Comment=hello",
]
# Where and how the samples are stored.
STALE = {"StripOffsets", "StripByteCounts", "RowsPerStrip", "MediaDataOffset", "MediaDataSize"}
STALE |= {"MediaData", "YCbCrPositioning", "MaxSampleValue"}
CODING = ("File", "System", "Composite", "ExifTool", "QuickTime", "Meta")


def exiftool(*arguments):
    return subprocess.run([need_program("exiftool"), *arguments], capture_output=True).stdout


def inventories(*paths, coding=CODING):
    found = json.loads(exiftool("-j", "-a", "-u", "-b", "-G1", "-n", *paths))
    return [
        {
            key: value
            for key, value in tags.items()
            if key == "File:Comment"
            or not (key.partition(":")[0] in (*coding, "SourceFile") or key.split(":")[1] in STALE)
        }
        for tags in found
    ]


def missing(source, result, **options):
    old, new = inventories(source, result, **options)
    assert old
    return {key.partition(":")[2] for key, value in old.items() if new.get(key) != value}


def segment(code, content):
    return struct.pack(">BBH", 0xFF, code, len(content) + 2) + content


def test_jpeg(tmp_path):
    Image.fromarray(dim()).save(path := tmp_path / "a.jpg", icc_profile=ICC, dpi=(300, 150))
    exiftool(*WRITTEN, "-Ducky:Quality=80", path)
    data, own = path.read_bytes(), segment(0xE5, b"Maker\0 its own")
    path.write_bytes(data[:20] + own + segment(0xEB, b"JP\0\1") + data[20:] + b"SEFT")
    result, notes = rewrite(path)
    assert (missing(path, result), own in result.read_bytes()) == (set(), True)
    assert ["trailer" in notes[0], "APP11" in notes[1], len(notes)] == [True, True, 2]
    assert "APP5 Maker, " in rewrite(path, "png")[1][-1]


def test_png(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    for name, content in (b"prVt", b"safe"), (b"prVT", b"unsafe"), (b"sBIT", b"\5\6\5"):
        chunks.add(name, content)
    for name, content in (b"bKGD", bytes(6)), (b"oFFs", bytes(9)), (b"tIME", b"\7\xe4\1\2\3\4\5"):
        chunks.add(name, content)
    plain = bytes(imagecodecs.png_encode(dim()))
    extra = b"".join(
        len(content).to_bytes(4)
        + name
        + content
        + imagecodecs.zlib_crc32(name + content).to_bytes(4)
        for name, content, _ in chunks.chunks
    )
    (path := tmp_path / "a.png").write_bytes(plain[:33] + extra + plain[33:])
    exiftool(*WRITTEN, path)
    result, notes = rewrite(path)
    assert missing(path, result) == {"SignificantBits"}
    assert (b"prVtsafe" in result.read_bytes(), b"prVT" in result.read_bytes()) == (True, False)
    assert notes == ["dropped chunks that hold only for the old pixels: prVT, sBIT"]


@pytest.mark.parametrize("layout", [{}, {"byteorder": ">", "tile": (16, 16)}, {"bigtiff": True}])
def test_tiff(tmp_path, layout):
    tags = [
        (65000, 12, 2, (1.5, 2.5)),
        (65001, 2, 0, "µm".encode()),
        (286, 5, 1, (7, 2)),
        (281, 3, 1, 60),
        (50844, 12, 3, (1, 2, 3)),
        (42112, 2, 0, '<GDALMetadata><Item name="SITE">Ulm</Item></GDALMetadata>'),
        (52545, 7, 8, b"signed.."),
    ]
    described = {"resolution": (3, 7), "resolutionunit": "centimeter", "iccprofile": ICC}
    tifffile.imwrite(path := tmp_path / "a.tif", dim(), extratags=tags, **described, **layout)
    exiftool(*WRITTEN, path)
    result, [note] = rewrite(path)
    assert missing(path, result) - {"TileOffsets"} == {"Exif_0xcd41"}
    assert "52545" in note
    assert "tag 65000" in rewrite(path, "png")[1][-1]


@pytest.mark.parametrize("name", ["a.webp", "a.avif", "a.gif", "a.jxl", "a.bmp", "a.ppm"])
def test_the_other_formats(tmp_path, name):
    path = tmp_path / name
    if name == "a.jxl":
        path.write_bytes(imagecodecs.jpegxl_encode(dim(), usecontainer=True))
    else:
        Image.fromarray(dim()).save(path)
    exiftool(*WRITTEN, path)
    result, notes = rewrite(path)
    sizes = {"BitsPerPixel"}  # of a GIF's palette, which is always written in full
    lost = missing(path, result, coding=CODING[name in ("a.bmp", "a.ppm") :])
    assert (lost - sizes, notes) == (set(), [])


def test_a_foreign_chunk_in_webp_stays_and_a_foreign_box_in_avif_is_named(tmp_path):
    Image.fromarray(dim()).save(webp := tmp_path / "a.webp")
    body = webp.read_bytes()[8:] + b"MINE\3\0\0\0abc\0"
    webp.write_bytes(b"RIFF" + len(body).to_bytes(4, "little") + body)
    result, notes = rewrite(webp)
    assert (result.read_bytes()[-12:], Image.open(result).size, notes) == (body[-12:], (40, 24), [])
    Image.fromarray(dim()).save(avif := tmp_path / "a.avif")
    avif.write_bytes(avif.read_bytes() + b"\0\0\0\x0cmpvdclip")
    assert rewrite(avif)[1] == ["dropped these parts of the AVIF: motion clip (mpvd)"]


@pytest.mark.parametrize("target", ["jpeg", "png", "tiff", "webp", "avif", "jxl"])
def test_heic_hands_its_tags_to_each_format(tmp_path, target):
    write_heic(path := tmp_path / "a.heic")
    exiftool(*WRITTEN, path)
    result, notes = rewrite(path, target)
    assert (missing(path, result), notes) == (set(), [])


@pytest.mark.parametrize("bulky", [37500, 37510, 0x9A00])
def test_long_exif_loses_its_bulk_alone(tmp_path, bulky):
    tags = Image.Exif()
    tags[0x8769] = {36867: "2024:01:02 03:04:05", bulky: b"m" * 70_000}
    tags[0x8825], tags[271] = {2: (10.0, 20.0, 30.0)}, "Maker"
    write_heic(path := tmp_path / "a.heic", exif=tags.tobytes())
    result, [note] = rewrite(path, "jpeg")
    assert (len(missing(path, result)), str(bulky) in note) == (1, True)
    assert Image.open(result).getexif().get_ifd(0x8825)[2] == (10, 20, 30)


def test_raw(tmp_path):
    write_dng(path := tmp_path / "a.dng")
    exiftool(*WRITTEN[:-2], "-Orientation#=6", path)
    result, [note] = rewrite(path, "tiff")
    old, new = inventories(path, result)
    wanted = {key for key in old if key.startswith(("ExifIFD", "GPS", "XMP-dc", "IFD0:Artist"))}
    assert len(wanted) > 6
    assert {key for key in wanted if old[key] != new.get(key)} == {"ExifIFD:ColorSpace"}
    assert ("IFD0:Orientation" in new, "sensor data" in note) == (False, True)


@pytest.mark.parametrize(("suffix", "lost"), [(".mov", "rtng"), (".ts", "title, model, XMP")])
def test_video(tmp_path, suffix, lost):
    path = clips.make_clip(tmp_path / "a.mov", sound="aac")
    exiftool("-UserData:Title=Dusk", "-UserData:Model=One", "-XMP:Creator=Ana", path)
    path.write_bytes(path.read_bytes() + b"\0\0\0\x0crtng\0\0\0\5")
    [note] = clips.rewrite(path, result := tmp_path / f"b{suffix}")
    assert all(name in note for name in lost.split(", "))
    old, new = (set(map(str, tags.values())) for tags in inventories(path, result))
    assert ({"Dusk", "One", "Ana"} <= old, {"Dusk", "One", "Ana"} <= new) == (
        True,
        suffix == ".mov",
    )


def test_pictures_after_the_first_in_a_pnm_are_named(tmp_path):
    one = b"P5\n# by Ana\n2 1\n255\n\1\2"
    (tmp_path / "a.pgm").write_bytes(one * 2)
    result, notes = rewrite(tmp_path / "a.pgm")
    assert (result.read_bytes(), notes) == (one, ["kept the first of the pictures in the file"])
    assert np.array(Image.open(result)).tolist() == [[1, 2]]
