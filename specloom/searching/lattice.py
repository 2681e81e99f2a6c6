"""Spectra of any axis made comparable: averaged into cells whose size is a power of two, and reduced to their bands."""

import math
from typing import NamedTuple

import numpy as np

from specloom.storage.arrays.stored import Array

CELLS = 768  # at most
_FEWEST = 16  # cells that two spectra must share


class Place(NamedTuple):
    """Cell k reaches from k to k + 1 times the step."""

    step: float
    first: int
    cells: int


def place_for(axis: Array, step: float | None = None) -> Place:
    step = step or 2.0 ** math.ceil(math.log2(max(np.ptp(axis) / CELLS, np.median(np.diff(axis)) / 2, 1e-300)))
    first = math.ceil(axis[0] / step)
    return Place(step, first, max(math.floor(axis[-1] / step) - first, 0))


def bands_at(place: Place, axis: Array, spectrum: Array) -> Array:
    """A spectrum's bands on the cells: blurred by one, so that resolution matters little, and none wider than 16."""
    if place.cells < _FEWEST:
        return np.zeros(place.cells)
    area = np.r_[0, np.cumsum(np.diff(axis) * (spectrum[1:] + spectrum[:-1].astype(float)) / 2)]
    cells = np.diff(np.interp((place.first + np.arange(place.cells + 1)) * place.step, axis, area))
    blunt = _smoothed(cells, 2)
    return blunt - _smoothed(blunt, 16)


def _smoothed(cells: Array, reach: int) -> Array:
    triangle = reach - np.abs(np.arange(1.0 - reach, reach))
    # The spectrum is extended by point reflection, so that a slope at its end makes no band.
    return np.convolve(np.pad(cells, reach - 1, "reflect", reflect_type="odd"), triangle / reach**2, "valid")


def likeness(rows: Array, place: Place, axis: Array, spectrum: Array) -> Array:
    """Of each row at `place` to a spectrum: the cosine on the cells that they share, at the best of small shifts."""
    low, high = place.first * place.step, (place.first + place.cells) * place.step
    if min(high, axis[-1]) - max(low, axis[0]) < max(min(high - low, np.ptp(axis)) / 4, (_FEWEST + 4) * place.step):
        return np.zeros(len(rows))
    start = max(place.first, math.ceil(axis[0] / place.step) + 1)
    stop = min(place.first + place.cells, math.floor(axis[-1] / place.step) - 1)
    shared = Place(place.step, start, stop - start)
    shifted = np.array([bands_at(shared, axis + by * place.step, spectrum) for by in (-1, -0.5, 0, 0.5, 1)])
    shifted /= np.linalg.norm(shifted, axis=1, keepdims=True) + 1e-300
    part = rows[:, start - place.first : stop - place.first].astype("f4")
    return np.asarray((part @ shifted.T.astype("f4")).max(axis=1) / np.sqrt(np.einsum("ij,ij->i", part, part) + 1e-9))
