"""Enhance decoded pixels on one process's backend, which its threads share."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import asdict, replace

import numpy as np

from histretinex import api
from histretinex.dataset.settings import WorkerSettings
from histretinex.engine import registry
from histretinex.engine.auto import AutoCpuBackend
from histretinex.io.picture import Pixels

# About what a photo's JPEG holds. It only tells "auto" whether a GPU would pay.
_PIXELS_PER_BYTE = 4
_DEVICE_BATCH = 8
_STACK_PIXELS = 64_000_000  # of a larger stack, slices of every brightness are measured


class PixelEnhancer:
    """Calls `enhance` and its relatives, on the backend that suits the size of a run."""

    def __init__(self, settings: WorkerSettings) -> None:
        asked = replace(settings.placement, threads=settings.threads)
        backend = registry.choose(
            asked.backend,
            asked.device,
            asked.fallback,
            pixels=settings.size * _PIXELS_PER_BYTE,
            denoises=settings.options.denoising > 0,
        )
        if backend.name == "cupy" and asked.device is None:  # the current GPU is this thread's
            asked = replace(asked, backend="cupy", device=backend.with_threads(None).device.id)
        elif asked.device is None and not isinstance(backend, AutoCpuBackend):
            asked = replace(asked, backend=backend.name)  # or each file would choose anew
        self.backend, self.on_host, self.placement = backend, backend.on_host, asked
        self._placement = vars(asked)
        self._settings = asdict(settings.options) | self._placement
        self._smoothing = settings.smoothing
        self._device = threading.Lock()
        self._waiting: list[tuple[Pixels, Future[Pixels]]] = []

    def prepare(self) -> None:
        """Have "auto" load its compiled backend while the first picture is decoded."""
        if isinstance(self.backend, AutoCpuBackend):
            self.backend.open_in_background()

    def still(self, pixels: Pixels) -> Pixels:
        """Enhance a picture, in place if possible.

        On a device, the pictures that arrive while it is busy are enhanced as one batch.
        """
        if self.on_host:
            out = pixels if pixels.flags.writeable else None
            return api.enhance(pixels, out=out, **self._settings)
        result: Future[Pixels] = Future()
        self._waiting.append((pixels, result))
        with self._device:
            if not result.done():
                self._enhance_batch([self._waiting.pop(0) for _ in range(len(self._waiting))])
        return result.result()

    def stack(self, slices: list[Pixels]) -> Iterator[Pixels]:
        """Enhance the slices of a stack with one curve, so that a dimmer one stays dimmer."""
        count = max(min(len(slices), _STACK_PIXELS // slices[0].size), 2)
        by_brightness = sorted(slices, key=lambda one: float(one[::4, ::4].mean(dtype=float)))
        measured = [by_brightness[round(at)] for at in np.linspace(0, len(slices) - 1, count)]
        with nullcontext() if self.on_host else self._device:
            analysis = api.analyze(np.concatenate(measured), **self._settings)
            return iter([analysis.apply(one, **self._placement) for one in slices])

    def stream(self, frames: Iterable[Pixels], turn: int = 0) -> Iterator[Pixels]:
        """Enhance frames as one sequence. That stays on one GPU, so of several, each has a turn."""
        settings, batch_size = self._settings, 1 if self.on_host else _DEVICE_BATCH
        devices = self.placement.device
        devices = devices.split(",") if isinstance(devices, str) else devices
        if not self.on_host and isinstance(devices, Sequence):
            settings = settings | {"device": devices[turn % len(devices)]}
        return api.enhance_stream(
            frames, smoothing=self._smoothing, batch_size=batch_size, **settings
        )

    def _enhance_batch(self, batch: list[tuple[Pixels, Future[Pixels]]]) -> None:
        try:
            enhanced = api.enhance_batch([pixels for pixels, _ in batch], **self._settings)
        except Exception as error:
            if len(batch) == 1:
                batch[0][1].set_exception(error)
            else:
                for one in batch:  # to find the picture that is to blame
                    self._enhance_batch([one])
        else:
            for (_, result), pixels in zip(batch, enhanced, strict=True):
                result.set_result(pixels)
