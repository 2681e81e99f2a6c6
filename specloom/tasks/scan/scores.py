"""The stored scores, as later stages read them."""

from dataclasses import dataclass

import numpy as np

from specloom.storage.arrays import Array, StoredArray
from specloom.storage.blocks import Block, shape_of
from specloom.storage.result import Result


@dataclass(frozen=True)
class Tile:
    """The usable spectra of a block."""

    block: Block
    usable: Array  # (spectrum,), over the whole block
    scores: Array  # (usable, pc)
    remainder: Array  # (usable,)

    def spread(self, values: Array) -> Array:
        """`values` (usable, ...) as maps (..., *block), with NaN where a spectrum is masked."""
        full = np.full((*values.shape[1:], len(self.usable)), np.nan, "f4")
        full[..., self.usable] = np.moveaxis(values, 0, -1)
        return full.reshape(*values.shape[1:], *shape_of(self.block))

    def squared_misfit(self, concentrations: Array, vertices: Array) -> Array:
        return self.remainder**2 + ((self.scores - concentrations @ vertices) ** 2).sum(axis=1)

    def squared_norm(self) -> Array:
        return self.remainder**2 + (self.scores**2).sum(axis=1)


@dataclass(frozen=True)
class Scores:
    scores: StoredArray
    remainder: StoredArray

    @classmethod
    def of(cls, result: Result) -> "Scores":
        return cls(result.array("scan/scores"), result.array("scan/remainder"))

    def read(self, block: Block) -> Tile:
        remainder = self.remainder.read(*block).ravel().astype(float)
        scores = self.scores.read(slice(None), *block).reshape(-1, len(remainder)).T
        usable = np.isfinite(remainder)
        return Tile(block, usable, scores[usable].astype(float), remainder[usable])


def numbers_of(block: Block, shape: tuple[int, ...]) -> Array:
    """The place of each of a block's spectra in the whole, counted row by row."""
    return np.asarray(np.ravel_multi_index(tuple(np.mgrid[block]), shape))


def relative_misfit(misfit: Array, energy: Array) -> Array:
    """The norm of a fit's residual over that of the data, from their sums of squares."""
    return np.sqrt(misfit / np.maximum(energy, 1e-300))
