"""`python -m`, on the stand-in. With --broken, the kernel of that name does nothing.

python -m tests.backends.cupy.standin [--broken KERNEL] -m MODULE ARGUMENTS
"""

import runpy
import sys

from tests.backends.cupy.standin import simulation

own, sys.argv = sys.argv[: sys.argv.index("-m")], sys.argv[sys.argv.index("-m") + 1 :]
with simulation() as machine:
    if "--broken" in own:
        machine.watch = lambda launch: launch.kernel.name == own[-1] or launch.run()
    runpy.run_module(sys.argv[0], run_name="__main__")
