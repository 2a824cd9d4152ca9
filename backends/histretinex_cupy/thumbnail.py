"""The launchers of the kernels that make and read each frame's thumbnail."""

import cupy
import numpy as np

from histretinex.arrays import Array
from histretinex.frames import Frames, moved
from histretinex.method import thumbnail
from histretinex.method.ops import BINS
from histretinex.method.priors import Survey
from histretinex.method.thumbnail import SIDE, Thumbnail
from histretinex_cupy.kernels import variant
from histretinex_cupy.launch import launch
from histretinex_cupy.sampling import Load
from histretinex_cupy.sources import THREADS


def shrink(load: Load, frames: Frames) -> Thumbnail:
    if isinstance(frames.pixels, np.ndarray):
        frames = moved(thumbnail.sample(np, frames), load)
    shape = frames.count, SIDE, SIDE
    colours = cupy.empty((*shape, frames.colours), np.float32)
    coverage = cupy.empty(shape, np.float32) if frames.weighted else None
    source = frames.pixels, frames.mask, float(frames.max_value)
    launch("shrink", variant(frames), frames.count * SIDE**2 // THREADS, *source, colours, coverage)
    return Thumbnail(colours, coverage)


def survey(small: Thumbnail, span: Array) -> Survey:
    count, coverage = span.shape[0], small.coverage
    counts = cupy.empty((count, BINS), np.int64)
    centre = cupy.empty((count, SIDE, SIDE), np.float32)
    mean = centre if coverage is None else cupy.empty_like(centre)
    launch("survey_thumbnail", None, count, small.colours, coverage, span, counts, mean, centre)
    return Survey(counts, mean, centre, coverage, None)


def sample_colours(colours: Array, step: int) -> Array:
    count, cells = colours.shape[0], len(range(step // 2, SIDE, step)) ** 2
    sample = cupy.empty((count, cells, colours.shape[3]), np.float64)
    launch("sample_colours", None, count, colours, step, sample)
    return sample
