"""The stored scores, as later stages read them."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.blocks import Block, shape_of
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.storage.results.result import Result


@dataclass(frozen=True)
class Tile:
    """The usable spectra of a block."""

    block: Block
    usable: Array  # (spectrum,), over the whole block
    scores: Array  # (usable, pc)
    remainder: Array  # (usable,)
    background: Array  # (usable, curve); no columns unless it was asked for

    @property
    def places(self) -> Array:
        """(usable, dimension), in the whole map."""
        return np.mgrid[self.block].reshape(len(self.block), -1).T[self.usable]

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
    background: StoredArray | None

    @classmethod
    def of(cls, result: Result, background: bool = False) -> "Scores":
        splines = result.array("scan/spline_scores") if background else None
        return cls(result.array("scan/scores"), result.array("scan/remainder"), splines)

    def read(self, block: Block) -> Tile:
        remainder = self.remainder.read(*block).ravel().astype(float)
        usable = np.isfinite(remainder)

        def rows(array: StoredArray) -> Array:
            return array.read(slice(None), *block).reshape(-1, len(remainder)).T[usable].astype(float)

        background = rows(self.background) if self.background else np.zeros((int(usable.sum()), 0))
        return Tile(block, usable, rows(self.scores), remainder[usable], background)


def numbers_of(block: Block, shape: tuple[int, ...]) -> Array:
    """The place of each of a block's spectra in the whole, counted row by row."""
    return np.asarray(np.ravel_multi_index(tuple(np.mgrid[block]), shape))


def relative_misfit(misfit: Array, energy: Array) -> Array:
    """The norm of a fit's residual over that of the data, from their sums of squares."""
    return np.sqrt(misfit / np.maximum(energy, 1e-300))
