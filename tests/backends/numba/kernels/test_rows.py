"""The cleaner calls its reader and its writer by their addresses."""

import gc
import weakref

import numpy as np

from histretinex_numba.kernels import rows
from histretinex_numba.runtime.interface import Kernel
from histretinex_numba.runtime.machine_code import LoadedCode


def test_a_routine_keeps_code_alive_that_no_factory_holds():
    """A thread has such a copy if another has loaded the same kernel at the same time."""
    code = LoadedCode(rows.float_writing_kernel(3, 3).code.object_code)
    routine, alive = rows.Routine(Kernel(code), np.zeros((1, 1, 1, 3), "f"), 0), weakref.ref(code)
    del code
    gc.collect()
    assert routine.words[0] == alive().addresses[0]
