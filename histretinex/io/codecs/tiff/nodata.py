"""GDAL's nodata value, which marks the samples of a GeoTIFF that hold no measurement."""

from typing import NamedTuple

import numpy as np

from histretinex.io.picture import Pixels, white


class NoData(NamedTuple):
    """The text of the tag, and which of the (H, W, bands) stored samples have its value."""

    text: str
    where: Pixels

    @classmethod
    def find(cls, text: object, stored: Pixels) -> "NoData | None":
        """Find the samples that equal the tag's `text`. Return None if that is no number."""
        try:
            value = float(text := str(text).replace(",", "."))
        except ValueError:
            return None
        return cls(text, np.isnan(stored) if np.isnan(value) else _equal(stored, value))

    def restore(self, stored: Pixels) -> Pixels:
        """Write the nodata value where it was, and move valid samples that equal it by a step."""
        value, result = float(self.text), stored.copy()
        bands = result.reshape(*self.where.shape[:2], -1)[..., : self.where.shape[2]]
        if (clash := _equal(bands, value)).any():
            towards = 0 if value > 0 else white(stored.dtype)  # brightening came from below
            if stored.dtype.kind == "f":
                bands[clash] = np.nextafter(bands[clash], stored.dtype.type(towards))
            else:
                bands[clash] = value + (1 if towards else -1)
        if self.where.any():
            bands[self.where] = _in_range(stored, value)
        return result


def _equal(stored: Pixels, value: float) -> Pixels:
    return np.asarray(stored == _in_range(stored, value))


def _in_range(stored: Pixels, value: float) -> float:
    """Snap a value near the limit of a float type to that limit: writers print it rounded."""
    if stored.dtype.kind != "f" or not np.isfinite(value):
        return value
    limit = float(np.finfo(stored.dtype).max)
    return float(np.copysign(limit, value)) if abs(value) > limit * (1 - 1e-5) else value
