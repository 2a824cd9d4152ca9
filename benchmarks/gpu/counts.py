"""What can be counted of the GPU path without a GPU.

python -m benchmarks.gpu.counts [--repeats 300] [--only launches sizes ...]
"""

import argparse
import itertools
import re
import time
from functools import partial

import numpy as np

import histretinex as hr
from benchmarks.gpu import no_gpu, sass, solver_instructions
from benchmarks.timing import heading, ms, row
from histretinex.engine.probe import dark_scene
from histretinex.options import default_threads
from histretinex_cupy.kernels import sources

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

    curve, photo = (partial(hr.enhance, look=look) for look in ("curve", "photo"))
    for dtype in ("uint8", "uint16", "float32"):
        line(f"curve, {dtype}", partial(curve, cupy.empty(PAPER, dtype)))
    image = cupy.empty(PAPER, "uint8")
    line("curve, denoise=True", partial(curve, image, denoise=True))
    line("machine", partial(hr.enhance, image, look="machine"))
    line("photo", partial(photo, image))
    line("photo, denoise='fast'", partial(photo, image, denoise="fast"))
    stream = hr.enhance_stream(itertools.repeat(image), look="photo")
    line("photo, a frame of a stream", partial(next, stream))
    line("curve, a new gamma each call", lambda: curve(image, gamma=next(draws)))
    strips = itertools.cycle([image[n:] for n in range(64)])
    line("curve, a new size each call", lambda: curve(next(strips)))
    batch = partial(hr.enhance_batch, look="curve")
    clip = cupy.empty((256, 224, 224, 3), "uint8")
    line("curve, a stack of 256", partial(batch, clip))
    line("curve, a stack of 256, smoothed", partial(batch, clip, smoothing=12))
    images = [cupy.empty((224 + n, 224, 3), "uint8") for n in range(256)]
    line("curve, a list of 256 sizes", partial(batch, images), repeats // 10 + 1)


def break_even(cupy, repeats):
    """Where the host's share of the GPU path alone is longer than the CPU path, the CPU wins."""
    columns = "Array on the GPU", "Array on the host", "The CPU path"
    heading("The host's ms for one picture, on one thread", "Look and size", *columns)
    sizes = (64, 64), (224, 224), (640, 480), (1920, 1080)
    for look, (width, height) in itertools.product(("curve", "photo"), sizes):
        image = dark_scene((1, height, width, 3))[0]
        ways = (cupy.empty(image.shape, "uint8"), "cupy"), (image, "cupy"), (image, "numba")
        calls = (partial(hr.enhance, x, look=look, backend=name, threads=1) for x, name in ways)
        row(f"{look}, {width}×{height}", *(ms(least(call, repeats // 10 + 1)) for call in calls))


def resources(cupy, _):
    """A T4's multiprocessor holds 1,024 threads, 65,536 registers and 64 KiB of shared memory."""
    image = cupy.empty(PAPER, "uint8")
    hr.enhance(image, look="machine")
    for look, denoise in ("curve", False), ("curve", True), ("photo", True), ("photo", "fast"):
        list(hr.enhance_stream([image] * 2, look=look, denoise=denoise))
    found = {}
    for code, options, name in no_gpu.kernels:
        log = sass.compile_for(cupy, code, options, "sm_75")[1].partition(f"function '{name}'")[2]
        log = log.partition("Compiling entry")[0]
        patterns = "registers", "bytes smem", "bytes spill stores"
        own = [max(map(int, re.findall(rf"(\d+) {x}", log)), default=0) for x in patterns]
        found[name] = np.maximum(own, found.get(name, 0)).tolist()
    columns = "Registers", "Shared bytes", "Spilled bytes", "Occupancy"
    heading("The most that any variant of a kernel needs on a T4, sm_75", "Kernel", *columns)
    for name, (registers, shared, spilled) in found.items():
        by_registers = 2**16 // (-(-registers // 8) * 8 * sources.THREADS)
        blocks = min(by_registers, 2**16 // max(-(-shared // 256) * 256, 1), 4)
        row(name, registers, f"{shared:,}", spilled, f"{blocks / 4:.0%}")


def spills(cupy, _, architectures=("sm_75", "sm_80", "sm_90", "sm_120")):
    """Compile the larger kernels on pixels for every dtype, as RGB and RGBA. It takes minutes."""
    heading("Variants that spill registers", "Card", "Kernel", "Dtype", "Channels", "Bytes")
    for card, dtype, channels in itertools.product(architectures, sources.SAMPLES, (3, 4)):
        form = sources.Variant(np.dtype(dtype), channels)
        masked = form._replace(plain=dtype == "uint8", weighted=True)
        for name, variant in [
            *((x, form) for x in ("denoise", "apply_local", "apply_cleaned", "measure_noise")),
            ("apply", form._replace(planar=True)),
            ("survey", masked._replace(cell=1)),
            ("survey", masked._replace(cell=8, planar=True)),
        ]:
            log = sass.compile_for(cupy, *sources.module(name, variant), card)[1]
            if spilled := max(map(int, re.findall(r"(\d+) bytes spill stores", log))):
                row(card, name, dtype, channels, spilled)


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


def solver(cupy, _):
    solver_instructions.report(cupy, [solver_instructions.SAMPLE])


def pixel_kernels(cupy, _):
    from histretinex_cupy.kernels.launch import blocks_for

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
    enhance = partial(hr.enhance, look="curve")
    ways = {
        "staged for the GPU": partial(enhance, image, out=out, backend="cupy"),
        "pinned by the caller": partial(enhance, pinned, out=pinned, backend="cupy"),
        "the CPU path instead": partial(enhance, image, out=out, backend="numba"),
    }
    columns = "One thread, ms", "ns a pixel", f"{default_threads()} threads, ms"
    heading("The host's time for a 4K picture of its own, into out=", "Way", *columns)
    for title, call in ways.items():
        alone = least(partial(call, threads=1), repeats // 10 + 1)
        together = least(call, repeats // 10 + 1, time.perf_counter)
        row(title, ms(alone), f"{alone / image[..., 0].size * 1e9:.2f}", ms(together))


TABLES = {"launches": host_work, "sizes": break_even, "staging": staging}
TABLES |= {"resources": resources, "spills": spills}
DISASSEMBLED = {"solver": solver, "pixels": pixel_kernels}

if __name__ == "__main__":
    tables = TABLES | DISASSEMBLED
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=300)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    asked, cupy = parser.parse_args(), no_gpu.install()
    for name in asked.only:
        if name in DISASSEMBLED and not sass.disassembler():
            print(f"\nFor the table {name!r}: pip install nvidia-cuda-nvdisasm")
        else:
            tables[name](cupy, asked.repeats)
