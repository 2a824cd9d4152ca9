"""`histretinex backends --benchmark`, on frames of your own sizes and dtype.

    python -m benchmarks.gpu.workloads [--device 0] [--dtype uint8] [--shapes 64x1080x1920 ...]

`gpu_counts.py` prints what can be counted without a GPU.
"""

import argparse
import sys

import histretinex as hr
from histretinex.cli.gpu_report import Workload, report

SHAPES = ["1x664x1000", "1x2160x3840", "1024x224x224", "64x1080x1920"]


def shape(text):
    count, height, width = map(int, text.split("x"))
    return count, height, width


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--device", help="such as 1 or cuda:1")
    parser.add_argument("--dtype", default="uint8", choices=["uint8", "uint16", "float32"])
    parser.add_argument("--stream", action="store_true", help="a frame at a time, as a sequence")
    shapes = {"type": shape, "default": list(map(shape, SHAPES)), "metavar": "FRAMESxHEIGHTxWIDTH"}
    parser.add_argument("--shapes", nargs="+", **shapes)
    asked = parser.parse_args()
    try:
        workloads = [Workload(*x, asked.stream, asked.dtype) for x in asked.shapes]
        sys.exit(not report(asked.device, workloads))
    except hr.BackendError as error:
        sys.exit(str(error))
