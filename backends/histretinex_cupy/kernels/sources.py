"""The CUDA source of each kernel, and how it is compiled."""

from functools import cache
from importlib.resources import files
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from histretinex.method import (
    cleaner,
    curve,
    denoise,
    flow,
    local,
    noise,
    ops,
    priors,
    regions,
    second_scale,
    span,
    temporal_denoise,
    thumbnail,
    unet,
)
from histretinex.method.formulas import FORMULAS
from histretinex_cupy.kernels import definitions, pair_table, unet_layout

SAMPLES = ("uint8", "uint16", "float16", "float32", "float64")
THREADS = 256
TILE_HEIGHT, TILE_WIDTH = 32, 128

# A fused multiply-add rounds once where NumPy rounds twice, which would move some counts.
OPTIONS = ("--std=c++17", "--fmad=false")


def _constants(module: ModuleType, names: str) -> dict[str, Any]:
    return {name: getattr(module, name) for name in names.split()}


def _doubles(module: ModuleType, names: str) -> dict[str, Any]:
    """As `_constants`, for numbers and pairs that the kernel needs in double precision."""
    taken = _constants(module, names).items()
    return {
        n: tuple(map(np.float64, x)) if isinstance(x, tuple) else np.float64(x) for n, x in taken
    }


_TABLES = (
    *(curve.Gains, denoise.DenoiseSettings, regions.GlobalCurve, regions.RegionCurves),
    *(local.RenderSettings, cleaner.Cleaning),
)
"""The named tuples that kernels take."""
_SHARED = {"THREADS": THREADS, "TILE_HEIGHT": TILE_HEIGHT, "TILE_WIDTH": TILE_WIDTH}
_SHARED |= _constants(ops, "BINS TOP TINY")
_SMOOTHING = _constants(denoise, "SCALES REACH GRAIN")
_REGIONS = _constants(regions, "SIDE KNOTS")
_SPAN = _constants(span, "SAMPLES OFF_LEVEL") | _doubles(span, "OUTLIERS LAMPS DEPTH")
_SPAN |= _constants(priors, "FINE")
_THUMBNAIL = _constants(thumbnail, "SIDE SAMPLES STEPS")
_FEATURES = _constants(unet_layout, "GROUP POSITIONS") | _constants(unet, "PERIOD LARGEST")
_CLEANER = _FEATURES | _constants(cleaner, "STEPS CENTRE PEAK_DISTANCE")
_SEQUENCE = _constants(flow, "BLOCK TILE CUBIC") | {"MOTION_CELL": flow.CELL}
_SEQUENCE |= _doubles(temporal_denoise, "PIXEL_STAYS")
_CONVOLUTION = {
    "CONVOLUTION_PARAMETERS": ", ".join(f"int {x}" for x in unet_layout.Convolution._fields),
    "MOST_TAPS": max(layer.taps for layer in unet_layout.convolutions()),
}

KERNELS: dict[str, tuple[str, dict[str, Any]]] = {
    "choose_bins": ("samples.cuh rows.cuh span.cu", _SPAN),
    "fit_bins": ("samples.cuh rows.cuh span.cu", _SPAN),
    "shrink": ("samples.cuh shrink.cu", _THUMBNAIL),
    "survey": (
        "samples.cuh runs.cuh survey.cu",
        _constants(priors, "FINE SIDE MIDDLE LARGEST_CELL"),
    ),
    "blur_columns": ("priors.cu", {}),
    "count_priors": ("priors.cu", {}),
    "apply": ("samples.cuh runs.cuh gains.cuh apply.cu", {}),
    "measure_noise": ("samples.cuh noise.cu", _constants(noise, "PATCHES SIDE")),
    "denoise": ("samples.cuh gains.cuh smoothing.cuh denoise.cu", _SMOOTHING),
    **dict.fromkeys(
        ("apply_local", "filter_colours"),
        ("samples.cuh smoothing.cuh tone.cuh local.cu", _SMOOTHING | _REGIONS),
    ),
    **dict.fromkeys(
        ("halve_luma", "match_blocks", "warp", "measure_change", "blend_past"),
        ("enlarge.cuh sequence.cu", _SEQUENCE),
    ),
    "encode_cells": ("samples.cuh features.cuh cleaner.cuh encode.cu", _CLEANER),
    **dict.fromkeys(
        ("describe_blocks", "add_shifts"),
        ("samples.cuh enlarge.cuh second_scale.cu", _constants(second_scale, "BLOCK")),
    ),
    "convolve": ("features.cuh unet.cu", _FEATURES | _CONVOLUTION),
    "apply_tone": ("samples.cuh tone.cuh apply_tone.cu", _REGIONS),
    **dict.fromkeys(
        ("clean", "apply_cleaned"),
        (
            "samples.cuh tone.cuh features.cuh cleaner.cuh cleaned.cu",
            _REGIONS | _CLEANER | {"OUTPUT_START": unet_layout.convolutions()[-1].target_start},
        ),
    ),
}
"""Each kernel's files, which follow common.cuh and the `definitions`, and its constants."""


class Variant(NamedTuple):
    """What a kernel on pixels is compiled for. Each field is a macro, in capitals."""

    sample: np.dtype[Any]
    channels: int
    planar: bool = False
    """Which layout is the quick one. Any other works too."""
    plain: bool = False
    weighted: bool = False
    cell: int = 0
    sampled: bool = False


def module(kernel: str, form: Variant | None = None) -> tuple[str, tuple[str, ...]]:
    """The source that holds a kernel, and the compiler's options."""
    names, constants = KERNELS[kernel]
    macros = [] if form is None else form._asdict().items()
    defined = (f"-D{name.upper()}={_literal(value)}" for name, value in macros)
    return _read(names, constants), (*OPTIONS, *defined)


def around(generated: str) -> tuple[str, tuple[str, ...]]:
    """What `codegen.cuda` wrote, after the functions that it calls; and the options."""
    table = _pair_constants() if "sum_pairs" in generated else {}
    return f'{_read("rows.cuh pairs.cuh", table)}#line 1 "generated"\n{generated}', OPTIONS


@cache
def _pair_constants() -> dict[str, Any]:
    words, halves = pair_table.pair_table()
    tables = {"CHUNK_WORDS": words, "CHUNK_HALVES": halves}
    listed = {name: _literal(tuple(x.ravel().tolist())) for name, x in tables.items()}
    return listed | {"CHUNKS": len(words)} | _constants(pair_table, "CHUNK HALVED ZERO")


def _read(names: str, constants: dict[str, Any]) -> str:
    macros = [f"#define {name} {_literal(x)}\n" for name, x in (_SHARED | constants).items()]
    return "".join([*macros, _text("common.cuh"), _definitions(), *map(_text, names.split())])


@cache
def _definitions() -> str:
    parts = *map(definitions.struct, _TABLES), *map(definitions.function, FORMULAS)
    return '#line 1 "definitions"\n' + "".join(parts)


@cache
def _text(name: str) -> str:
    path = files("histretinex_cupy.kernels") / "cuda" / name
    return f'#line 1 "{name}"\n' + path.read_text("ascii")


def _literal(value: object) -> str:
    if isinstance(value, tuple):
        return "{" + ", ".join(map(_literal, value)) + "}"
    if type(value) is float:
        return f"{value!r}f"
    return str(int(value) if isinstance(value, bool) else value)
