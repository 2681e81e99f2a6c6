"""Summing the second moments of blocks on the workers."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from specloom.kernels.subspace.moments import Moments, noise_weights, second_moments
from specloom.preprocessing.chain import CleanedBlock, CubePreprocessing, clean_block
from specloom.recipe import Recipe
from specloom.runtime.job import Job, KeptBlocks
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array

_FAN_IN = 32
_SCRATCH_SHARE = 0.26  # of what was read, at most


@dataclass(frozen=True)
class Summed:
    moments: Moments
    gaps: Array  # for each channel, the partly measured spectra that lack it


@dataclass(frozen=True)
class Sum:
    """What is still to be added up. A worker calls it for the total."""

    part: Callable[[Any], Summed]
    items: Sequence[Any]

    def __call__(self) -> Summed:
        def add(first: Summed, second: Summed) -> Summed:
            return Summed(first.moments + second.moments, first.gaps + second.gaps)

        return functools.reduce(add, map(self.part, self.items))


def sum_of(job: Job, step: str, label: str, whole: Sum, spectra_each: int) -> Sum:
    """Add up in stages, until one worker can do the rest. Moments are large, so each stored sum covers many spectra."""
    size = max(min(len(whole.items) // 16, 8), math.ceil(len(job.plan.axis) / _SCRATCH_SHARE / spectra_each))
    for level in range(64):
        if len(whole.items) <= size:
            break
        parts = [whole.items[start : start + size] for start in range(0, len(whole.items), size)]
        job.store_each(f"{step}-{level}", "Adding up" if level else label, _store, whole.part, parts)
        whole = Sum(functools.partial(_load, KeptBlocks(job.checkpoints(f"{step}-{level}"))), range(len(parts)))
        size = _FAN_IN
    return whole


def _store(part: Callable[[Any], Summed], items: Sequence[Any]) -> BlockResult:
    total = Sum(part, items)()
    return vars(total.moments) | {
        "products": total.moments.products[np.tri(len(total.gaps), dtype=bool)],
        "gaps": total.gaps,
    }


def _load(stored: KeptBlocks, index: int) -> Summed:
    entry = stored.load(index)
    lower = np.tri(len(entry["gaps"]), dtype=bool)
    products = np.empty(lower.shape)
    products[lower] = products.T[lower] = entry["products"]
    moments = Moments(int(entry["count"]), entry["total"], products, entry["highest"], float(entry["background"]))
    return Summed(moments, entry["gaps"])


def weights_of(cleaned: CleanedBlock, recipe: Recipe) -> Array:
    """How much each spectrum counts in the moments."""
    # A bridge is a small flaw that could pass for a component, so leave such spectra out while few.
    unrepaired = cleaned.unrepaired
    include = unrepaired if unrepaired.sum() >= max(0.7 * cleaned.usable.sum(), 100) else cleaned.usable
    # The shot noise of uneven fluorescence would add many directions to the wide subspace of the substances.
    ratio = 1.25 if recipe.unmix.counts_substances and recipe.baseline.method != "none" else 2.5
    return noise_weights(cleaned.spectra, include, ratio)


def block_moments(preprocessing: CubePreprocessing, index: int) -> Summed:
    cleaned = clean_block(preprocessing, preprocessing.grid[index])
    weights = weights_of(cleaned, preprocessing.recipe)
    noisy = np.flatnonzero((weights > 0) & (weights < 1))
    cleaned.spectra[noisy] *= weights[noisy, None].astype(cleaned.spectra.dtype)
    moments = second_moments(cleaned.spectra, weights > 0, overwrite=True)
    background = float(np.sum(np.square(cleaned.background, dtype=float)))
    return Summed(replace(moments, background=background), cleaned.gaps)
