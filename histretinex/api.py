"""The public functions on pictures in memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeVar, Unpack, cast

from histretinex.analysis import Analysis, analyze_picture
from histretinex.arrays import Array
from histretinex.engine.pipeline import Enhancer
from histretinex.engine.registry import Device
from histretinex.intake.cuda_arrays import is_cuda_buffer
from histretinex.intake.inputs import InputPicture, is_array, is_pil
from histretinex.intake.lazy import is_dask, map_pictures
from histretinex.intake.placement import Placement
from histretinex.intake.shortcut import enhance_by_plan
from histretinex.options import (
    Keywords,
    number,
    options_for,
    positive_integer,
    spelled_out,
)

Image = TypeVar("Image")


@spelled_out
def enhance(
    image: Image,
    *,
    mask: Array | None = None,
    max_value: float | None = None,
    channel_axis: int | None = None,
    out: Array | None = None,
    backend: str | None = None,
    device: Device = None,
    fallback: bool = False,
    threads: int | None = None,
    **options: Unpack[Keywords],
) -> Image:
    """Brighten a low-light picture.

    Parameters
    ----------
    image : array, PIL.Image.Image or av.VideoFrame
        (H, W) or (H, W, C): grey, grey and alpha, RGB or BGR, or those and alpha. uint8, uint16,
        or floats in [0, 1]. A video frame may be in any usual YUV format.
    look : "curve", "photo" or "machine"
        "curve" is the paper's one tone curve. "photo" is for people: it is local, and handles
        noise and colour. "machine" is for detectors and classifiers trained on daylight. An option
        that the look has no use for is an error.
    gamma : "auto" or float
        "auto" chooses the exposure from the picture. A number is the paper's γ; it uses 2.2.
        For "curve" alone.
    strength : float
        From 0, the input, to 1, the full result.
    exposure : float
        Stops that "photo" adds to the exposure it chooses, from -3 to 3. Black and the highlights
        are kept, and nothing gets darker than the input.
    shadows : float, optional
        How far "photo" lifts the shadows, from 0 to 1. The default is 0.5.
    denoise : bool, float or "fast", optional
        Reduce the noise that brightening brings out. True is a strength of 1. By default "photo"
        does, with a small learned denoiser, and "curve" does not. "fast" is the cheaper
        edge-avoiding filter, for live video on a small machine.
    alpha, beta : float
        The weights of the illumination's and the reflectance's priors (Eq. 10).
    rounds : int
        The most rounds that the solver takes.
    tolerance : float
        The solver stops when a round moves the two histograms by less, in summed absolute change.
        With ``gamma="auto"`` it stops at twice that, as the next round would move them by less.
    mask : (H, W) bool or integer array, optional
        The pixels to measure. All pixels are enhanced.
    max_value : float, optional
        The value of white, such as 1023 for 10 bits in uint16, or 255 for floats in 0-255.
    channel_axis : int, optional
        The axis of the channels, if not the last.
    out : array, optional
        Receives the result. Like `image` in kind, shape, dtype and device; may be `image` itself.
    backend : str, optional
        "auto", "numpy", "numba", "cupy", "torch" or a registered name. The default is the
        variable ``HISTRETINEX_BACKEND``, or else "auto".
    device : str, int or a sequence of them, optional
        Such as "cpu" or "cuda:1". Several GPUs share a batch.
    fallback : bool
        If that backend or device is unavailable, warn once and use the CPU.
    threads : int, optional
        The most CPU threads to use. The default is ``HISTRETINEX_THREADS``, or else all cores.

    Returns
    -------
    array, PIL.Image.Image or av.VideoFrame
        Of the same kind, device, dtype and shape as `image`, with the same alpha. A video frame
        keeps its pixel format, range, matrix and timestamp. A Dask array stays lazy.

    Raises
    ------
    TypeError, ValueError
        For a picture or setting that cannot be used.
    BackendError
        For a backend or device that cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> import histretinex as hr
    >>> dark = np.random.default_rng(0).integers(0, 40, (48, 64, 3), dtype=np.uint8)
    >>> bright = hr.enhance(dark, look="photo")
    >>> bright.shape, bright.dtype
    ((48, 64, 3), dtype('uint8'))
    """
    checked = options_for(enhance, options)
    if mask is None and max_value is None and device is None:
        result = enhance_by_plan(image, checked, channel_axis, out, backend, fallback, threads)
        if result is not None:
            return result  # type: ignore[no-any-return]
    task, placement = Enhancer(checked), Placement(backend, device, fallback, threads)
    given: dict[str, Any] = {"channel_axis": channel_axis, "max_value": max_value, "out": out}
    if is_dask(image):
        given |= vars(placement) | options
        return cast(Image, map_pictures(enhance, image, mask=mask, **given))
    pictures = [InputPicture(image, mask=mask, threads=threads, **given)]
    return cast(Image, placement.enhance(task, pictures)[0])


@spelled_out
def enhance_batch(
    frames: Any,
    *,
    smoothing: float | None = None,
    mask: Any = None,
    max_value: float | None = None,
    channel_axis: int | None = None,
    out: Any = None,
    backend: str | None = None,
    device: Device = None,
    fallback: bool = False,
    threads: int | None = None,
    **options: Unpack[Keywords],
) -> Any:
    """Brighten many frames, solved together in chunks of bounded memory.

    Parameters
    ----------
    frames : array or sequence
        One (N, H, W[, C]) array, or pictures of any sizes.
    smoothing : float, optional
        Treat the frames as one sequence, as `enhance_stream` does. By default each frame gets
        the result that it gets alone.
    mask : array or sequence, optional
        One (H, W) mask for all frames, or one for each.
    channel_axis : int, optional
        An axis of the arrays as passed: 1 for NCHW, 0 for a list of CHW, -3 for either.
    out : array or sequence, optional
        Like `frames`.
    max_value, backend, device, fallback, threads, **options
        As for `enhance`.

    Returns
    -------
    array or list
        An array for an array, else a list. A Dask array stays lazy.

    Examples
    --------
    >>> import numpy as np
    >>> import histretinex as hr
    >>> stack = np.random.default_rng(0).integers(0, 40, (8, 3, 48, 64), dtype=np.uint8)
    >>> hr.enhance_batch(stack, look="machine", channel_axis=1).shape
    (8, 3, 48, 64)
    """
    task = Enhancer(options_for(enhance_batch, options), _smoothing(smoothing))
    placement = Placement(backend, device, fallback, threads)
    settings: dict[str, Any] = {"channel_axis": channel_axis, "max_value": max_value}
    settings |= vars(placement) | options
    lazily: Callable[..., Array] = partial(map_pictures, **settings)
    if is_dask(frames):
        return lazily(enhance_batch, frames, batched=True, mask=mask, out=out, smoothing=smoothing)
    picture = partial(InputPicture, channel_axis=channel_axis, max_value=max_value, threads=threads)
    if is_array(frames) or is_cuda_buffer(frames):
        pictures = [picture(frames, batched=True, mask=mask, out=out)]
        return placement.enhance(task, pictures)[0]
    images = list(_iterate(frames))
    shared = mask is None or is_pil(mask) or (is_array(mask) and mask.ndim == 2)
    masks = [mask] * len(images) if shared else _one_per_frame("mask", mask, images)
    outs = [None] * len(images) if out is None else _one_per_frame("out", out, images)
    each = zip(images, masks, outs, strict=True)
    if images and not smoothing and all(map(is_dask, images)):
        return [lazily(enhance, i, mask=m, out=o) for i, m, o in each]
    pictures = [picture(i, mask=m, out=o) for i, m, o in each]
    return placement.enhance(task, pictures)


@spelled_out
def enhance_stream(
    frames: Iterable[Image],
    *,
    smoothing: float = 12.0,
    batch_size: int = 1,
    mask: Array | None = None,
    max_value: float | None = None,
    channel_axis: int | None = None,
    backend: str | None = None,
    device: Device = None,
    fallback: bool = False,
    threads: int | None = None,
    **options: Unpack[Keywords],
) -> Iterator[Image]:
    """Brighten a sequence of frames without flicker, lazily and in constant memory.

    A frame's result depends on that frame and earlier ones only, and starts afresh at a cut.

    Parameters
    ----------
    frames : iterable
        Pictures as `enhance` takes them.
    smoothing : float
        The time constant, in frames, with which the exposure follows the light. 0 for none.
    batch_size : int
        Frames to read before yielding any. More is faster and gives the same result, but the
        source must not reuse a frame's buffer meanwhile. 1 has no delay.
    mask, max_value, channel_axis, backend, device, fallback, threads, **options
        As for `enhance`.

    Yields
    ------
    array, PIL.Image.Image or av.VideoFrame
        Each frame, enhanced, as the kind that it came in.

    Examples
    --------
    >>> import numpy as np
    >>> import histretinex as hr
    >>> camera = (np.full((48, 64, 3), level, np.uint8) for level in (20, 21, 20))
    >>> [frame.shape for frame in hr.enhance_stream(camera, look="photo")]
    [(48, 64, 3), (48, 64, 3), (48, 64, 3)]
    """
    source, size = _iterate(frames), positive_integer("batch_size", batch_size)
    picture = partial(InputPicture, channel_axis=channel_axis, max_value=max_value, threads=threads)
    placement = Placement(backend, device, fallback, threads)
    task = Enhancer(options_for(enhance_stream, options), _smoothing(smoothing))

    def batches() -> Iterator[list[InputPicture]]:
        while pictures := [picture(frame, mask=mask) for frame in islice(source, size)]:
            yield pictures

    return placement.enhance_in_turn(task, batches())


@spelled_out
def analyze(
    image: Any,
    *,
    mask: Array | None = None,
    max_value: float | None = None,
    channel_axis: int | None = None,
    backend: str | None = None,
    device: Device = None,
    fallback: bool = False,
    threads: int | None = None,
    **options: Unpack[Keywords],
) -> Analysis:
    """Find a picture's histograms and tone curve, without applying it.

    Parameters
    ----------
    image : array, PIL.Image.Image or av.VideoFrame
        A picture as `enhance` takes it. A Dask array is computed.
    mask, max_value, channel_axis, backend, device, fallback, threads, **options
        As for `enhance`.

    Returns
    -------
    Analysis
        Its ``apply(image)`` equals ``enhance(image)``, and takes other pictures too.

    Examples
    --------
    >>> import numpy as np
    >>> import histretinex as hr
    >>> dark = np.random.default_rng(0).integers(0, 40, (48, 64, 3), dtype=np.uint8)
    >>> found = hr.analyze(dark, look="curve")
    >>> found.tone_curve.shape
    (256,)
    >>> np.array_equal(found.apply(dark), hr.enhance(dark, look="curve"))
    True
    """
    checked = options_for(analyze, options)
    picture = InputPicture(image, channel_axis=channel_axis, max_value=max_value, mask=mask)
    placement = Placement(backend, device, fallback, threads)
    work = partial(analyze_picture, picture=picture, options=checked)
    return placement.attempt(placement.choose([picture]), [picture], work)


def _smoothing(smoothing: float | None) -> float:
    wanted = "a time constant in frames, 0 or more"
    return 0.0 if smoothing is None else number("smoothing", smoothing, 0, math.inf, wanted)


def _iterate(frames: Any) -> Iterator[Any]:
    if is_array(frames):
        if frames.ndim < 3 or (frames.ndim == 3 and frames.shape[-1] in (3, 4)):
            raise ValueError(
                f"shape {tuple(frames.shape)} is one picture, not frames; use enhance for it"
            )
        return (frames[index, ...] for index in range(frames.shape[0]))
    if isinstance(frames, str | bytes) or not isinstance(frames, Iterable):
        raise TypeError(
            f"expected an array of frames or an iterable of pictures; got {type(frames).__name__}. "
            "Use enhance for one picture, and enhance_files for files"
        )
    return iter(frames)


def _one_per_frame(name: str, values: Any, images: list[Any]) -> list[Any]:
    each = list(values)
    if len(each) != len(images):
        raise ValueError(f"{name} has {len(each)} items for {len(images)} frames; pass one a frame")
    return each
