"""Bounded memory, and batches for a device."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.dataset.execute.resources import WeightedSemaphore
from histretinex.engine import registry
from histretinex.engine.backend import NumpyBackend
from histretinex.io import read_picture
from tests.dataset.trees import contents, pixels, plant


def test_threads_never_hold_more_than_the_budget_unless_alone():
    budget, lock, held, seen = WeightedSemaphore(100), threading.Lock(), [], []

    def hold(pixels):
        with budget.hold() as reserve:
            reserve(pixels // 2)  # a reader asks again once it has counted the frames
            reserve(pixels)
            with lock:
                held.append(pixels)
                seen.append(list(held))
            time.sleep(0.01)
            with lock:
                held.remove(pixels)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(hold, [30, 30, 30, 500, 60, 60, 10, 10] * 3))
    assert all(sum(together) <= 100 or together == [500] for together in seen)
    assert max(map(len, seen)) > 1


class SlowDevice(NumpyBackend):
    """Takes a while over each call, and fails on pictures that are 7 rows high."""

    on_host = False

    def __init__(self):
        super().__init__("slow")
        self.batches = []

    def schedule(self, task, pieces, ordered):
        self.batches.append(len(pieces))
        time.sleep(0.03)
        if any(piece.frames.pixels.shape[1] == 7 for piece in pieces):
            raise ValueError("not this one")
        super().schedule(task, pieces, ordered)


@pytest.fixture
def device(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    backend = SlowDevice()
    hr.register_backend("slow", hr.Provider(lambda _: backend))
    return backend


def test_a_device_gets_batches_and_one_bad_picture_fails_alone(tmp_path, out, device):
    folder = plant(tmp_path / "in", *(f"{n}.png" for n in range(24)))
    hr.enhance_files(folder, "host", backend="numpy")
    plant(folder, "12b.png", size=(7, 7))
    summary = hr.enhance_files(folder, out, backend="slow", workers=4)
    assert (summary.failed, summary.backends) == ({folder / "12b.png": "not this one"}, ("slow",))
    assert max(device.batches) > 1
    assert contents(out) == contents(tmp_path / "host")


def test_reusing_memory_mixes_no_pictures_up(tmp_path, out):
    folder = plant(tmp_path / "in", *(f"{n}.png" for n in range(6)))
    first, *rest = (Image.open(folder / f"{n}.png") for n in range(3))
    first.save(folder / "3 pages.tif", save_all=True, append_images=rest)
    hr.enhance_files(folder, out, workers=1)
    expected = [hr.enhance(pixels(folder / f"{n}.png")) for n in range(6)]
    assert np.array_equal([pixels(out / f"{n}.png") for n in range(6)], expected)
    pages = read_picture(out / "3 pages.tif").frames
    assert np.array_equal([page.pixels for page in pages], expected[:3])
