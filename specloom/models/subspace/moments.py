"""Summing the second moments of blocks on the workers."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.subspace.moments import Moments, noise_weights, roughness_of, second_moments
from specloom.kernels.subspace.reduction import pca
from specloom.models.passes import Passes, Shelf
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.preprocessing.cleaned_cube import CleanedCube

_ENOUGH_SOUND = 100  # spectra; among fewer, a repaired one may be all that there is of its substance
_FAN_IN = 32  # stored sums that one task adds up
_SCRATCH_SHARE = 0.26  # the values in a stored sum, over those in the spectra that it covers, at most


@dataclass(frozen=True)
class Summed:
    """The second moments of some blocks."""

    moments: Moments
    gaps: Array  # for each channel, the partly measured spectra that lack it

    def __add__(self, other: "Summed") -> "Summed":
        return Summed(self.moments + other.moments, self.gaps + other.gaps)


@dataclass(frozen=True)
class PendingSum:
    """The second moments of `part(item)` over all items, summed on a worker when called."""

    part: Callable[[Any], Summed]
    items: Sequence[Any]

    def __call__(self) -> Summed:
        total = functools.reduce(operator.add, map(self.part, self.items))
        if total.moments.products.ndim == 2:
            return total
        products, lower = np.empty((len(total.gaps),) * 2), np.tri(len(total.gaps), dtype=bool)
        products[lower] = products.T[lower] = total.moments.products
        return replace(total, moments=replace(total.moments, products=products))


def sum_in_stages(
    passes: Passes, step: str, label: str, whole: PendingSum, channels: int, spectra_each: int
) -> PendingSum:
    """Add up in stages, until one worker can do the rest. Moments are large, so each stored sum covers many spectra."""
    size = max(min(len(whole.items) // 16, 8), math.ceil(channels / _SCRATCH_SHARE / spectra_each))
    for level in range(64):
        if len(whole.items) <= size:
            break
        parts = [whole.items[start : start + size] for start in range(0, len(whole.items), size)]
        passes.store_each(f"{step}-{level}", "Adding up" if level else label, _store, whole.part, parts)
        whole = PendingSum(functools.partial(_load, passes.shelf(f"{step}-{level}")), range(len(parts)))
        size = _FAN_IN
    return whole


def sum_blocks(
    passes: Passes, step: str, cube: CleanedCube, blocks: Sequence[int], noisy_from: float, thinning: int = 1
) -> PendingSum:
    """With `thinning`, so many blocks together give as many spectra as one holds."""
    groups = [blocks[start : start + thinning] for start in range(0, len(blocks), thinning)]
    whole = PendingSum(functools.partial(_moments, cube, noisy_from, thinning), groups)
    channels, spectra_each = len(cube.chain.axis), math.prod(cube.grid.block_shape)
    return sum_in_stages(passes, step, "Summing the spectra", whole, channels, spectra_each)


def _store(part: Callable[[Any], Summed], items: Sequence[Any]) -> dict[str, Any]:
    """The products are symmetric, so only one triangle of them is kept."""
    total = PendingSum(part, items)()
    return {name: value for name, value in vars(total.moments).items() if value is not None} | {
        "products": total.moments.products[np.tri(len(total.gaps), dtype=bool)],
        "gaps": total.gaps,
    }


def _load(stored: Shelf, index: int) -> Summed:
    """With the products still as one triangle, in which they are added up."""
    entry = stored.load(index)
    moments = Moments(
        int(entry["count"]), entry["total"], entry["products"], entry["highest"], float(entry["background"])
    )
    return Summed(moments, entry["gaps"])


def weights_of(cleaned: CleanedBlock, roughness: Array, noisy_from: float) -> Array:
    """How much each spectrum counts in the moments."""
    # A bridged spike or gap could pass for a component, so repaired spectra are left out if enough others remain.
    include = cleaned.unrepaired if _has_enough_sound(cleaned) else cleaned.usable
    return noise_weights(roughness, cleaned.spectra.shape[1], include, noisy_from)


def _well_repaired(cube: CleanedCube, thinning: int, index: int) -> CleanedBlock:
    """If repaired spectra must count, their repairs are first checked against the others' principal components."""

    def recorded() -> Array:
        return np.ascontiguousarray(cube.recorded(cube.grid[index])[..., ::thinning, :])

    cleaned = cube.chain.clean(recorded())
    sound = cleaned.spectra[np.flatnonzero(cleaned.unrepaired)[:_ENOUGH_SOUND]]
    if _has_enough_sound(cleaned) or not cleaned.spikes.any() or not sound.any():
        return cleaned
    basis = pca(second_moments(sound), None, cube.chain.smooth_curves).basis
    return cube.chain.clean(recorded(), basis)


def _has_enough_sound(cleaned: CleanedBlock) -> bool:
    return bool(cleaned.unrepaired.sum() >= max(0.7 * cleaned.usable.sum(), _ENOUGH_SOUND))


def _moments(cube: CleanedCube, noisy_from: float, thinning: int, blocks: Sequence[int]) -> Summed:
    spectra, include, background, gaps = zip(*(_weighted(cube, noisy_from, thinning, index) for index in blocks))
    moments = second_moments(np.vstack(spectra) if len(spectra) > 1 else spectra[0], np.hstack(include), overwrite=True)
    return Summed(replace(moments, background=sum(background)), np.sum(gaps, axis=0))


def _weighted(cube: CleanedCube, noisy_from: float, thinning: int, index: int) -> tuple[Array, Array, float, Array]:
    """A block's spectra, which of them count, the energy of their background, and its gaps."""
    cleaned = _well_repaired(cube, thinning, index)
    weights = weights_of(cleaned, roughness_of(cleaned.spectra), noisy_from)
    spectra, noisy = cleaned.spectra, np.flatnonzero((weights > 0) & (weights < 1))
    spectra[noisy] *= weights[noisy, None].astype(spectra.dtype)
    return spectra, weights > 0, float(np.sum(np.square(cleaned.background, dtype=float))), cleaned.gaps
