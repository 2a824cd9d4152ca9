"""Real launches of every kernel, caught on their way into the stand-in."""

from functools import cache
from typing import NamedTuple

from benchmarks.gpu.every_kernel import launch_all
from tests.backends.cupy.standin import simulation
from tests.backends.cupy.standin.cuda import Launch


class Caught(NamedTuple):
    """A launch, and the bytes of each allocation that it uses, by address, before and after."""

    launch: Launch
    before: dict[int, bytes]
    after: dict[int, bytes]

    @property
    def variant(self):
        kernel = self.launch.kernel
        return kernel.name, kernel.code, kernel.options


@cache
def launches():
    """The first launch of each variant."""
    caught = []

    def watch(launch):
        memory = {machine.memory_at(address) for address in launch.addresses()}
        before = {one.address: one.bytes.tobytes() for one in memory}
        launch.run()
        caught.append(Caught(launch, before, {one.address: one.bytes.tobytes() for one in memory}))

    with simulation() as machine:
        import cupy

        machine.watch = watch
        launch_all(cupy)
    return list({one.variant: one for one in reversed(caught)}.values())[::-1]
