"""The CUDA source, and how it is compiled."""

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from histretinex.method import denoise, ops, priors

SAMPLES = ("uint8", "uint16", "float16", "float32", "float64")
THREADS = 256
TILE_HEIGHT, TILE_WIDTH = 32, 64
MOST_ARRAYS = 24
"""Arguments and results of a recorded function."""

_CONSTANTS = {
    "THREADS": THREADS,
    "TILE_HEIGHT": TILE_HEIGHT,
    "TILE_WIDTH": TILE_WIDTH,
    "MOST_ARRAYS": MOST_ARRAYS,
    **{name: getattr(ops, name) for name in ("BINS", "TOP", "TINY")},
    **{name: getattr(priors, name) for name in ("FINE", "SIDE", "MIDDLE")},
    **{name: getattr(denoise, name) for name in ("SCALES", "REACH", "GRAIN", "EASED_FROM")},
    **{name: getattr(denoise, name) for name in ("CHROMA_IN_LUMA", "LUMA_IN_CHROMA")},
}


class Module(NamedTuple):
    code: str
    options: tuple[str, ...]


@cache
def module(sample: str | None) -> Module:
    """The kernels on pixels of one of the `SAMPLES`, or with None those on cells and histograms."""
    # A fused multiply-add rounds once where NumPy rounds twice, which would move some counts.
    options = ("--std=c++17", "--fmad=false")
    if sample is None:
        return Module(_read("common.cuh", "priors.cu", "pairs.cu", "replay.cu"), options)
    code = _read("common.cuh", "samples.cuh", "survey.cu", "apply.cu", "denoise.cu")
    return Module(code, (*options, f"-DSAMPLE={sample}"))


def enumeration(name: str) -> dict[str, int]:
    """The members of one of the source's enums, in lower case, with their values."""
    [members] = re.findall(rf"enum {name} {{(.*?)}}", module(None).code, re.DOTALL)
    return {member.lower(): value for value, member in enumerate(re.findall(r"\w+", members))}


def _read(*names: str) -> str:
    folder = files("histretinex_cupy") / "cuda"
    constants = [f"#define {name} {_literal(value)}\n" for name, value in _CONSTANTS.items()]
    texts = [f'#line 1 "{name}"\n{(folder / name).read_text("ascii")}' for name in names]
    return "".join(constants + texts)


def _literal(value: object) -> str:
    if isinstance(value, tuple):
        return "{" + ", ".join(map(_literal, value)) + "}"
    return f"{value!r}f" if isinstance(value, float) else repr(value)
