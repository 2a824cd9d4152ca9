"""Time the CuPy backend, on the device and from host to host, beside the CPU.

python benchmarks/gpu.py [--device 0] [--denoise] [--shapes 1x2160x3840 64x1080x1920]
"""

import argparse
import statistics
import time
from functools import partial

import numpy as np

import histretinex as hr
from histretinex.engine.probe import dark_scene

SHAPES = ["1x664x1000", "1x2160x3840", "1024x224x224", "64x1080x1920"]


def median_seconds(call, wait, repeats):
    """Time calls from an idle GPU to an idle GPU, after one that compiles and fills the pools."""
    times = []
    for _ in range(repeats + 1):
        wait()
        start = time.perf_counter()
        call()
        wait()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def measure(shape, arguments):
    import cupy

    count, height, width = map(int, shape.split("x"))
    frames = np.repeat(dark_scene((1, height, width, 3), arguments.dtype), count, axis=0)
    enhance = partial(hr.enhance_batch, denoise=arguments.denoise)
    with cupy.cuda.Device(arguments.device) as gpu:
        resident, out = cupy.asarray(frames), np.empty_like(frames)
        calls = [
            partial(enhance, resident, out=cupy.empty_like(resident), backend="cupy"),
            partial(enhance, frames, out=out, backend="cupy", device=gpu),
            partial(enhance, frames, out=out, device="cpu"),
        ]
        return [median_seconds(call, gpu.synchronize, arguments.repeats) / count for call in calls]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--device", type=int, default=0, help="the GPU's number")
    parser.add_argument("--dtype", default="uint8", choices=["uint8", "uint16", "float32"])
    parser.add_argument("--denoise", action="store_true")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--shapes", nargs="+", default=SHAPES, metavar="FRAMESxHEIGHTxWIDTH")
    arguments = parser.parse_args()
    try:
        hr.enhance(np.zeros((1, 1), np.uint8), backend="cupy", device=arguments.device)
    except hr.BackendError as error:
        parser.exit(1, str(error).partition("\n")[0] + "\n")

    print(f"| RGB {arguments.dtype}, ms a frame | on the device | host to host | CPU |")
    print("|---|---|---|---|")
    for shape in arguments.shapes:
        cells = " | ".join(f"{seconds * 1e3:.3f}" for seconds in measure(shape, arguments))
        print(f"| {shape} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
