"""Putting spectra where their recorded coordinates say, whatever the order of the scan."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.raw import View

_MOST_LINES = 2**16  # along a side of a map that is placed
_BATCH = 2**14


@dataclass(frozen=True)
class _Lines:
    """One reading of a coordinate as the rows, or the columns, of a grid."""

    positions: Array
    lowest: Array  # of the values in each line that was measured
    slots: Array  # where those lines lie among `positions`
    least_filled: float  # the looser the reading, the more of the grid must be measured to believe it

    def index(self, values: Array) -> Array:
        return self.slots[np.searchsorted(self.lowest, values, side="right") - 1]


def place(acquisition: Acquisition) -> Acquisition:
    """A map if the samples' x and y lie on a grid, with NaN where nothing was measured; otherwise unchanged.

    It works in batches, so that it holds at most one sorted coordinate or one index beside the positions themselves.
    """
    y, x = (acquisition.coordinates.get(name) for name in "yx")
    if "sample" not in acquisition.dimensions or y is None or x is None:
        return acquisition
    if any(c.values.dtype.kind not in "iuf" or not np.isfinite([c.values.min(), c.values.max()]).all() for c in (y, x)):
        return acquisition
    count = len(x.values)
    pairs = itertools.product(list(readings(y.values)), list(readings(x.values)))
    for rows, columns in sorted(pairs, key=lambda pair: len(pair[0].positions) * len(pair[1].positions)):
        shape = len(rows.positions), len(columns.positions)
        if count <= max(shape) or count < max(rows.least_filled, columns.least_filled) * shape[0] * shape[1]:
            continue
        owner, changes = np.full(shape, -1, np.min_scalar_type(-count)), np.zeros(2, int)
        for start in range(0, count, _BATCH):
            place = rows.index(y.values[start : start + _BATCH]), columns.index(x.values[start : start + _BATCH])
            owner[place] = np.arange(start, start + len(place[0]))
            changes += np.count_nonzero(np.diff(place), axis=1)
        if np.count_nonzero(owner >= 0) == count:
            grid = {"y": Coordinate("y", rows.positions, y.units), "x": Coordinate("x", columns.positions, x.units)}
            by_columns = changes[1] < changes[0]
            return _as_map(acquisition, owner.T if by_columns else owner, "xy" if by_columns else "yx", grid)
    return acquisition


def readings(values: Array) -> Iterator[_Lines]:
    """Ways to group jittered stage positions into the lines of a grid, one for each choice of jitter."""
    ordered, tried = values.astype(float), {0}
    ordered.sort()

    def gaps() -> Iterator[tuple[int, Array]]:
        return ((start, np.diff(ordered[start : start + _BATCH + 1])) for start in range(0, len(ordered), _BATCH))

    widest = max(some.max(initial=0) for _, some in gaps())
    for threshold in [*(widest * 0.6 ** np.arange(1, 14)), 0]:
        count = sum(int(np.count_nonzero(some > threshold)) for _, some in gaps())
        if count in tried or count >= _MOST_LINES:
            continue
        tried.add(count)
        starts = np.concatenate([start + 1 + np.flatnonzero(some > threshold) for start, some in gaps()])
        lowest, highest = ordered[np.r_[0, starts]], ordered[np.r_[starts - 1, -1]]
        centres, spread = (lowest + highest) / 2, float((highest - lowest).max())
        spacing = np.diff(centres)
        step = float(np.median(spacing[spacing < 1.6 * spacing.min()]))
        if spread > (0.6 if len(values) > 30 else 0.3) * step or np.ptp(centres) > step * min(len(values), _MOST_LINES):
            continue
        slots = np.r_[0, np.cumsum(np.maximum(np.rint(spacing / step), 1))].astype(int)
        even = np.polynomial.Polynomial.fit(slots, centres, 1)(np.arange(slots[-1] + 1))
        if np.abs(even[slots] - centres).max() <= 0.2 * step:
            if spread == 0:
                even[slots] = centres
            yield _Lines(even, lowest, slots, 0.2 if spread < 0.1 * step or len(values) > 200 else 0.6)
        elif spread < 0.1 * spacing.min():  # uneven steps make a grid only if it is nearly full
            yield _Lines(centres, lowest, np.arange(len(centres)), 0.9)


def _as_map(acquisition: Acquisition, owner: Array, order: str, grid: dict[str, Coordinate]) -> Acquisition:
    dtype = acquisition.values.dtype if owner.min() >= 0 else np.result_type(acquisition.values.dtype, np.float32)
    values = View((*owner.shape, acquisition.sizes["spectral"]), dtype, partial(gather, acquisition, owner, dtype))
    metadata = acquisition.metadata | ({"scan": "by columns"} if order == "xy" else {})
    kept = {name: c for name, c in acquisition.coordinates.items() if c.dimension == "spectral"}
    return replace(
        acquisition, values=values, dimensions=(*order, "spectral"), coordinates=kept | grid, metadata=metadata
    )


def gather(source: Acquisition, owner: Array, dtype: np.dtype, *parts: slice) -> Array:
    wanted, channels = owner[parts[:-1]].astype(int), parts[-1]
    out = np.empty((wanted.size, channels.stop - channels.start), dtype)
    places = np.argsort(wanted, axis=None)
    numbers = wanted.ravel()[places]
    if unmeasured := int(np.searchsorted(numbers, 0)):
        out[places[:unmeasured]] = np.nan
    cuts = np.unique(np.r_[unmeasured, np.flatnonzero(np.diff(numbers) > 1) + 1, len(numbers)])
    for start, stop in itertools.pairwise(cuts[cuts >= unmeasured].tolist()):
        out[places[start:stop]] = source.read(sample=slice(numbers[start], numbers[stop - 1] + 1), spectral=channels)
    return out.reshape(*wanted.shape, -1)
