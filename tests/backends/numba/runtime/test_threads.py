"""The Numba backend among threads and forks."""

import os
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex_numba.runtime import threads as pool
from tests.pictures import photo
from tests.processes import python

LARGE = np.tile(photo(0.3, step=1), (2, 2, 1))
pytestmark = pytest.mark.usefixtures("compiled")
START = """
        import os, threading, numpy as np, histretinex as hr
        image = np.random.default_rng(0).integers(0, 60, (900, 900, 3), np.uint8)
"""


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numba")


@pytest.mark.parametrize("denoise", [False, True])
@pytest.mark.parametrize("threads", [2, 5])
def test_the_number_of_threads_changes_nothing(threads, denoise):
    one, many = (hr.enhance(LARGE, threads=n, denoise=denoise) for n in (1, threads))
    assert_array_equal(many, one)


def test_callers_on_several_threads():
    batches = [[LARGE // (1 + index % 4)] * (1 + index % 3) for index in range(18)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda batch: hr.enhance_batch(batch, threads=3), batches))
    for batch, result in zip(batches, results, strict=True):
        assert_array_equal(result[-1], hr.enhance(batch[0], threads=1))


def test_the_variable_caps_the_threads(monkeypatch):
    code = START + "        hr.enhance(image); print(threading.active_count())"
    assert [python(code, HISTRETINEX_THREADS=n) for n in (1, 3)] == ["1", "3"]
    monkeypatch.setenv("HISTRETINEX_THREADS", "many")
    with pytest.raises(ValueError, match="HISTRETINEX_THREADS is 'many'"):
        hr.enhance(LARGE)


def test_an_error_on_a_helper_reaches_the_caller():
    both = threading.Barrier(2)

    def work():
        both.wait(30)
        if threading.current_thread() is not threading.main_thread():
            raise KeyError("on the helper")

    with pytest.raises(KeyError, match="on the helper"):
        pool.run_on_threads(work, 2)


def test_the_pool_keeps_no_picture_alive():
    image = LARGE.copy()
    watched = weakref.ref(image), weakref.ref(hr.enhance(image, threads=4))
    del image
    assert [reference() for reference in watched] == [None, None]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forks_while_other_threads_work():
    code = """
        import signal
        wanted, done = hr.enhance(image, threads=2), threading.Event()

        def keep_busy():
            while not done.is_set():
                hr.enhance_batch([image, image[::2, ::2, 0]] * 3, threads=2)

        threading.Thread(target=keep_busy).start()
        for _ in range(6):
            if (child := os.fork()) == 0:
                signal.alarm(100)
                same = (hr.enhance(image, threads=2) == wanted).all()
                hr.enhance(image[..., 0])
                os._exit(0 if same and threading.active_count() > 1 else 1)
            print(os.waitpid(child, 0)[1], end="")
        done.set()
    """
    assert python(START + code) == "000000"


def test_a_thread_that_outlives_the_main_one():
    code = """
        def late():
            threading.main_thread().join()
            print(hr.enhance(image, threads=2).shape)

        hr.enhance(image[:9])
        threading.Thread(target=late).start()
    """
    assert python(START + code) == "(900, 900, 3)"


def test_a_program_keeps_its_routines_alive():
    """Two threads that load them at once each get their own, and only one is cached."""
    code = """
        import weakref
        from histretinex_numba.kernels import solver
        hr.enhance(image)
        table = weakref.ref(solver.routines())
        solver.routines.cache_clear()
        print(table() is not None)
    """
    assert python(START + code) == "True"
