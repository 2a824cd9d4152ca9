"""`enhance_files` and `enhance_bytes`: the public functions, and their argument checks."""

import logging
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any, TypeAlias, Unpack

from histretinex.dataset.exclusion import Exclusion
from histretinex.dataset.execute.resources import WeightedSemaphore
from histretinex.dataset.execute.worker import Worker
from histretinex.dataset.report import Summary, check_report
from histretinex.dataset.run import run
from histretinex.dataset.settings import Job, WorkerSettings
from histretinex.dataset.stores import DISK, Stores, absolute, shown
from histretinex.engine.registry import Device
from histretinex.errors import printable
from histretinex.intake.placement import Placement
from histretinex.io import formats
from histretinex.io.containers import suffix_of
from histretinex.io.video import VIDEO_SUFFIXES
from histretinex.options import (
    Keywords,
    default_threads,
    number,
    options_for,
    positive_integer,
    spelled_out,
)

PathLike: TypeAlias = str | os.PathLike[str]


@spelled_out
def enhance_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    format: str | None = None,
    quality: int | None = None,
    strip_metadata: bool = False,
    sequence: bool = False,
    smoothing: float = 12.0,
    exclude: str | Iterable[str] | None = None,
    archives: bool = False,
    copy_others: bool = False,
    overwrite: bool = False,
    overwrite_input: bool = False,
    max_pixels: int = formats.MAX_PIXELS,
    report: PathLike | None = None,
    progress: bool = False,
    workers: int | None = None,
    backend: str | None = None,
    device: Device = None,
    fallback: bool = False,
    client: Any = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[Keywords],
) -> Summary:
    """Brighten pictures and videos in files. Called again, it does only what is left to do.

    A file that fails is logged and listed in the summary, and the others go on.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, folders (with all below them) and glob patterns, local or at fsspec addresses such as
        "s3://bucket/folder". A tar, zip or Parquet file that is named or matched is opened.
    output : path
        A folder, local or at an address. For one input file, a name with an extension is a file
        in that format.
    format : str, optional
        "jpeg", "png", "tiff", "webp", "avif", "jxl", "gif", "bmp" or "pnm". By default, its own.
    quality : int, optional
        1 to 100, for lossy formats. By default 95 for JPEG, and 90 for the others and for video.
    strip_metadata : bool
        Keep only the ICC profile and the orientation.
    sequence : bool
        Treat each folder's pictures as the frames of a time-lapse, in natural name order.
    smoothing : float
        The time constant in frames, for videos, animations and sequences. 0 for none.
    exclude : str or iterable of str, optional
        Patterns of files or folders not to enhance, such as "masks/**" or "*_depth.png".
        They apply to the members and the columns of containers too.
    archives : bool
        Also open the tar, zip and Parquet files that are found inside folders.
    copy_others : bool
        Copy labels, excluded files and all others, instead of skipping them.
    overwrite : bool
        Replace files in the output folder that no earlier run made from the same input, or that
        were edited since.
    overwrite_input : bool
        Let an output replace its own input.
    max_pixels : int
        Refuse a picture with more pixels than this, over all its frames, or a video with more
        in one frame.
    report : path, optional
        Write a line of JSON for each input to this file.
    progress : bool
        Show a progress bar, if standard error is a terminal.
    workers : int, optional
        The cores to use on this machine. The default is ``HISTRETINEX_THREADS``, or else all
        that the process was given.
    backend, device, fallback
        As for `enhance`. On a cluster, each worker resolves them for itself.
    client : distributed.Client or str, optional
        Run on this Dask cluster, or on the one whose scheduler has this address.
    storage_options : dict, optional
        For fsspec's driver, such as ``{"anon": True}``. For several drivers, group them:
        ``{"s3": {...}, "gs": {...}}``.
    **options
        Those of `enhance` that decide the result, such as `strength` and `denoise`.

    Returns
    -------
    Summary
        Counts, and the cause of each failure in its `failed`.

    Raises
    ------
    TypeError, ValueError, BackendError
        For a setting that cannot be used, or if the inputs hold nothing to enhance.
    OSError
        If an input does not exist, the output cannot be written, or a disk is full or
        read-only, or a store refuses a request or keeps failing.

    Examples
    --------
    >>> enhance_files("examples/*.jpg", "bright", look="machine").enhanced
    2
    """
    arguments = dict(locals())
    absolute(output)  # refuses None, which only the command may pass
    return run(make_job(arguments), isolate=False).summary


@spelled_out
def enhance_bytes(
    data: bytes | bytearray | memoryview,
    format: str | None = None,
    quality: int | None = None,
    *,
    strip_metadata: bool = False,
    smoothing: float = 12.0,
    max_pixels: int = formats.MAX_PIXELS,
    backend: str | None = None,
    device: Device = None,
    fallback: bool = False,
    threads: int | None = None,
    **options: Unpack[Keywords],
) -> bytes:
    """Brighten an encoded picture, and return the bytes that the command would write for it.

    It may be called from many threads at once. Each kind of loss, such as a dropped gain map, is
    logged to the ``histretinex`` logger the first time that it occurs.

    Parameters
    ----------
    data : bytes-like
        The content of a picture file.
    format : str, optional
        As for `enhance_files`. By default its own; HEIC gives JPEG or PNG, and RAW gives TIFF.
    quality, strip_metadata, smoothing, max_pixels
        As for `enhance_files`.
    backend, device, fallback, threads, **options
        As for `enhance`.

    Returns
    -------
    bytes
        The content of the new file, with the metadata of the old. If the look changes no pixel,
        and no other format or quality is asked for, these are the bytes that were given.

    Raises
    ------
    ValueError
        If the bytes are no picture, or one that is damaged or has more than `max_pixels`.

    Examples
    --------
    >>> with open("examples/dark.jpg", "rb") as file:
    ...     bright = enhance_bytes(file.read(), look="photo")
    """
    arguments = dict(locals())
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(
            f"data must be the bytes of a picture file; got {type(data).__name__}. "
            "Use enhance for arrays, and enhance_files for paths"
        )
    count = default_threads() if threads is None else positive_integer("threads", threads)
    settings = _settings(enhance_bytes, arguments, threads=count, size=len(data))
    worker = Worker(settings, WeightedSemaphore(1), WeightedSemaphore(1))
    encoded = worker.convert(bytes(data), None)
    for note in encoded.notes:
        _log_once(note)
    return encoded.data


@lru_cache(maxsize=256)
def _log_once(note: str) -> None:
    logging.getLogger("histretinex").warning("%s", printable(note))


def _settings(function: Callable[..., Any], given: dict[str, Any], **more: Any) -> WorkerSettings:
    """Check the arguments that `enhance_files` and `enhance_bytes` share."""
    format, quality, device = given["format"], given["quality"], given["device"]
    if quality is not None:
        number("quality", quality, 1, 100, "from 1 to 100")
    device = tuple(device) if isinstance(device, list) else device
    return WorkerSettings(
        options_for(function, given["options"]),
        number(
            "smoothing", given["smoothing"], 0, math.inf, "a time constant in frames, 0 or more"
        ),
        bool(given.get("sequence")),
        None if format is None else formats.writable_format(format),
        None if quality is None else positive_integer("quality", quality),
        bool(given["strip_metadata"]),
        Placement(given["backend"], device, given["fallback"]),
        positive_integer("max_pixels", given["max_pixels"]),
        **more,
    )


def make_job(given: dict[str, Any]) -> Job:
    """Check the arguments of `enhance_files`, given by name. `output` may be None."""
    given = (enhance_files.__kwdefaults__ or {}) | given
    workers, inputs, output = given["workers"], given["inputs"], given["output"]
    several = isinstance(inputs, Iterable) and not isinstance(inputs, str)
    inputs, exclusion = list(inputs) if several else [inputs], Exclusion(given["exclude"])
    stores = Stores.for_paths([*inputs, output], given["storage_options"])
    settings = _settings(
        enhance_files,
        given,
        cores=default_threads() if workers is None else positive_integer("workers", workers),
        progress=bool(given["progress"] and sys.stderr and sys.stderr.isatty()),
        exclude=exclusion.patterns,
        stores=stores,
    )
    paths = list(dict.fromkeys(map(absolute, inputs)))
    target = None if output is None else absolute(output)
    for path in paths:
        if target is None and stores.of(path) is not DISK:
            raise ValueError("an input at an address needs an output; name it with -o")
        stores.of(path).check_input(path)
    output_is_file = output is not None and _names_a_file(output, paths, stores)
    if target:
        stores.of(target).check_output(target, output_is_file, given["overwrite_input"])
    report = None if given["report"] is None else Path(absolute(given["report"]))
    if report and not report.is_absolute():
        raise ValueError("the report is written line by line; name a local file for it")
    job = Job(
        inputs=paths,
        output=target,
        output_is_file=output_is_file,
        settings=settings,
        archives=given["archives"],
        copy_others=given["copy_others"],
        overwrite=given["overwrite"],
        overwrite_input=given["overwrite_input"],
        report=report,
        exclusion=exclusion,
        client=given["client"],
    )
    _check_combination(job)
    return job


def _names_a_file(output: PathLike, inputs: list[str], stores: Stores) -> bool:
    """Tell whether the output is one file, as opposed to a folder."""
    store = stores.of(path := absolute(output))
    kind, name = store.output_kind(path), PurePath(store.parts(path)[-1])
    if kind == "folder" or (os.fspath(output).endswith(("/", os.sep)) and not kind):
        return False
    if len(inputs) == 1 and stores.of(inputs[0]).is_file(inputs[0]):
        return bool(name.suffix or kind)
    media = formats.by_suffix(name.suffix) or name.suffix.lower() in VIDEO_SUFFIXES
    if media or kind or suffix_of(name.name):
        raise ValueError(
            f"{shown(output)} names one file, but the input is not one ordinary file; name a folder"
        )
    return False


def _check_combination(job: Job) -> None:
    output, stores = job.output, job.settings.stores
    if output and not job.overwrite_input and any(stores.same_file(i, output) for i in job.inputs):
        raise ValueError(stores.of(output).own_input_error)
    if job.settings.sequence and job.client is not None:
        raise ValueError("a sequence is enhanced in order on one machine; drop --scheduler")
    if job.settings.sequence and job.overwrite_input:
        raise ValueError(
            "a sequence cannot resume without its inputs; "
            "drop --overwrite-input, and name another output"
        )
    if output and str(job.report) == output:
        raise ValueError("the report and the output have the same name; change one")
    if job.report:
        check_report(job.report)
