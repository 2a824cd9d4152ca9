"""A large job goes to processes, from any kind of program, and one that dies costs one file."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import histretinex as hr
from histretinex import limits
from histretinex.dataset import allowance, crew, deputies, local
from histretinex.dataset.job import Job
from tests.cli.program import COMMAND
from tests.dataset.trees import contents, lines, plant
from tests.io.video.clips import make_clip
from tests.systems import linux, posix

FILES = 48
CRASHES, IS_KILLED, IS_KILLED_ONCE = 7, 9, 11  # the heights of such pictures
# Every Python that a test starts runs this first. It notes who decodes, and springs the traps.
TRAPS = f"""
import os, simplejpeg

print("a start-up file may print", flush=True)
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
START = """
import os, threading
import histretinex as hr
from histretinex.dataset import crew
from histretinex.engine.backend import NumpyBackend

open("starts", "a").write(f"{os.getpid()}\\n")
crew._PAYS_FOR_NEW_PYTHONS = crew._PAYS_FOR_FORKS

def enhance(**settings):
    summary = hr.enhance_files("in", "out", **{"backend": "numpy", "workers": 2} | settings)
    print(summary.enhanced, *sorted(path.name for path in summary.failed), *summary.backends)
"""
# As in a notebook. A process with threads of its own cannot be forked safely.
THREAD = "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    root = tmp_path_factory.mktemp("expected")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(crew.Crew, "_most_processes", lambda _: 0)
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
    return done.stdout.splitlines()[-1], done.stderr


def decoders():
    """The processes that decoded, but for those that ran the script."""
    return {path.name for path in Path("decoders").iterdir()} - set(
        Path("starts").read_text().split()
    )


@pytest.mark.parametrize(
    "before", [pytest.param("", marks=linux, id="alone"), pytest.param(THREAD, id="threaded")]
)
def test_a_script_runs_once_and_gives_what_threads_give(folder, out, expected, before):
    assert script(before + "enhance()") == (f"{FILES} numpy", "")
    assert (len(decoders()), len(Path("starts").read_text().split())) == (2, 1)
    assert contents(out) == expected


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


def test_processes_share_an_installed_device(tmp_path, folder, out, expected):
    (package := tmp_path / "site/device-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: device\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[histretinex.backends]\ndevice = device:provider\n")
    (tmp_path / "site/device.py").write_text(
        "import histretinex as hr, histretinex.engine.backend as engine\n"
        "class Device(engine.NumpyBackend): on_host = False\n"
        "provider = hr.Provider(lambda _: Device('device'))\n"
    )
    assert script("enhance(backend='device', workers=6)") == (f"{FILES} device", "")
    assert (len(decoders()), contents(out)) == (2, expected)
    trap(folder, CRASHES, "20b.jpg")
    said = script("hr.enhance_files('in', 'out', backend='device', strength=0.5, workers=1)")[1]
    assert [line.split(":")[0] for line in said.splitlines()] == [str(Path("in/20b.jpg"))]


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


def test_files_without_an_output_share_a_process_and_outlive_it(folder):
    trap(plant(Path("few"), "1.jpg", "2.jpg", "4.jpg", "5.jpg"), CRASHES, "3.jpg")
    done = subprocess.run([*COMMAND, "enhance", "few/*", "--backend", "numpy"], capture_output=True)
    made = sorted(path.name[0] for path in Path("few").glob("*-bright.jpg"))
    assert (done.returncode, made, len(list(Path("decoders").iterdir()))) == (1, list("1245"), 2)
    assert b"3.jpg: the process that worked on it crashed" in done.stderr


def test_a_small_job_stays_in_the_program_unless_it_was_brought_down_before(folder, out):
    for path in sorted(folder.iterdir())[3:]:
        path.unlink()
    trap(folder, CRASHES, "bad.jpg")
    assert (script("enhance()")[0], decoders()) == ("a start-up file may print", set())
    assert script("enhance()")[0].endswith(("bad.jpg numpy", "0 bad.jpg"))
    assert len(contents(out)) == 3


def test_threads_do_the_work_where_no_process_starts(folder, out, expected):
    said, complaint = script(THREAD + "import sys; sys.executable += '-absent'; enhance()")
    assert (said, contents(out), decoders()) == (f"{FILES} numpy", expected, set())
    assert "cannot start a worker process" in complaint


def test_a_videos_bytes_and_progress_come_through(tmp_path, out, monkeypatch):
    make_clip(plant(tmp_path / "in", "a.png") / "clip.mp4")
    hr.enhance_files("in", "threads", backend="numpy")
    frames = []
    monkeypatch.setattr(crew, "_PAYS_FOR_FORKS", 0)
    monkeypatch.setattr(crew, "_PAYS_FOR_NEW_PYTHONS", 0)
    monkeypatch.setattr("histretinex.dataset.worker.Worker.do_all", None)
    monkeypatch.setattr(
        "histretinex.dataset.progress.Bars.frame", lambda *told: frames.append(told[2:])
    )
    hr.enhance_files("in", out, backend="numpy")
    assert (contents(out), frames[-1]) == (contents(tmp_path / "threads"), (12, 12))


@linux
def test_large_pictures_take_turns_across_processes(folder, out):
    code = """
        import time
        from histretinex.dataset import allowance, worker

        allowance.pixels_in_flight = lambda *_: 2000  # each picture has 960
        write = worker.Worker.write

        def alone(*arguments):
            os.mkdir("busy")
            time.sleep(0.005)
            os.rmdir("busy")
            return write(*arguments)

        worker.Worker.write = alone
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

    class Spy(deputies.Deputies):
        def __enter__(self):
            asked.extend([self._count, (self._pixels + self._count * self._terms.pixels) / 1e6])
            raise KeyboardInterrupt

    for number in range(64):
        (tmp_path / f"{number}.jpg").write_bytes(bytes(1 << 20))
    monkeypatch.setattr(limits, "memory", lambda: megabytes << 20)
    monkeypatch.setattr(crew, "Deputies", Spy)
    with pytest.raises(KeyboardInterrupt):
        hr.enhance_files("*.jpg", out, backend="numpy", workers=64)
    assert asked == [processes, pytest.approx(megapixels, abs=1)]
    assert allowance.video_threads(64, videos=1) == min(processes, 16)


def test_tasks_grow_and_shrink_and_a_video_goes_alone():
    kinds = ["video" if n == 900 else "picture" for n in range(2000)]
    jobs = [Job(str(n), "", "", kind, None, 100_000, "", "") for n, kind in enumerate(kinds)]
    tasks = list(local.tasks(jobs, len(jobs), processes=2))
    sizes = list(map(len, tasks))
    assert sorted(job for task in tasks for job in task) == sorted(jobs)
    assert (sizes[0], max(sizes), sizes[-1]) == (1, 50, 1)
    assert [jobs[900]] in tasks
