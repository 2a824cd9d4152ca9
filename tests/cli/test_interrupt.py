"""The command as a process: on a terminal, interrupted and killed."""

import _thread
import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

import histretinex as hr
from histretinex.cli.process import repeated_interrupts, signals_as_interrupts
from histretinex.dataset.execute.worker import Worker
from tests.cli.program import COMMAND
from tests.dataset.trees import contents, plant, wait_until
from tests.io.video.clips import make_clip
from tests.systems import posix, unshared

FILES = 40


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    return plant(tmp_path_factory.mktemp("photos"), *(f"{n}.jpg" for n in range(FILES)))


@pytest.fixture(scope="module")
def unbroken(photos, tmp_path_factory):
    """What a run that is not stopped makes, with `sequence` off and on."""
    root = tmp_path_factory.mktemp("unbroken")
    for sequence in (False, True):
        hr.enhance_files(photos, root / str(sequence), backend="numpy", sequence=sequence)
    return {sequence: contents(root / str(sequence)) for sequence in (False, True)}


def with_default_signals():
    for number in (signal.SIGINT, signal.SIGHUP):  # a test runner may ignore them
        signal.signal(number, signal.SIG_DFL)


@posix
@pytest.mark.parametrize(
    ("name", "whom", "sequence"),
    [
        ("SIGINT", "group", False),  # as a terminal sends it
        ("SIGTERM", "group", False),  # as Slurm does
        ("SIGTERM", "process 1", False),  # as Docker does
        ("SIGHUP", "process", False),
        ("SIGKILL", "process", False),
        ("SIGKILL", "group", True),
    ],
)
def test_the_same_command_resumes(photos, unbroken, tmp_path, name, whom, sequence):
    out, flags = tmp_path / "out", ["--backend", "numpy", *["--sequence"] * sequence]
    command, stop = [*COMMAND, "enhance", photos, "-o", out, *flags], getattr(signal, name)
    with subprocess.Popen(
        [*unshared("--pid", "--fork"), *command] if whom == "process 1" else command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=with_default_signals,
    ) as process:
        wait_until(lambda: any(out.glob("*.jpg")) or process.poll() is not None)
        pid = -process.pid if whom == "group" else process.pid
        if whom == "process 1":
            pid = int(Path(f"/proc/{pid}/task/{pid}/children").read_text())
        os.kill(pid, stop)
        said = process.communicate(timeout=60)[1]  # which also waits for the worker processes
    done = len(list(out.glob("*.jpg")))
    assert 0 < done < FILES
    if name != "SIGKILL":
        assert (process.returncode, said.count("\n"), len(contents(out))) == (128 + stop, 1, done)
    resumed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (f"{done} already done" in resumed.stdout, resumed.stderr) == (True, "")
    assert contents(out) == unbroken[sequence]
    assert [path.name for path in out.glob(".*")] == [".histretinex.db"]


@pytest.mark.parametrize("sequence", [False, True])
def test_ctrl_c_that_wakes_no_wait_is_prompt(photos, tmp_path, monkeypatch, sequence):
    """On Windows it arrives on a thread of its own, and only sets a flag, as this does."""
    gave_up = []

    def endless(self, file, job, reserve):
        if job.name == "0.jpg":
            time.sleep(0.2)  # until the run has begun to wait
            _thread.interrupt_main()
        wait_until(lambda: self.stopped, seconds=20)
        gave_up.append(job.name)
        raise InterruptedError

    monkeypatch.setattr(Worker, "_decode", endless)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            hr.enhance_files(photos / "[01].jpg", tmp_path, backend="numpy", sequence=sequence)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert "0.jpg" in gave_up


def test_a_second_signal_lets_the_tidying_end():
    tidied = []

    def work():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            tidied.append(True)

    with signals_as_interrupts(), pytest.raises(KeyboardInterrupt):
        work()
    assert (tidied, signal.getsignal(signal.SIGTERM)) == ([True], signal.SIG_DFL)


@posix
def test_a_terminal_shows_bars_for_files_and_videos(tmp_path):
    make_clip(plant(tmp_path / "in", "a.png") / "clip [b].mp4")
    ours, theirs = os.openpty()
    command = [*COMMAND, "enhance", tmp_path / "in", "-o", tmp_path / "out", "--backend", "numpy"]
    shown = b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):  # raised at its end
            while text := terminal.read(4096):
                shown += text
    assert process.returncode == 0
    assert b"2/2" in shown
    assert b"clip [b].mp4" in shown


def test_an_interrupt_that_lands_in_a_destructor_is_not_lost():
    class Unlucky:
        def __del__(self):
            raise KeyboardInterrupt

    def work():
        Unlucky()
        wait_until(lambda: False, seconds=10)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with repeated_interrupts(), pytest.raises(KeyboardInterrupt):
            work()
    finally:
        signal.signal(signal.SIGINT, usual)
