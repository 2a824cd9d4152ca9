"""Brighten a batch on the GPU: from host memory, and where it already lives.

python examples/gpu_batch.py PHOTO
"""

import sys

import cupy
import numpy as np
from PIL import Image

import histretinex as hr

if len(sys.argv) != 2:
    sys.exit(__doc__)
photo = np.asarray(Image.open(sys.argv[1]).convert("RGB"))
frames = np.stack([photo // darker for darker in (2, 4, 8)])

# NumPy in, NumPy out. The batch is shared among all the GPUs.
every_gpu = list(range(cupy.cuda.runtime.getDeviceCount()))
bright = hr.enhance_batch(frames, look="photo", backend="cupy", device=every_gpu)
print("means before:", frames.mean(axis=(1, 2, 3)).round())
print("means after: ", bright.mean(axis=(1, 2, 3)).round())

# CuPy in, CuPy out. The call only queues work on the current stream; get() waits for it.
with cupy.cuda.Stream(non_blocking=True):
    resident = cupy.asarray(frames)
    hr.enhance_batch(resident, look="photo", out=resident)
    print("the same on the device:", np.array_equal(resident.get(), bright))
