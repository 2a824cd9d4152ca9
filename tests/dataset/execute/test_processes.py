"""A large job goes to processes, from any kind of program, and one that dies costs one file."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import pytest

import histretinex as hr
from histretinex import limits
from histretinex.dataset.execute import dispatch, resources, runner
from histretinex.dataset.execute.processes import ProcessExecutor
from histretinex.dataset.task import Task
from tests.cli.program import COMMAND
from tests.dataset.trees import contents, lines, pack, plant, unpack
from tests.io.video.clips import make_clip
from tests.systems import posix

FILES = 48
CRASHES, IS_KILLED, IS_KILLED_ONCE = 7, 9, 11  # the heights of such pictures
# Every Python that a test starts runs this first. It notes who decodes, and springs the traps.
TRAPS = f"""
import os, simplejpeg

decode = simplejpeg.decode_jpeg

def trapped(*arguments, **settings):
    pixels = decode(*arguments, **settings)
    open(f"decoders/{{os.getpid()}}", "w").close()
    if len(pixels) == {CRASHES}:
        if os.name == "posix":
            import resource
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.abort()
    if len(pixels) == {IS_KILLED_ONCE} and not os.path.exists("killed"):
        open("killed", "w").close()
        os.kill(os.getpid(), 9)
    if len(pixels) == {IS_KILLED}:
        os.kill(os.getpid(), 9)
    return pixels

simplejpeg.decode_jpeg = trapped
"""
ONE_AT_A_TIME = """
import os, time, simplejpeg

encode = simplejpeg.encode_jpeg

def alone(*arguments, **settings):
    open(f"decoders/{os.getpid()}", "w").close()
    os.mkdir("busy")
    time.sleep(0.005 if len(os.listdir("decoders")) > 1 else 0.2)
    os.rmdir("busy")
    return encode(*arguments, **settings)

simplejpeg.encode_jpeg = alone
"""
START = """
import os
import histretinex as hr
from histretinex.dataset.execute import dispatch
from histretinex.engine.backend import NumpyBackend

open("starts", "a").write(f"{os.getpid()}\\n")
dispatch._MIN_SECONDS_FOR_PROCESSES = 0.06

def enhance(**settings):
    summary = hr.enhance_files("in", "out", **{"backend": "numpy", "workers": 2} | settings)
    print(summary.enhanced, *sorted(path.name for path in summary.failed), *summary.backends)
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    root = tmp_path_factory.mktemp("expected")
    hr.enhance_files(sound(root / "in"), root / "out", backend="numpy")
    return contents(root / "out")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "decoders").mkdir()
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text(TRAPS)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    return sound(tmp_path / "in")


def sound(folder):
    return plant(folder, *(f"{n}.jpg" for n in range(FILES)))


def trap(folder, height, *names):
    plant(folder, *names, size=(height, 40))


def script(code):
    """Run a script that has no `__main__` guard. Return its last line, and what it complains of."""
    Path("script.py").write_text(START + textwrap.dedent(code))
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=120
    )
    return done.stdout.strip(), done.stderr


def decoders():
    """The processes that decoded, but for those that ran the script."""
    return {path.name for path in Path("decoders").iterdir()} - set(
        Path("starts").read_text().split()
    )


def test_a_script_runs_once_and_gives_what_threads_give(folder, out, expected):
    assert script("enhance()") == (f"{FILES} numpy", "")
    assert (len(decoders()) > 0, len(Path("starts").read_text().split())) == (True, 1)
    assert contents(out) == expected


@posix
def test_no_thread_is_left_to_remove_semaphores_while_python_exits(folder):
    code = """
        import importlib, threading, time
        from loky.backend import queues

        synchronize = importlib.import_module("loky.backend.synchronize")
        feed, unlink = queues.Queue._feed, synchronize.sem_unlink

        def slow_unlink(name):
            unlink(name)
            time.sleep(0.2 * threading.current_thread().daemon)

        synchronize.sem_unlink = slow_unlink
        queues.Queue._feed = lambda *arguments: feed(*arguments) or time.sleep(0.1)
        enhance()
        time.sleep(0.15)
    """
    assert script(code) == (f"{FILES} numpy", "")


def test_a_backend_that_was_registered_does_all_the_enhancing(folder, out, expected):
    trap(folder, CRASHES, "20b.jpg")
    code = """
        class Counting(NumpyBackend):
            def schedule(self, *arguments, **settings):
                calls.append(os.getpid())
                super().schedule(*arguments, **settings)

        calls = []
        hr.register_backend("counting", hr.Provider(lambda _: Counting("counting")))
        hr.enhance_files("in", "out", backend="counting", workers=2)
        print(calls.count(os.getpid()))
    """
    assert script(code)[0] == str(FILES)
    assert contents(out) == expected


def test_a_device_is_served_by_threads_and_under_the_command_by_processes(
    tmp_path, folder, out, expected
):
    (package := tmp_path / "site/device-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: device\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[histretinex.backends]\ndevice = device:provider\n")
    (tmp_path / "site/device.py").write_text(
        "import histretinex as hr, histretinex.engine.backend as engine\n"
        "class Device(engine.NumpyBackend): on_host = False\n"
        "provider = hr.Provider(lambda _: Device('device'))\n"
    )
    assert script("enhance(backend='device', workers=6)") == (f"{FILES} device", "")
    assert (decoders(), contents(out)) == (set(), expected)
    trap(folder, CRASHES, "20b.jpg")
    command = [*COMMAND, "enhance", "in", "-o", "apart", "--backend", "device"]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert [line.split(": ")[1] for line in said.splitlines()] == [str(Path("in/20b.jpg"))]
    assert contents(tmp_path / "apart") == expected


@posix
def test_a_crash_or_a_kill_costs_one_file(tmp_path, folder, out, expected):
    trap(folder, CRASHES, "20b.jpg", "21b.jpg")
    trap(folder, IS_KILLED, "25b.jpg")
    trap(folder, IS_KILLED_ONCE, "30b.jpg")
    (folder / "20a.jpg").touch()  # a failure leaves no file, as a crash does
    command = [*COMMAND, "enhance", "in", "-o", "out", "--backend", "numpy", "--report", "report"]
    done = subprocess.run([*command, "--workers", "2"], capture_output=True, text=True)
    causes = {
        Path(one["input"]).name: one["reason"]
        for one in lines(tmp_path / "report")
        if one["reason"]
    }
    assert (done.returncode, causes.keys()) == (1, {"20a.jpg", "20b.jpg", "21b.jpg", "25b.jpg"})
    assert causes["20a.jpg"] == "it is empty"
    assert "crashed (SIGABRT)" in causes["20b.jpg"]
    assert "killed" in causes["25b.jpg"]
    assert "error: in/21b.jpg: " in done.stderr
    made = contents(out)
    assert made.pop("30b.jpg")
    assert made == expected
    assert (
        subprocess.run([*command, "--exclude", "2?[ab].jpg"], capture_output=True).returncode == 0
    )


@pytest.mark.parametrize("flags", [[], ["--sequence"]])
def test_the_command_outlives_a_crash_however_small_the_folder(folder, out, flags):
    trap(plant(Path("few"), "1.jpg", "3.jpg"), CRASHES, "2.jpg")
    command = [*COMMAND, "enhance", "few", "-o", "out", "--backend", "numpy", *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, contents(out).keys()) == (1, {"1.jpg", "3.jpg"})
    assert "2.jpg: the process that worked on it crashed" in done.stderr


@pytest.mark.parametrize("shards", [1, 2])
def test_a_crash_in_a_container_costs_one_member(tmp_path, folder, out, expected, shards):
    trap(folder, CRASHES, "bad.jpg")
    members = [(name, (folder / name).read_bytes()) for name in ("1.jpg", "bad.jpg", "2.jpg")]
    pack(tmp_path / "0.tar", members)
    pack(tmp_path / "1.tar", members[:1])
    command = [*COMMAND, "enhance", *["0.tar", "1.tar"][:shards], "-o", "out", "--backend", "numpy"]
    workers = "2" if shards == 1 else "5"  # with which each shard first goes to one worker
    done = subprocess.run([*command, "--workers", workers], capture_output=True, text=True)
    assert "error: 0.tar::bad.jpg: the process that worked on it crashed" in done.stderr
    assert unpack(out / "0.tar") == [(name, expected.get(name, data)) for name, data in members]
    assert f"{shards} enhanced on numpy, 1 failed" in done.stdout


def test_files_without_an_output_outlive_a_crash(folder):
    trap(plant(Path("few"), "1.jpg", "2.jpg", "4.jpg", "5.jpg"), CRASHES, "3.jpg")
    done = subprocess.run([*COMMAND, "enhance", "few/*", "--backend", "numpy"], capture_output=True)
    made = sorted(path.name[0] for path in Path("few").glob("*-bright.jpg"))
    assert (done.returncode, made) == (1, list("1245"))
    assert b"3.jpg: the process that worked on it crashed" in done.stderr


def test_a_small_job_stays_in_the_program_unless_it_was_brought_down_before(folder, out):
    for path in sorted(folder.iterdir())[3:]:
        path.unlink()
    trap(folder, CRASHES, "bad.jpg")
    assert (script("enhance()")[0], decoders()) == ("", set())
    assert script("enhance()")[0].endswith(("bad.jpg numpy", "0 bad.jpg"))
    assert len(contents(out)) == 3


def test_threads_do_the_work_where_no_process_starts(folder, out, expected):
    said, complaint = script("os.environ['PYTHONHOME'] = 'absent'; enhance()")
    assert (said, contents(out), decoders()) == (f"{FILES} numpy", expected, set())
    assert "cannot start a worker process" in complaint


def test_a_video_has_the_same_bytes_from_a_process(tmp_path, out, monkeypatch):
    make_clip(plant(tmp_path / "in", "a.png") / "clip.mp4")
    hr.enhance_files("in", "threads", backend="numpy")
    monkeypatch.setattr(dispatch, "_MIN_SECONDS_FOR_PROCESSES", 0)
    monkeypatch.setattr("histretinex.dataset.execute.worker.Worker.map", None)
    hr.enhance_files("in", out, backend="numpy")
    assert contents(out) == contents(tmp_path / "threads")


def test_large_pictures_take_turns_across_processes(tmp_path, folder, out):
    (tmp_path / "site/sitecustomize.py").write_text(ONE_AT_A_TIME)
    code = """
        from histretinex.dataset.execute import processes

        processes.pixels_in_flight = lambda *_: 1500  # each picture has 960
        enhance()
    """
    assert (script(code), len(decoders())) == ((f"{FILES} numpy", ""), 2)


@pytest.mark.parametrize(
    ("megabytes", "processes", "megapixels"), [(512, 1, 12), (2048, 5, 71), (1 << 20, 64, 2048)]
)
def test_memory_bounds_the_processes_and_the_pixels(
    tmp_path, out, monkeypatch, megabytes, processes, megapixels
):
    asked = []

    def start(self):
        asked.append(self.capacity() // 2)
        raise KeyboardInterrupt

    for number in range(64):
        (tmp_path / f"{number}.jpg").write_bytes(bytes(1 << 20))
    monkeypatch.setattr(limits, "memory", lambda: megabytes << 20)
    monkeypatch.setattr(ProcessExecutor, "_start", start)
    with pytest.raises(KeyboardInterrupt):
        hr.enhance_files("*.jpg", out, backend="numpy", workers=64)
    assert asked == [processes]
    assert resources.pixels_in_flight(64, processes) / 1e6 == pytest.approx(megapixels, abs=1)
    assert resources.video_threads(64, videos=1) == min(processes, 16)


def test_batches_grow_and_shrink_and_a_video_goes_alone():
    kinds = ["video" if n == 900 else "picture" for n in range(2000)]
    tasks = [Task(str(n), "", "", kind, None, 100_000, "", "") for n, kind in enumerate(kinds)]
    executor = SimpleNamespace(min_batch=1, capacity=lambda: 4)
    batches = list(runner.batched(tasks, len(tasks), executor))
    sizes = list(map(len, batches))
    assert sorted(task for batch in batches for task in batch) == sorted(tasks)
    assert (sizes[0], max(sizes), sizes[-1]) == (1, 100, 1)
    assert [tasks[900]] in batches
