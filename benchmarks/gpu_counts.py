"""What can be counted of the GPU path without a GPU.

python benchmarks/gpu_counts.py [REPEATS]
"""

import itertools
import re
import sys
import time
from functools import partial

import no_gpu
import numpy as np
import sass
import solver_instructions
from timing import heading, ms, row

import histretinex as hr
from histretinex.engine.probe import dark_scene
from histretinex.options import default_threads
from histretinex_cupy import sources, threshold

PAPER, FOUR_K = (664, 1000, 3), (2160, 3840, 3)
TRAP = "-DUNUSUAL(test)=((test) && (__trap(), false))"


def least(call, repeats, clock=time.thread_time):
    """The least time of a call, after three that compile it and let it settle."""
    times = []
    for _ in range(3 + repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times[3:])


def host_work(cupy, repeats):
    heading("Host work for arrays on the GPU", "Call", "Launches", "Python and CuPy, ms")
    draws = (1.5 + n / 1e4 for n in itertools.count())

    def line(title, call, repeats=repeats):
        seconds = least(call, repeats)
        no_gpu.calls.clear()
        call()
        row(title, no_gpu.calls["launchKernel"] + no_gpu.calls["memsetAsync"], ms(seconds))

    for dtype in ("uint8", "uint16", "float32"):
        line(f"1000×664 {dtype}", partial(hr.enhance, cupy.empty(PAPER, dtype)))
    image = cupy.empty(PAPER, "uint8")
    for name, value in ("denoise", True), ("look", "photo"), ("look", "machine"):
        line(f"uint8, {name}={value!r}", partial(hr.enhance, image, **{name: value}))
    line(
        "uint8, look='photo', denoise='fast'",
        partial(hr.enhance, image, look="photo", denoise="fast"),
    )
    stream = hr.enhance_stream(itertools.repeat(image), look="photo")
    line("uint8, a frame of a stream, look='photo'", partial(next, stream))
    line("float32, denoise=True", partial(hr.enhance, cupy.empty(PAPER, "float32"), denoise=True))
    line("uint8, a new gamma each call", lambda: hr.enhance(image, gamma=next(draws)))
    strips = itertools.cycle([image[n:] for n in range(64)])
    line("uint8, a new size each call", lambda: hr.enhance(next(strips)))
    for title, growth in ("of one size", 0), ("of different sizes", 1):
        images = [cupy.empty((224 + growth * n, 224, 3), "uint8") for n in range(256)]
        line(f"a list of 256 {title}", partial(hr.enhance_batch, images), repeats // 10 + 1)
    smoothed = partial(hr.enhance_batch, images[:1] * 256, smoothing=12)
    line("smoothing a list of 256 frames", smoothed, repeats // 10 + 1)
    clip = cupy.empty((256, 224, 224, 3), "uint8")
    line("smoothing a stack of 256 frames", partial(hr.enhance_batch, clip, smoothing=12))


def break_even(cupy, repeats):
    """Where the host's share of the GPU path alone is longer than the CPU path, the CPU wins."""
    columns = "Array on the GPU", "Array on the host", "The CPU path"
    heading("The host's ms for one picture, look='curve', on one thread", "Size", *columns)
    for width, height in (64, 64), (224, 224), (640, 480), (1280, 720), (1920, 1080):
        image = dark_scene((1, height, width, 3))[0]
        ways = (cupy.empty(image.shape, "uint8"), "cupy"), (image, "cupy"), (image, "numba")
        calls = (partial(hr.enhance, x, look="curve", backend=name, threads=1) for x, name in ways)
        row(f"{width}×{height}", *(ms(least(call, repeats // 3 + 1)) for call in calls))


def new_settings_on_the_cpu(repeats):
    heading("The CPU path at 224×224, one thread", "Settings", "ms")
    call = partial(hr.enhance, dark_scene((1, 224, 224, 3))[0], backend="numba", threads=1)
    draws = (0.1 + n / 1e4 for n in itertools.count())
    row("gamma=2.2", ms(least(lambda: call(gamma=2.2), repeats)))
    row("a new gamma each call", ms(least(lambda: call(gamma=2 + next(draws)), repeats)))
    row("a new strength each call", ms(least(lambda: call(strength=next(draws)), repeats)))


def instructions(cupy, kernel, form):
    """The SASS instructions in the loop over tiles, and outside it, without the edge cases."""
    code, options = sources.module(kernel, form)
    listing = sass.disassemble(cupy, code, (*options, TRAP)).partition(".section\t.text")[2]
    count, labels, loops = 0, {}, []
    for line in listing.splitlines():
        if line.startswith(("$", "//---")):  # a subroutine: division's way for extreme operands
            break
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = count
        elif re.search(r"/\*[0-9a-f]{4,}\*/(?!\s+NOP)", line):
            count += 1
            if (jump := re.search(r"BRA.*`\((\.L\w+)\)", line)) and jump[1] in labels:
                loops.append(count - labels[jump[1]])
    return max(loops), count - max(loops)


def pixel_kernels(cupy):
    from histretinex_cupy.launch import blocks_for

    in_tile = sources.TILE_HEIGHT * sources.TILE_WIDTH / sources.THREADS
    in_all = FOUR_K[0] * FOUR_K[1] / (blocks_for(1, *FOUR_K[:2]) * sources.THREADS)
    columns = "In the loop, a pixel", "Set-up, a thread", "Both at 4K, a pixel"
    heading("SASS instructions for RGB, sm_80", "Kernel", *columns)
    dtypes = "uint8", "uint16", "float32"
    for dtype, name, planar in itertools.product(dtypes, ("apply", "survey"), (False, True)):
        form = sources.Variant(np.dtype(dtype), 3, planar, plain=dtype == "uint8", cell=8)
        loop, rest = instructions(cupy, name, form)
        title = f"{name}, {dtype}, {'planar' if planar else 'interleaved'}"
        row(title, f"{loop / in_tile:.1f}", rest, f"{loop / in_tile + rest / in_all:.1f}")


def staging(cupy, repeats):
    import cupyx

    image = np.tile(dark_scene((1, 270, 480, 3))[0], (8, 8, 1))
    out, pinned = np.empty_like(image), cupyx.zeros_pinned(FOUR_K, np.uint8)
    ways = {
        "staged for the GPU": partial(hr.enhance, image, out=out, backend="cupy"),
        "pinned by the caller": partial(hr.enhance, pinned, out=pinned, backend="cupy"),
        "the CPU path instead": partial(hr.enhance, image, out=out, backend="numba"),
    }
    columns = "One thread, ms", "ns a pixel", f"{default_threads()} threads, ms"
    heading("The host's time for a 4K picture of its own, into out=", "Way", *columns)
    for title, call in ways.items():
        alone = least(partial(call, threads=1), repeats // 10 + 1)
        together = least(call, repeats // 10 + 1, time.perf_counter)
        row(title, ms(alone), f"{alone / image[..., 0].size * 1e9:.2f}", ms(together))
    print(
        f"\n'auto' sends host data to a GPU from {threshold.MIN_PIXELS:,} pixels on. Its model "
        f"has {threshold.STAGING_SECONDS * 1e9:g} ns a pixel for staging, and "
        f"{threshold.CPU_SECONDS * 1e9:g} for the CPU path."
    )


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if sys.argv[1:] else 300
    cupy = no_gpu.install()
    host_work(cupy, repeats)
    break_even(cupy, repeats)
    new_settings_on_the_cpu(repeats)
    if sass.disassembler():
        solver_instructions.report(cupy, solver_instructions.PICTURES)
        pixel_kernels(cupy)
    else:
        print("\nTo count instructions too: pip install nvidia-cuda-nvdisasm")
    staging(cupy, repeats)
