"""`-` as the input and the output. Each process serves several checks, as starting one is slow."""

import io
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from tests.cli.program import COMMAND, call
from tests.cli.test_interrupt import with_default_signals
from tests.io.video.clips import contents, make_clip
from tests.pictures import photo

HEADER = b"YUV4MPEG2 W16 H12 F30000:1001 It A4:3 C420mpeg2 XCOLORRANGE=LIMITED\n"
PLANES = np.vstack([24 + np.arange(192).reshape(12, 16) // 8, np.full((6, 16), 128)]).astype("u1")
FRAME = b"FRAME\n" + PLANES.tobytes()
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def on_numpy(monkeypatch, tmp_path):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def piped(capfdbinary):
    """Run the command in this process, with the data in a pipe on its standard input."""

    def run(data, *arguments):
        reading, writing = os.pipe()

        def feed():
            with os.fdopen(writing, "wb", 0) as pipe:
                pipe.write(data)

        usual, feeder = os.dup(0), threading.Thread(target=feed)
        os.dup2(reading, 0)
        feeder.start()
        try:
            status, out, err = call(capfdbinary, "enhance", *arguments)
        finally:
            while os.read(reading, 1 << 16):
                pass
            feeder.join()
            os.dup2(usual, 0)
            os.close(usual), os.close(reading)
        return status, out, err.decode()

    return run


@contextmanager
def live(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    if os.name == "posix":
        pipes["preexec_fn"] = with_default_signals
    with subprocess.Popen([*COMMAND, "enhance", *arguments], **pipes) as process:
        (watchdog := threading.Timer(60, process.kill)).start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


@contextmanager
def files_up_to(size):
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def encoded(format):
    Image.fromarray(photo(0.2, 8)).save(file := io.BytesIO(), format)
    return file.getvalue()


def send(process, data):
    os.write(process.stdin.fileno(), data)


def decoded(data):
    with av.open(io.BytesIO(data)) as video:
        return list(video.decode(video=0))


def test_each_frame_leaves_before_the_next_comes_and_a_closed_reader_ends_it_quietly():
    with live("-", "-o", "-", "--look", "photo") as process:
        send(process, HEADER + FRAME)
        assert process.stdout.readline() == HEADER
        frames = [process.stdout.read(len(FRAME))]
        for _ in range(2):
            send(process, FRAME)
            frames.append(process.stdout.read(len(FRAME)))
        process.stdout.close()
        send(process, FRAME)
        assert (process.wait(), process.stderr.read()) == (141, b"")
    expected = hr.enhance_stream(decoded(HEADER + 3 * FRAME), look="photo")
    assert frames == [b"FRAME\n" + frame.to_ndarray().tobytes() for frame in expected]


@posix
def test_a_signal_ends_it_while_the_input_is_silent():
    with live("-", "-o", "-") as process:
        send(process, HEADER + FRAME)
        process.stdout.read(len(HEADER + FRAME))
        process.send_signal(signal.SIGTERM)
        assert (process.wait(), process.stderr.read()) == (143, b"")


@posix
def test_an_interrupted_recording_is_kept(tmp_path):
    with live("-", "-o", "out.webm") as process:
        send(process, HEADER + 9 * FRAME)
        process.stderr.readline()  # a note, which comes with the first frame
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        assert b"holds the frames up to" in process.stderr.read()
    assert contents(tmp_path / "out.webm").frames


@pytest.mark.parametrize("colour", ["420jpeg", "422", "444", "mono", "420p10", "444p12"])
def test_y4m_keeps_its_header(piped, colour):
    header = f"YUV4MPEG2 W15 H11 F25:1 Ip A0:0 C{colour} XCOLORRANGE=FULL\n".encode()
    chroma = {"420": 8 * 6, "422": 8 * 11, "444": 15 * 11, "mon": 0}[colour[:3]]
    unit, dtype = {"10": (4, "<u2"), "12": (16, "<u2")}.get(colour[-2:], (1, "u1"))
    samples = np.concatenate([np.arange(165) // 4, np.full(2 * chroma, 128)]) * unit
    data = header + 2 * (b"FRAME\n" + samples.astype(dtype).tobytes())
    status, out, err = piped(data, "-", "--strength", "0")
    assert (status, out[: len(header)], len(out), err) == (0, header, len(data), "")
    last = np.frombuffer(out[-samples.size * np.dtype(dtype).itemsize :], dtype)
    assert np.abs(last - samples).max() <= 1


def test_a_stream_that_breaks_off_is_an_error_and_keeps_its_whole_frames(piped, tmp_path):
    status, out, err = piped(HEADER + 3 * FRAME + FRAME[:50], "-", "-o", "-")
    assert (status, len(decoded(out))) == (1, 3)
    assert "standard input: the video is truncated" in err
    assert piped(HEADER + 3 * FRAME + FRAME[:50], "-", "-o", "out.mp4")[0] == 1
    assert len(contents(tmp_path / "out.mp4").frames) == 3


@posix
@pytest.mark.parametrize("name", ["out.ts", "out.mkv", "out.mp4"])
def test_a_recording_is_kept_when_the_disk_fills(piped, tmp_path, name):
    noise = np.random.default_rng(0).integers(18, 50, (250, 64 * 48 * 3 // 2), np.uint8)
    data = b"YUV4MPEG2 W64 H48 F25:1\n" + b"".join(b"FRAME\n" + x.tobytes() for x in noise)
    with files_up_to(100_000):
        status, _, err = piped(data, "-", "-o", name, "--look", "machine")
    assert (status, [file.name for file in tmp_path.iterdir()]) == (1, [name])
    assert "holds the frames up to" in err
    assert "could not be written (File too large)" in err
    with av.open(name) as video:
        assert len(list(islice(video.decode(video=0), 25))) == 25


@posix
def test_a_recording_without_a_frame_replaces_nothing(piped, tmp_path):
    (tmp_path / "out.mp4").write_bytes(b"last night")
    with files_up_to(500):
        status, _, err = piped(HEADER + 3 * FRAME, "-", "-o", "out.mp4")
    assert (status, (tmp_path / "out.mp4").read_bytes()) == (1, b"last night")
    assert "holds the frames" not in err


@pytest.mark.parametrize("name", ["in.ts", "in.mkv", "in.mp4"])
@pytest.mark.parametrize("output", ["out.mp4", "mkv", "ts"])
def test_an_encoded_video_keeps_its_sound(piped, tmp_path, name, output):
    data = make_clip(tmp_path / name, sound="aac").read_bytes()
    where = ["-o", output] if "." in output else ["-o", "-", "--format", output]
    status, out, err = piped(data, "-", *where)
    if "." not in output:
        (tmp_path / output).write_bytes(out)
    before, after = contents(tmp_path / name), contents(tmp_path / output)
    assert status == 0
    assert len(after.sound_packets) - len(before.sound_packets) == ("re-encoded" in err)  # priming
    assert list(np.diff(after.times)) == [Fraction(1, 25)] * 11
    if output == "out.mp4":  # it was written in fragments, and has become an ordinary file
        hr.enhance_files(name, "file.mp4")
        assert after.times == contents(tmp_path / "file.mp4").times
        assert b"mvex" not in (tmp_path / output).read_bytes()[-4000:]
    assert after.frames[0].to_ndarray()[:48].mean() > before.frames[0].to_ndarray()[:48].mean() + 20


def test_a_file_goes_out_as_y4m_and_what_that_loses_is_named(piped, tmp_path):
    make_clip(tmp_path / "in.mkv", sound="aac", times=[0, 40, 80, 120, 400, 440])
    status, out, err = piped(b"", "in.mkv", "-o", "-")
    assert (status, out[:9], len(decoded(out))) == (0, b"YUV4MPEG2", 6)
    assert "no place for the sound" in err
    assert "frame rate varies" in err


def test_a_picture_comes_out_as_it_would_in_a_file(piped, tmp_path):
    Image.fromarray(photo(0.2, 8)).save("in.jpg")
    hr.enhance_files("in.jpg", "file.jpg", look="photo", quality=80)
    data, expected = (tmp_path / "in.jpg").read_bytes(), (tmp_path / "file.jpg").read_bytes()
    options = "--look", "photo", "--quality", 80
    assert piped(data, "-", "-o", "-", *options) == (0, expected, "")
    assert piped(b"", "in.jpg", "-o", "-", *options) == (0, expected, "")
    assert piped(data, "/dev/stdin", "-o", "out.jpg", *options) == (0, b"", "")
    assert (tmp_path / "out.jpg").read_bytes() == expected
    assert piped(data, "-", "--format", "png")[1].startswith(b"\x89PNG")
    assert piped(data, "-", "-o", "out.png")[0] == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert "contradicts" in piped(data, "-", "-o", "out.png", "--format", "webp")[2]
    status, out, err = piped(data[:200], "-")
    assert (status, out, err[:22]) == (1, b"", "error: standard input:")


def test_motion_jpeg_is_a_video_when_the_output_is_one(piped):
    assert len(decoded(piped(3 * encoded("jpeg"), "-", "--format", "y4m")[1])) == 3


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"\x10" * 5000, "none of the picture formats"), (encoded("jpeg"), "several pictures")],
    ids=["no picture", "pictures"],
)
def test_an_endless_input_is_refused_early(capfdbinary, monkeypatch, data, message):
    endless, read = io.BytesIO(data * 50), os.read
    monkeypatch.setattr(
        os, "read", lambda fd, size: read(fd, size) if fd else endless.read(min(size, 4096))
    )
    monkeypatch.setattr(os, "isatty", lambda _: False)
    status, out, err = call(capfdbinary, "enhance", "-")
    assert (status, out) == (1, b"")
    assert message in err.decode()
    assert endless.tell() < 5 * len(data)


@pytest.mark.parametrize(("matrix", "height"), [(None, 48), (1, 48), (6, 592), (1, 592)])
def test_y4m_is_written_in_the_matrix_that_its_size_implies(piped, tmp_path, matrix, height):
    green = np.full((height, 16, 3), (12, 160, 16), np.uint8)
    frame = av.VideoFrame.from_ndarray(green).reformat(
        format="yuv444p" if matrix else "bgr0", dst_colorspace="itu709" if matrix == 1 else None
    )
    with av.open("in.mkv", "w") as video:
        track = video.add_stream("ffv1", 25, width=16, height=height, pix_fmt=frame.format.name)
        track.codec_context.colorspace = matrix or 0
        video.mux([*track.encode(frame), *track.encode(None)])
    [result] = decoded(piped(b"", "in.mkv", "-o", "-", "--strength", "0")[1])
    rgb = result.to_ndarray(format="rgb24", src_colorspace="itu709" if height > 576 else "itu601")
    assert np.abs(rgb - green.astype(int)).max() <= 2


@pytest.mark.parametrize("order", ["t", "b"])
def test_y4m_has_the_field_order_that_only_the_frames_tell(piped, order):
    header = HEADER.replace(b" It ", f" I{order} ".encode())
    with av.open("in.mp4", "w") as video:
        track = video.add_stream("libx264", 25, {"flags": "+ildct+ilme"}, width=16, height=12)
        for frame in (*decoded(header + 2 * FRAME), None):
            video.mux(track.encode(frame))
    assert piped(b"", "in.mp4", "-o", "-")[1].split()[4] == f"I{order}".encode()


def test_what_a_library_prints_stays_out_of_the_data(piped, monkeypatch):
    def noisy(frames, **_):
        os.write(1, b"from C")
        print("from Python", file=sys.__stdout__, flush=True)
        return frames

    monkeypatch.setattr("histretinex.api.enhance_stream", noisy)
    status, out, err = piped(HEADER + FRAME, "-")
    assert (status, len(out)) == (0, len(HEADER + FRAME))
    assert "from C" in err


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (b"", "-", "standard input is empty"),
        (b"<html>404</html>", "-", "none of the picture formats"),
        (HEADER, "-", "no frame"),
        (
            2 * encoded("png"),
            "-",
            "several pictures, end to end; send the frames of a video as Y4M",
        ),
        (2 * encoded("jpeg"), "- -o out.jpg", "--format y4m to read these as Motion JPEG"),
        (2 * encoded("png"), "- -o out.mp4", "holds PNG, and no video; send the frames"),
        (HEADER + FRAME, "- a.png", "one picture or one video"),
        (HEADER + FRAME, "- -o out", "pass -o with a file's name"),
        (HEADER + FRAME, "- -o out.png", "cannot be written as '.png'"),
        (HEADER + FRAME, "- --format png", "use y4m, mkv, ts"),
        (HEADER + FRAME, "- --quality 50", "drop --quality"),
        (HEADER + FRAME, "- --report r.jsonl", "--report is for files"),
        (HEADER + FRAME, "- --scheduler here", "--scheduler is for files"),
        (HEADER + FRAME, "- --strength 2", "strength must be"),
        (HEADER + FRAME, "- --backend none-such", "none-such"),
        (HEADER + FRAME, "- --max-pixels 100", "192 pixels"),
        (HEADER + FRAME, "- -o memory://night/a.mp4", "not with an address"),
        (b"", ". -o -", "not an ordinary file"),
        (b"", "absent.png -o -", "No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_and_nothing_is_written(piped, tmp_path, data, arguments, message):
    status, out, err = piped(data, *arguments.split())
    assert (status, out, list(tmp_path.iterdir())) == (1, b"", [])
    assert message in err


@pytest.mark.parametrize(
    "arguments",
    [
        "rtsp://{} -o out.mp4",
        "RTSPS://{} -o -",
        "srt://{} -o out",
        "- -o rtmp://{}",
        ". -o udp://{}",
    ],
)
def test_a_live_address_gets_the_recipe_and_is_not_quoted(piped, tmp_path, arguments):
    status, out, err = piped(b"", *arguments.format("me:secret@127.0.0.1:1/secret").split())
    assert (status, out, list(tmp_path.iterdir())) == (1, b"", [])
    assert "ffmpeg -i ADDRESS -f yuv4mpegpipe -" in err
    assert "secret" not in err


def test_a_redirected_input_is_not_replaced_unasked(tmp_path):
    Image.fromarray(photo(0.2, 8)).save("in.png")
    with (tmp_path / "in.png").open("rb") as file:
        done = subprocess.run(
            [*COMMAND, "enhance", "-", "-o", "in.png"], stdin=file, capture_output=True
        )
    assert (done.returncode, b"--overwrite-input" in done.stderr) == (1, True)
