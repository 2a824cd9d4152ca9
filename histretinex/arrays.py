"""What the Array API standard lacks, written in the standard."""

from typing import Any, NamedTuple, TypeAlias

Array: TypeAlias = Any
Namespace: TypeAlias = Any


def widest_float(xp: Namespace, device: object) -> Any:
    """Return float64 if the device has it, else float32."""
    try:
        xp.empty(0, dtype=xp.float64, device=device)
    except (TypeError, ValueError):
        return xp.float32
    return xp.float64


def clamp(xp: Namespace, x: Array, low: Array | float, high: Array | float) -> Array:
    """Clip without `xp.clip`, whose compatibility wrapper synchronises a GPU."""
    return xp.minimum(xp.maximum(x, low), high)


def ramp(xp: Namespace, x: Array, start: float, end: float) -> Array:
    """Go in a straight line from 0 at `start` to 1 at `end`, and stay there beyond them."""
    return clamp(xp, (x - start) / (end - start), 0.0, 1.0)


class Ramp(NamedTuple):
    """A soft threshold: a weight that is linear between its two ends, and constant beyond them.

    Either end may be the larger. Call it as ``weight(xp, x)``.
    """

    zero_at: float
    one_at: float

    def __call__(self, xp: Namespace, x: Array) -> Array:
        return ramp(xp, x, self.zero_at, self.one_at)


def mix(first: Array | float, second: Array | float, share: Array | float) -> Array:
    """Go from `first` to `second` as `share` goes from 0 to 1."""
    return first + share * (second - first)


def search_rows(xp: Namespace, rows: Array, values: Array) -> Array:
    """Find, by bisection, the first place in each ascending row that reaches each value.

    The rows' length is a power of two. A value beyond the row gets the last place.
    """
    places = xp.zeros(values.shape, dtype=xp.int64, device=rows.device)
    step = rows.shape[1] // 2
    while step:
        short = xp.take_along_axis(rows, places + (step - 1), axis=1) < values
        places = xp.where(short, places + step, places)
        step //= 2
    return places


def bincount(xp: Namespace, index: Array, weights: Array | None, size: int) -> Array:
    """Count a flat index into `size` bins, or sum `weights` into them.

    The sums are a segmented scan. Differences of one running sum would be shorter, but would
    cancel the light bins away, and the solver divides by those.
    """
    index = xp.astype(index, xp.int64, copy=False)
    edges = xp.arange(size + 1, dtype=xp.int64, device=index.device)
    if weights is None:
        starts = xp.searchsorted(xp.sort(index), edges)
        return starts[1:] - starts[:-1]
    order = xp.argsort(index)
    index, sums = xp.take(index, order), xp.take(weights, order)
    step = 1
    while step < index.shape[0]:
        carried = xp.where(index[step:] == index[:-step], sums[:-step], 0.0)
        sums = xp.concat([sums[:step], sums[step:] + carried])
        step *= 2
    starts = xp.searchsorted(index, edges)
    totals = xp.take(sums, xp.maximum(starts[1:] - 1, 0))
    return xp.where(starts[1:] > starts[:-1], totals, 0.0)
