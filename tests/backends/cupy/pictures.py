"""What the tests of the launch code share."""

import histretinex as hr
from histretinex.engine.probe import TOLERANCE, levels_apart

QUICK = {"rounds": 1}
"""Scheduling does not depend on the rounds, and each costs the simulation time."""


def assert_as_on_cpu(found, frames, **settings):
    wanted = hr.enhance_batch(frames, backend="numpy", **QUICK | settings)
    assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
    assert levels_apart(found, wanted) <= TOLERANCE


def launches_of(machine, kernel):
    return [entry for entry in machine.entries("kernel") if entry.name == kernel]
