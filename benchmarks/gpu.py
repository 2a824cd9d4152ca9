"""Check and time the GPU path, beside a device copy, our CPU path and kornia's CLAHE.

    python benchmarks/gpu.py [--device 0] [--dtype uint8] [--shapes 1x2160x3840 64x1080x1920]

It ends with what can be counted without a GPU. Where there is none, that is all it prints.
"""

import argparse
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import histretinex as hr
from histretinex.cli import selfcheck
from histretinex.engine.probe import TOLERANCE, dark_scene, levels_apart

SHAPES = ["1x664x1000", "1x2160x3840", "1024x224x224", "64x1080x1920"]
CASES = {
    "curve": {},
    "denoised": {"denoise": True},
    "photo": {"look": "photo"},
    "machine": {"look": "machine"},
}
COLUMNS = ["on the device", "device copy", "kornia's CLAHE", "host to host", "pinned", "CPU"]


def median_seconds(call, wait, repeats):
    """Time calls from an idle GPU to an idle GPU, after two that compile and fill the pools."""
    times = []
    for _ in range(repeats + 2):
        wait()
        start = time.perf_counter()
        call()
        wait()
        times.append(time.perf_counter() - start)
    return statistics.median(times[2:])


def frames_of(shape, dtype):
    count, height, width = map(int, shape.split("x"))
    return np.resize(
        dark_scene((min(count, 3), height, width, 3), dtype), (count, height, width, 3)
    )


def faults(arguments, cases):
    """Yield what is wrong: in the backends' own check, then in the very calls that are timed."""
    import cupy

    for result in selfcheck.check("cupy", f"cuda:{arguments.device}"):
        if not result.passed:
            yield str(result.case)
    for shape in arguments.shapes:
        frames = frames_of(shape, arguments.dtype)
        for name, options in cases.items():
            wanted = hr.enhance_batch(frames[-3:], backend="numpy", **options)
            with cupy.cuda.Device(arguments.device):
                resident = cupy.asarray(frames)
                found = [hr.enhance_batch(resident, **options)[-3:].get() for _ in range(3)]
                found.append(hr.enhance_batch(frames, backend="cupy", **options)[-3:])
            if (levels := max(levels_apart(x, wanted) for x in found)) > TOLERANCE:
                yield f"{shape}, {name}: {levels:.3g} levels from NumPy"


def kornias_clahe(frames, device):
    """Its call on floats that are on the GPU already, or None if it cannot run there."""
    try:
        import torch
        from kornia.enhance import equalize_clahe
    except ImportError:
        return None
    if not torch.cuda.is_available():
        return None
    white = np.iinfo(frames.dtype).max if frames.dtype.kind == "u" else 1
    planes = torch.from_numpy(frames.transpose(0, 3, 1, 2).astype(np.float32, order="C") / white)
    # A few frames at a time: its temporary arrays are many times its input.
    parts = planes.to(f"cuda:{device}").split(max(2**23 // frames[0, ..., 0].size, 1))
    return lambda: [equalize_clahe(part, clip_limit=2.0) for part in parts]


def timings(shape, arguments, cases):
    """Yield each case's name, and its seconds a frame for each of the `COLUMNS`."""
    import cupy

    frames = frames_of(shape, arguments.dtype)
    with cupy.cuda.Device(arguments.device) as gpu:

        def timed(call):
            return call and median_seconds(call, gpu.synchronize, arguments.repeats) / len(frames)

        resident, out = cupy.asarray(frames), np.empty_like(frames)
        result = cupy.empty_like(resident)
        pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(2 * frames.nbytes), np.uint8)
        source, target = pinned[: 2 * frames.nbytes].view(frames.dtype).reshape(2, *frames.shape)
        source[...] = frames
        peers = timed(partial(result.__setitem__, ..., resident))
        peers = peers, timed(kornias_clahe(frames, arguments.device))
        for name, options in cases.items():
            enhance = partial(hr.enhance_batch, **options)
            calls = [
                partial(enhance, resident, out=result),
                partial(enhance, frames, out=out, backend="cupy", device=gpu),
                partial(enhance, source, out=target, backend="cupy", device=gpu),
                partial(enhance, frames, out=out, device="cpu"),
            ]
            on_device, *from_host = map(timed, calls)
            yield name, [on_device, *peers, *from_host]


def on_the_gpu(arguments):
    cases = {name: CASES[name] for name in (["denoised"] if arguments.denoise else arguments.cases)}
    if wrong := list(faults(arguments, cases)):
        sys.exit("\n  ".join(["Wrong results, so nothing was timed:", *wrong]))
    print(f"All results are within {TOLERANCE:g} level of NumPy's.\n")
    print(f"| RGB {arguments.dtype}, ms a frame | {' | '.join(COLUMNS)} |")
    print("|---" + "|---:" * len(COLUMNS) + "|")
    missing = False
    for shape in arguments.shapes:
        for name, times in timings(shape, arguments, cases):
            cells = " | ".join("-" if x is None else f"{x * 1e3:.3f}" for x in times)
            print(f"| {shape}, {name} | {cells} |", flush=True)
            missing |= None in times
    if missing:
        print("\nFor the missing column: pip install kornia, with a CUDA build of PyTorch.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--device", type=int, help="the GPU's number, which must then be there")
    parser.add_argument("--dtype", default="uint8", choices=["uint8", "uint16", "float32"])
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--denoise", action="store_true", help="the same as --cases denoised")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--shapes", nargs="+", default=SHAPES, metavar="FRAMESxHEIGHTxWIDTH")
    parser.add_argument("--only", choices=["times", "counts"])
    arguments = parser.parse_args()
    needed = arguments.device is not None or arguments.only == "times"
    arguments.device = arguments.device or 0
    if arguments.only != "counts":
        try:
            hr.enhance(np.zeros((1, 1), np.uint8), backend="cupy", device=arguments.device)
        except hr.BackendError as error:
            reason = str(error).partition("\n")[0]
            if needed or "CuPy" in reason:
                parser.exit(1, reason + "\n")
            print(f"Nothing is timed on a GPU: {reason}", flush=True)
        else:
            on_the_gpu(arguments)
    if arguments.only != "times":
        counts = [
            sys.executable,
            Path(__file__).with_name("gpu_counts.py"),
            str(30 * arguments.repeats or 1),
        ]
        sys.stdout.flush()
        sys.exit(subprocess.run(counts).returncode)


if __name__ == "__main__":
    main()
