"""`threads=` bounds BLAS while the photo look's network runs on NumPy, and no longer."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

import histretinex as hr
from histretinex.engine import blas, registry
from histretinex.engine.auto import AutoCpuBackend
from histretinex.method import unet
from tests.pictures import photo

DARK = photo(0.1, step=16)


def blas_threads():
    return max(library["num_threads"] for library in blas._libraries().info())


@pytest.fixture(autouse=True)
def _four_threads():
    libraries = ThreadpoolController().select(user_api="blas")
    if not libraries.info():
        pytest.skip("threadpoolctl cannot control this BLAS")
    before = libraries.limit(limits=4)
    with libraries.limit():  # lets other threads set limits again
        pass
    yield
    with before:
        pass


@pytest.mark.parametrize(
    ("variable", "threads", "wanted"), [("3", None, 3), ("3", 1, 1), ("", 9, 4)]
)
@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_the_network_runs_within_the_limit(monkeypatch, backend, variable, threads, wanted):
    seen, run = set(), unet.run
    monkeypatch.setenv("HISTRETINEX_THREADS", variable)
    monkeypatch.setattr(unet, "run", lambda *given: seen.add(blas_threads()) or run(*given))
    monkeypatch.setattr(registry, "_auto_cpu", lambda name, _: AutoCpuBackend(name, lambda: None))
    hr.enhance(DARK, look="photo", backend=backend, threads=threads)
    assert (seen, blas_threads()) == ({wanted}, 4)


def test_a_limit_outlasts_an_earlier_one_on_another_thread():
    entered, released = threading.Event(), threading.Event()

    def later():
        with blas.limit_threads(2):
            entered.set()
            released.wait(30)
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with blas.limit_threads(1):
            future = pool.submit(later)
            entered.wait(30)
            assert blas_threads() == 1
        released.set()
        assert (future.result(), blas_threads()) == (2, 4)
