"""`workers` bounds the threads of every library, on a machine that seems to have 64 cores."""

import os

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from tests.io import kinds
from tests.io.video.clips import make_clip
from tests.processes import python
from tests.systems import preloading

# `most` is the greatest number of threads that were alive at once.
MANY_CORES = """
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <string.h>
#include <unistd.h>
int most;
int sched_getaffinity(int pid, size_t size, void *set) {
  memset(memset(set, 0, size), 255, 8);
  return 0;
}
int pthread_getaffinity_np(long thread, size_t size, void *set) {
  return sched_getaffinity(0, size, set);
}
int get_nprocs(void) { return 64; }
long sysconf(int name) {
  if (name == _SC_NPROCESSORS_ONLN || name == _SC_NPROCESSORS_CONF) return 64;
  return ((long (*)(int))dlsym(RTLD_NEXT, "sysconf"))(name);
}
int pthread_create(void *a, void *b, void *c, void *d) {
  int (*real)(void *, void *, void *, void *) = dlsym(RTLD_NEXT, "pthread_create");
  int alive = -1;  /* the listing has "." and "..", and lacks the new one */
  DIR *tasks = opendir("/proc/self/task");
  while (readdir(tasks)) alive++;
  closedir(tasks);
  if (alive > most) most = alive;
  return real(a, b, c, d);
}
"""
COUNT = """
    import ctypes, os, threading, time, histretinex as hr
    from histretinex.dataset.execute import dispatch

    def alive():
        time.sleep(0.01)
        return len(os.listdir("/proc/self/task"))

    most, do = ctypes.c_int.in_dll(ctypes.CDLL(None), "most"), dispatch.do

    def counting(*arguments):
        most.value = before = alive()
        outcome = do(*arguments)
        started[os.path.basename(outcome.source)] = most.value - before
        return outcome

    dispatch.do = counting
    for workers in (1, 3):
        started = {}
        for name in os.listdir("in"):
            done = hr.enhance_files(f"in/{name}", f"{workers}/", workers=workers, backend="numpy")
            assert done.enhanced == 1
        print(started)
"""


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    """For 1 and 3 workers: the threads that each file's libraries start."""
    root = tmp_path_factory.mktemp("threads")
    stub = preloading(root, MANY_CORES)
    (folder := root / "in").mkdir()
    clip = {"size": (320, 240), "times": range(0, 160, 40)}
    make_clip(folder / "h264.mp4", **clip)
    make_clip(folder / "h265.mp4", codec="libx265", **clip)
    make_clip(folder / "vp9.webm", codec="libvpx-vp9", **clip)
    make_clip(folder / "ffv1.mkv", codec="ffv1", **clip)
    Image.fromarray(kinds.dim(size=(200, 300))).save(folder / "a.avif")
    deep = imagecodecs.avif_encode(kinds.dim(3, np.uint16) >> 6, bitspersample=10)
    (folder / "deep.avif").write_bytes(deep)
    kinds.write_heic(folder / "a.heic", kinds.dim(size=(200, 300)))
    kinds.write_dng(folder / "a.dng")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.endswith("_THREADS")]:
            patch.delenv(name)
        said = python(COUNT, cwd=root, **stub)
    return dict(zip((1, 3), map(eval, said.splitlines()), strict=True))


def test_one_worker_starts_no_more_threads(started):
    threads = started[1]
    # libheif waits for its one, and x265 has one beside its pool that hands the pool its frame.
    expected = dict.fromkeys(threads, 0) | {"a.heic": 1, "h265.mp4": 2}
    assert all(threads[name] <= most for name, most in expected.items()), threads
    assert len(threads) == 8


def test_a_few_workers_start_a_few(started):
    threads = started[3]
    # A video's decoder, scalers and encoder each have their own.
    assert all(count <= (3 if "a." in name else 16) for name, count in threads.items()), threads
    assert min(threads["h264.mp4"], threads["a.dng"]) > 0
