"""Running a snippet in a new interpreter."""

import os
import subprocess
import sys
import textwrap

from tests.conftest import ROOT


def python(code, cwd=ROOT, **variables):
    """Return what the code prints. It must succeed."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=240, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
