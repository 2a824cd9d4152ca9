"""What can be seen from here of Windows: a Python that lacks the POSIX modules and functions."""

from tests.dataset.trees import contents, plant
from tests.processes import python

WITHOUT_POSIX = """
    import os, signal, sys

    sys.modules.update(dict.fromkeys(["fcntl", "grp", "pty", "resource", "termios", "tty"]))
    for module, names in {
        os: "fork mkfifo killpg setsid openpty sysconf_names sched_getaffinity",
        signal: "SIGKILL SIGHUP SIGALRM SIGSTOP alarm pthread_sigmask pthread_kill",
    }.items():
        for name in names.split():
            vars(module).pop(name, None)
"""


def test_the_tests_can_be_collected():
    """Modules that are not ours are loaded first, as they would choose by `sys.platform`."""
    code = "    import distributed, numba, pytest\n" + WITHOUT_POSIX
    code += "    sys.exit(pytest.main(['--collect-only', '-qq', '-p', 'no:cacheprovider']))"
    assert "tests/cli/test_interrupt.py: " in python(code, CI="false")


def test_the_command_does_a_folder_and_resumes(tmp_path):
    plant(tmp_path / "in", "a.png", "trip/b.jpg")
    code = """
    signal.SIGKILL = 9  # which `subprocess` needs here, and not there
    sys.argv[1:] = "enhance in -o out --backend numpy".split()
    from histretinex.cli import main
    main()
    """
    assert "2 enhanced" in python(WITHOUT_POSIX + code, cwd=tmp_path)
    assert "2 already done" in python(WITHOUT_POSIX + code, cwd=tmp_path)
    assert contents(tmp_path / "out").keys() == {"a.png", "trip/b.jpg"}
