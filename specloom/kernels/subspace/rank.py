"""How many components a scree supports."""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.jit import Array

MOST_COMPONENTS = 32  # that are ever chosen automatically
_STEP = 1.15  # neighbouring noise eigenvalues are closer than this ratio
_CLEAN_GAP = 3.0
_CLIFF = 8.0  # within a staircase, whatever stands above such a drop is kept
_FAINT = 10.0  # times the floor
_VARIATION_KEPT = 0.95


@dataclass(frozen=True)
class Rank:
    chosen: int
    significant: int  # eigenvalues that stand above the noise
    doubtful: bool


def noise_edge(count: int, channels: int) -> float:
    """The largest eigenvalue that noise of unit variance gives (Marchenko and Pastur, 1967)."""
    return float((1 + np.sqrt(channels / count)) ** 2)


def count_significant(eigenvalues: Array, floor: Array) -> int:
    """The place of the last eigenvalue that is above its `floor` and clear of the next one.

    The first test alone fails on correlated noise, and the second on a handful of spectra.
    """
    last = min(MOST_COMPONENTS, len(eigenvalues) - 1)
    clear = (eigenvalues[:last] > _STEP * floor[:last]) & (eigenvalues[:last] > _STEP * eigenvalues[1 : last + 1])
    return int(np.flatnonzero(clear)[-1]) + 1 if clear.any() else 0


def choose_rank(eigenvalues: Array, floor: Array) -> Rank:
    """Choose from descending `eigenvalues`, given what noise alone would give for each.

    Where the signal ends in a gap, everything before the gap is kept. Measured maps more often descend to the
    noise by a staircase of band shifts and other small effects; then components are kept until they hold 95%
    of the variation that the first one, which is close to the mean spectrum, leaves.
    """
    significant = count_significant(eigenvalues, floor)
    if significant == 0:
        return Rank(1, 0, doubtful=len(eigenvalues) > 1)
    signal, next_down = eigenvalues[:significant], max(eigenvalues[significant], floor[significant - 1] / 2)
    gap = signal[-1] / next_down
    widest = gap >= 1.25 * max(1.2, *(signal[1:-1] / signal[2:]), 0)
    if gap >= _CLEAN_GAP or widest or np.sum(signal < _FAINT * next_down) <= 1:
        return Rank(significant, significant, doubtful=bool(gap < 1.5))
    variation = np.cumsum(signal[1:] - next_down)
    chosen = 2 + int(np.searchsorted(variation, _VARIATION_KEPT * variation[-1]))
    cliffs = np.flatnonzero(signal[:-1] > _CLIFF * signal[1:]) + 1
    return Rank(min(int(cliffs.max(initial=chosen)), significant), significant, doubtful=True)
