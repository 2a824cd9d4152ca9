"""`histretinex backends --benchmark`, on frames of your own sizes and dtype.

python -m benchmarks.gpu.workloads [--dtype uint8] [--shapes 64x1080x1920 16x480x640:stream ...]
"""

import argparse
import sys

import histretinex as hr
from histretinex.cli.gpu_report import LOOKS, Workload, report

SHAPES = ["1x664x1000", "1x2160x3840", "1024x224x224", "64x1080x1920"]


def parse(description):
    """Return the device, the workloads and the looks that the command line asks for."""
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("--device", help="such as 1 or cuda:1")
    parser.add_argument("--dtype", default="uint8", choices=["uint8", "uint16", "float32"])
    parser.add_argument("--looks", nargs="+", choices=LOOKS)
    parser.add_argument("--shapes", nargs="+", default=SHAPES, metavar="FRAMESxHxW[:stream]")
    asked = parser.parse_args()
    workloads = [
        Workload(*map(int, x.removesuffix(":stream").split("x")), ":" in x, asked.dtype)
        for x in asked.shapes
    ]
    return asked.device, workloads, {x: LOOKS[x] for x in asked.looks} if asked.looks else LOOKS


if __name__ == "__main__":
    try:
        sys.exit(not report(*parse(__doc__)))
    except hr.BackendError as error:
        sys.exit(str(error))
