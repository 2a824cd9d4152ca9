"""The command as a process: on a terminal, interrupted and killed."""

import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest

import histretinex as hr
from histretinex.cli.process import insistent_interrupts
from tests.cli.program import COMMAND
from tests.dataset.trees import contents, plant, wait_until
from tests.io.video.clips import make_clip

FILES = 80


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    return plant(tmp_path_factory.mktemp("photos"), *(f"{n}.jpg" for n in range(FILES)))


@pytest.mark.parametrize(
    ("stop", "sequence"), [(signal.SIGINT, False), (signal.SIGKILL, False), (signal.SIGKILL, True)]
)
def test_the_same_command_resumes(photos, tmp_path, stop, sequence):
    out, flags = tmp_path / "out", ["--backend", "numpy", *["--sequence"] * sequence]
    command = [*COMMAND, "enhance", photos, "-o", out, *flags]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a runner may ignore it
    ) as process:
        wait_until(lambda: any(out.glob("*.jpg")) or process.poll() is not None)
        process.send_signal(stop)
        said = process.communicate()[1]
    done = len(list(out.glob("*.jpg")))
    assert 0 < done < FILES
    if stop == signal.SIGINT:
        assert (process.returncode, said.count("\n"), len(contents(out))) == (130, 1, done)
    resumed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (f"{done} already done" in resumed.stdout, resumed.stderr) == (True, "")
    hr.enhance_files(photos, tmp_path / "unbroken", backend="numpy", sequence=sequence)
    assert contents(out) == contents(tmp_path / "unbroken")
    assert [path.name for path in out.glob(".*")] == [".histretinex.db"]


def test_a_terminal_shows_bars_for_files_and_videos(tmp_path):
    make_clip(plant(tmp_path / "in", "a.png") / "clip [b].mp4")
    ours, theirs = pty.openpty()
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
        with insistent_interrupts(), pytest.raises(KeyboardInterrupt):
            work()
    finally:
        signal.signal(signal.SIGINT, usual)
