"""Scores: of a block as it is read, and of a whole map as later work reads them."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from specloom.geometry.blocks import Block, places_in, shape_of
from specloom.geometry.coordinates import Array
from specloom.preprocessing.cleaned import CleanedBlock


@dataclass(frozen=True)
class ScoreSums:
    """Sums over the usable spectra."""

    count: int
    power: Array  # (pc,) of the squared scores
    remainder: float  # of the squared distances from the subspace

    def __add__(self, other: "ScoreSums") -> "ScoreSums":
        return ScoreSums(self.count + other.count, self.power + other.power, self.remainder + other.remainder)

    @property
    def mean_power(self) -> Array:
        return self.power / self.count

    @property
    def typical_remainder(self) -> float:
        return float(np.sqrt(self.remainder / self.count))


@dataclass(frozen=True)
class ScoredBlock(CleanedBlock):
    scores: Array  # (spectrum, pc); zero where masked
    remainder: Array  # (spectrum,) the distance from the subspace
    roughness: Array  # (spectrum,) a measure of the noise

    def sums(self) -> ScoreSums:
        return ScoreSums(int(self.usable.sum()), (self.scores**2).sum(axis=0), float(self.remainder @ self.remainder))

    def tile(self, block: Block) -> "Tile":
        usable = self.usable
        return Tile(block, usable, self.scores[usable], self.remainder[usable], self.background[usable].astype(float))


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
        return places_in(self.block)[self.usable]

    def spread(self, values: Array) -> Array:
        """`values` (usable, ...) as maps (..., *block), with NaN where a spectrum is masked."""
        full = np.full((*values.shape[1:], len(self.usable)), np.nan, "f4")
        full[..., self.usable] = np.moveaxis(values, 0, -1)
        return full.reshape(*values.shape[1:], *shape_of(self.block))

    def squared_misfit(self, concentrations: Array, vertices: Array) -> Array:
        return self.remainder**2 + ((self.scores - concentrations @ vertices) ** 2).sum(axis=1)

    def squared_norm(self) -> Array:
        return self.remainder**2 + (self.scores**2).sum(axis=1)


class Maps(Protocol):
    """An array (..., *) of single precision, in a store or in memory."""

    def read(self, *index: Any) -> Array: ...

    def write(self, index: Any, values: Array) -> None: ...


@dataclass(frozen=True)
class _MemoryMaps:
    values: Array

    def read(self, *index: Any) -> Array:
        return self.values[index]

    def write(self, index: Any, values: Array) -> None:
        self.values[index] = values


@dataclass(frozen=True)
class Scores:
    """Of a whole map or series, with NaN where a spectrum is masked."""

    scores: Maps  # (pc, *)
    remainder: Maps  # (*)
    background: Maps | None  # (curve, *), if smooth curves were projected out and are needed
    rays: tuple[tuple[Array, Array], ...] = ()  # the place and the scores of each that is taken out on reading

    @classmethod
    def in_memory(cls, shape: tuple[int, ...], pcs: int, curves: int) -> Self:
        scores, remainder, background = (_MemoryMaps(np.empty((*n, *shape), "f4")) for n in ([pcs], [], [curves]))
        return cls(scores, remainder, background if curves else None)

    def write(self, block: Block, scored: ScoredBlock) -> None:
        self.remainder.write(block, scored.as_map(scored.remainder))
        for maps, values in [(self.scores, scored.scores), (self.background, scored.background)]:
            if maps:
                maps.write((slice(None), *block), np.where(scored.usable, values.T, np.nan).reshape(-1, *scored.shape))

    def read(self, block: Block) -> Tile:
        remainder = self.remainder.read(*block).ravel().astype(float)
        usable = np.isfinite(remainder)

        def rows(array: Maps) -> Array:
            """They lie by columns, as `score_spectra` gives them."""
            return array.read(slice(None), *block).reshape(-1, len(remainder)).compress(usable, axis=1).astype(float).T

        background = rows(self.background) if self.background else np.zeros((int(usable.sum()), 0))
        tile = Tile(block, usable, rows(self.scores), remainder[usable], background)
        for place, scores in self.rays:
            if all(side.start <= step < side.stop for side, step in zip(block, place)):
                tile.scores[(tile.places == place).all(axis=1)] -= scores
        return tile


def relative_misfit(misfit: Array, energy: Array) -> Array:
    """The norm of a fit's residual over that of the data, from their sums of squares."""
    return np.sqrt(misfit / np.maximum(energy, 1e-300))
