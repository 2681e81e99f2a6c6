"""The measured spectra that a result keeps, so that its report can show what the scores cannot rebuild."""

import numpy as np

from specloom.geometry.blocks import Grid
from specloom.kernels.ranking import highest_first
from specloom.models.subspace.scores import ScoredBlock
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Group

_ALL_VALUES = 2**19  # a source up to this size is kept whole
_WORST = 13  # by each measure
_MOST_WAITING = 64  # blocks whose spectra are held before the best are chosen


def oddities_of(block: ScoredBlock, eigenvalues: Array) -> Array:
    """(spectrum, 3): its distance from the subspace, that distance over its norm, and its largest leverage."""
    scores, remainder = block.scores, block.remainder
    strength = np.sqrt((scores**2).sum(axis=1) + remainder**2 + 1e-30)
    leverage = (scores**2 / np.maximum(eigenvalues[: scores.shape[1]], 1e-300)).max(axis=1)
    return np.c_[remainder, remainder / strength, leverage]


def kept_of_block(cleaned: CleanedBlock, oddities: Array | None, numbers: Array, grid: Grid) -> BlockResult:
    """The spectra that are highest by any column of `oddities`, or else the strongest. `numbers` are their places."""
    rows, spectra = np.flatnonzero(cleaned.usable), cleaned.spectra
    merits = (np.einsum("ij,ij->i", spectra, spectra)[:, None] if oddities is None else oddities)[rows].astype(float)
    if np.prod(grid.shape) * spectra.shape[1] > _ALL_VALUES:
        chosen = _highest(merits, max(4 * _WORST // len(grid), 1))
        rows, merits = rows[chosen], merits[chosen]
    return {
        "kept_spectra": spectra[rows],
        "kept_place": numbers.ravel()[rows],
        "kept_merit": merits,
    }


def _highest(merits: Array, count: int) -> Array:
    """The rows that are among the `count` highest of any column, highest first."""
    order = np.ravel([highest_first(column, count) for column in merits.T], order="F")
    return order[np.sort(np.unique(order, return_index=True)[1])]


class Kept:
    """Gathers the kept spectra from the blocks."""

    def __init__(self, spectra: int, channels: int) -> None:
        self.count = spectra if spectra * channels <= _ALL_VALUES else _WORST
        self.entries: list[BlockResult] = []

    def add(self, entry: BlockResult) -> None:
        self.entries.append(entry)
        if len(self.entries) == _MOST_WAITING:
            self.entries = [self._best()]

    def write(self, group: Group) -> None:
        best = self._best()
        for name in ("kept_spectra", "kept_place"):
            group.write(name, best[name])

    def _best(self) -> BlockResult:
        names = ("kept_spectra", "kept_place", "kept_merit")
        joined = {name: np.concatenate([entry[name] for entry in self.entries]) for name in names}
        chosen = _highest(joined["kept_merit"], self.count)
        return {name: values[chosen] for name, values in joined.items()}
