"""Doing what an error of the command says gives a brighter picture.

The remedies for masks, full disks, other runs and crashes are followed in `tests/dataset`.
"""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

import histretinex as hr
from histretinex.dataset.output import ledger
from histretinex.io import read_picture
from histretinex.io.picture import white
from tests.cli.program import call
from tests.conformance.needs import need_program
from tests.dataset.trees import plant
from tests.io.kinds import dim, write_animation
from tests.io.video.clips import contents, make_clip


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    plant(tmp_path, "a.png", "b.png", "in/c.png", "taken/c.png", "twins/d.png", "twins/d.bmp")


def follow(capsys, wrong, advice, right, mend=lambda: None):
    failed = call(capsys, *shlex.split(wrong))
    assert failed.status
    assert re.search(advice, failed.err), failed.err
    mend()
    done = call(capsys, *shlex.split(right))
    assert done.status == 0, done.err
    return done.out


def brightness(name):
    if name.endswith((".mp4", ".mkv")):
        return contents(Path(name)).frames[0].to_ndarray(format="rgb24").mean() / 255
    picture = read_picture(Path(name))
    return picture.pixels.mean() / white(picture.pixels.dtype)


@pytest.mark.parametrize(
    ("wrong", "advice", "right", "made"),
    [
        ("a.png -o a.png", "pass --overwrite-input", "a.png -o a.png --overwrite-input", "a.png"),
        ("in -o in", "choose another", "in -o out", "out/c.png"),
        ("in -o taken", "pass --overwrite ", "in -o taken --overwrite", "taken/c.png"),
        ("in -o x.png", "name a folder", "in -o x", "x/c.png"),
        ("in -o ''", "pass '.'", "in -o .", "c.png"),
        ("a.png -o x.heic", "use jpeg, png", "a.png -o x.jpeg", "x.jpeg"),
        ("a.png -o x.png --format jpeg", "drop one", "a.png -o x.png", "x.png"),
        ("a.png -o x.png --exclude a.png", "drop it", "a.png -o x.png", "x.png"),
        ("in --exclude ''", "such as 'masks/", "in --exclude 'masks/**'", "in-bright/c.png"),
        (
            "a.png --max-pixels 9",
            "960 pixels.*raise --max",
            "a.png --max-pixels 960",
            "a-bright.png",
        ),
        ("a.png b.png --sequence", "with -o", "a.png b.png --sequence -o out", "out/b.png"),
        ("in -o out --report a.png", "another name", "in -o out --report r", "out/c.png"),
        ("in -o out --report out", "change one", "in -o out --report r", "out/c.png"),
        ("in --sequence --scheduler x", "drop --scheduler", "in --sequence", "in-bright/c.png"),
        (
            "in -o in --sequence --overwrite-input",
            "drop --overwrite-input, and name another",
            "in -o out --sequence",
            "out/c.png",
        ),
        ("in --device cuda:99", "--fallback", "in --device cuda:99 --fallback", "in-bright/c.png"),
        ("in --shadows 0.5", "look to 'photo'", "in --shadows 0.5 --look photo", "in-bright/c.png"),
    ],
)
@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_options(capsys, wrong, advice, right, made):
    dark = brightness("b.png")
    follow(capsys, f"enhance {wrong}", advice, f"enhance {right}")
    assert brightness(made) > 1.3 * dark


def test_one_of_two_inputs_is_renamed(capsys):
    plant(Path("twins"), "d.bmp.png")
    command = "enhance twins -o out --format png"
    follow(
        capsys, command, "rename one", command, lambda: Path("twins/d.bmp").rename("twins/e.bmp")
    )
    assert {path.name for path in Path("out").glob("*.png")} == {"d.png", "d.bmp.png", "e.png"}


def test_a_damaged_ledger_is_deleted(capsys):
    hr.enhance_files("in", "out")
    (path := Path("out", ledger.NAME)).write_text("rubbish " * 99)
    right = "enhance in -o out --overwrite"
    assert "1 enhanced" in follow(capsys, "enhance in -o out", "delete it", right, path.unlink)


def test_a_damaged_ledger_has_nothing_brightened_twice(capsys):
    command = "enhance in -o in --overwrite-input"
    call(capsys, *command.split())
    once = (plant(Path("in"), "new.png") / "c.png").read_bytes()
    (path := Path("in", ledger.NAME)).write_text("rubbish " * 99)
    said = follow(
        capsys, command, "--exclude what is done", f"{command} --exclude c.png", path.unlink
    )
    assert ("1 enhanced" in said, Path("in/c.png").read_bytes()) == (True, once)


def test_the_other_subcommands(capsys):
    follow(capsys, "explain a.png -o a.png", "another name", "explain a.png -o figure.png")
    follow(capsys, "lut a.png -o look.txt", "end in .cube", "lut a.png -o look.cube --size 2")
    assert Path("figure.png").stat().st_size > Path("look.cube").stat().st_size > 0
    for wrong, advice in [
        ("evaluate in", "give REFERENCES"),
        ("evaluate in a.png", "pass two of a kind"),
        ("evaluate in twins", "names must be the same"),
    ]:
        assert "c.png" in follow(capsys, wrong, advice, "evaluate in taken")
    plant(Path("mine"), "d.jpg")
    command = "evaluate mine twins"
    assert "d.jpg" in follow(capsys, command, "keep one", command, Path("twins/d.bmp").unlink)


def hdr(path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"cICP", bytes([9, 16, 0, 1]))
    Image.fromarray(dim()).save(path, "PNG", pnginfo=chunks)


def tiff(pixels):
    return lambda path: tifffile.imwrite(path, pixels)


def encoded(encode, pixels):
    return lambda path: Path(path).write_bytes(encode(pixels))


FLOATS, PLAIN = dim(1, np.float32), encoded(imagecodecs.png_encode, dim())


@pytest.mark.parametrize(
    ("write", "advice", "convert"),
    [
        (tiff(FLOATS * 900), r"scale them to \[0, 1\]", tiff(FLOATS)),
        (tiff(dim(1).astype(np.int32)), "of 8 or 16 bits", tiff(dim(1, np.uint16))),
        (tiff(dim(1).astype(np.int32)), "or to floats", tiff(FLOATS)),
        (hdr, "tone-map it to SDR", PLAIN),
        (encoded(imagecodecs.jpeg2k_encode, dim()), "convert it to TIFF or PNG", tiff(dim())),
        (encoded(imagecodecs.jpegls_encode, dim()), "convert it to PNG", PLAIN),
    ],
)
def test_a_picture_is_converted_or_left_out(capsys, write, advice, convert):
    write("in/odd.tif")
    follow(capsys, "enhance in -o out", advice, "enhance in -o out --exclude odd.tif")
    follow(capsys, "enhance in -o out", advice, "enhance in -o out", lambda: convert("in/odd.tif"))
    assert brightness("out/odd.tif") > 1.3 * brightness("in/odd.tif")


def test_an_animated_jpeg_xl_goes_through_djxl(capsys):
    def run(program, *names):
        subprocess.run([need_program(program), *names], check=True, capture_output=True)

    write_animation(Path("moving.png"))
    run("cjxl", "moving.png", "moving.jxl")
    right = "enhance again.apng -o out.png"
    follow(
        capsys,
        "enhance moving.jxl",
        "APNG.*djxl",
        right,
        lambda: run("djxl", "moving.jxl", "again.apng"),
    )
    assert len(read_picture(Path("out.png")).frames) == 4


def test_a_video_gets_a_videos_name(capsys):
    make_clip(Path("clip.mp4"))
    follow(capsys, "enhance clip.mp4 -o x.png", "use one of .mp4", "enhance clip.mp4 -o x.mp4")
    shutil.copy("clip.mp4", "in/clip.jpg")
    rename = lambda: Path("in/clip.jpg").rename("in/clip.mp4")  # noqa: E731
    follow(capsys, "enhance in -o out", "a video's extension", "enhance in -o out", rename)
    assert brightness("x.mp4") == brightness("out/clip.mp4") > 1.3 * brightness("clip.mp4")


@pytest.mark.parametrize(
    ("tags", "advice", "converted"),
    [
        ({"color_trc": 16}, "SDR or HLG", {"color_trc": 18}),
        ({"colorspace": 8}, "to BT.709", {"colorspace": 1}),
    ],
)
def test_a_video_is_converted(capsys, tags, advice, converted):
    clip, command = make_clip(Path("clip.mp4"), **tags), "enhance clip.mp4 -o x.mp4"
    follow(capsys, command, advice, command, lambda: make_clip(clip, **converted))
    assert brightness("x.mp4") > 1.3 * brightness("clip.mp4")


@pytest.mark.parametrize("name", ["cut.mkv", "cut.ts", "cut.mp4"])
def test_ffmpeg_saves_what_is_left_of_a_video(capsys, name):
    need_program("ffmpeg")
    grain = np.random.default_rng(0).integers(16, 40, (48, 64))
    layout = {"movflags": "faststart"} if name == "cut.mp4" else {}
    data = make_clip(Path(name), yuv=(grain, 128, 128), gop_size=1, options=layout).read_bytes()
    Path(name).write_bytes(data[: len(data) * 3 // 5 - 50])
    advice = re.search("ffmpeg .*", call(capsys, "enhance", name).err)[0]
    subprocess.run(advice.replace("INPUT", name).split(), check=True, capture_output=True)
    assert call(capsys, "enhance", "repaired.mkv", "-o", "x.mkv").status == 0
    assert brightness("x.mkv") > 1.3 * brightness("repaired.mkv")
