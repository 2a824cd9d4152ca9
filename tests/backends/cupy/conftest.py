import sys

import pytest

from tests.backends.cupy.standin import simulation


@pytest.fixture
def machine():
    """Two simulated GPUs."""
    with simulation() as machine:
        yield machine


@pytest.fixture
def cupy(machine):
    return sys.modules["cupy"]
