"""Checking a subspace that a sample gave against every spectrum, and mending it. See `kernels.subspace.sampled`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.subspace import sampled
from specloom.kernels.subspace.moments import second_moments
from specloom.models.passes import Passes, Shelf
from specloom.models.subspace.estimate import Estimate, estimate_from
from specloom.models.subspace.moments import PendingSum, Summed, sum_in_stages, weights_of
from specloom.models.subspace.request import Request
from specloom.models.subspace.scores import ScoredBlock
from specloom.preprocessing.cleaned_cube import CleanedCube

_BLOCKS_TOGETHER = 64  # whose probes are summed as one matrix


@dataclass(frozen=True)
class CrossProducts:
    """Scores times spectra, summed: the exact second moments along the subspace."""

    products: Array  # (pc, channel)
    count: int

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        return CrossProducts(self.products + other.products, self.count + other.count)


# Called with each block's number and the block.
Gather = Callable[[int, ScoredBlock], CrossProducts]
# Given a step's name, an estimate and a `Gather`: scores every block in that subspace, and adds up what is gathered.
# The caller can put this read to other uses, so that a cube whose sample was good is read only once.
ScoreAll = Callable[[str, Estimate, Gather], CrossProducts]


@dataclass(frozen=True)
class _Shortfall:
    missing: Array  # (direction, channel): signal outside the subspace, each row as long as its deviation
    is_askew: bool  # whether a direction within it is too rough
    highest: Array  # (channel,) the largest value among the probes


@dataclass(frozen=True)
class _Mended:
    estimate: Estimate | None  # None if what was missed is only a spike, or the baseline's ripple


def confirmed(
    estimate: Estimate,
    cube: CleanedCube,
    request: Request,
    passes: Passes,
    score_all: ScoreAll,
    sum_sample: Callable[[], PendingSum],
) -> Estimate:
    """The estimate refined by all spectra. If the sample missed something, that is added and they are scored again."""
    probes = passes.shelf("probes")
    cross = score_all("first-read", estimate, partial(_gather, request.noisy_from, probes))
    blocks = range(len(cube.grid))
    groups = [blocks[start : start + _BLOCKS_TOGETHER] for start in blocks[::_BLOCKS_TOGETHER]]
    whole, rows_each = (
        PendingSum(partial(_probe_moments, probes), groups),
        _BLOCKS_TOGETHER * len(probes.load(0)["rows"]),
    )
    summed = sum_in_stages(passes, "probed", "Looking for rare substances", whole, len(cube.chain.axis), rows_each)
    shortfall = passes.once("check", "Checking the subspace", _shortfall, (estimate, cross, summed))
    if len(shortfall.missing) or shortfall.is_askew:
        shared = (estimate, cross, shortfall, sum_sample(), cube, request)
        if better := passes.once("mend", "Extending the subspace", _mend, shared).estimate:
            estimate, cross = better, score_all("second-read", better, partial(_gather, request.noisy_from, None))
    refined = sampled.refined(estimate.subspace.projection, cross.products)
    return replace(estimate, subspace=replace(estimate.subspace, basis=refined))


def _gather(noisy_from: float, probes: Shelf | None, index: int, block: ScoredBlock) -> CrossProducts:
    weights = weights_of(block, block.roughness, noisy_from)
    products, rows = sampled.gather(block.spectra, block.shape, weights, block.scores, block.remainder)
    if probes:
        probes.save(index, {"rows": rows})
    return CrossProducts(products, int(np.count_nonzero(weights)))


def _probe_moments(probes: Shelf, blocks: range) -> Summed:
    rows = np.vstack([probes.load(index)["rows"] for index in blocks])
    return Summed(second_moments(rows, overwrite=True), np.zeros(rows.shape[1]))


def _shortfall(shared: tuple[Estimate, CrossProducts, PendingSum], _: None) -> _Shortfall:
    estimate, cross, sum_probes = shared
    subspace, probed = estimate.subspace, sum_probes().moments
    known = subspace.basis, cross.products, cross.count, subspace.noise
    return _Shortfall(sampled.missed(*known, probed, subspace.sampled), sampled.is_askew(*known), probed.highest)


def _mend(shared: tuple[Estimate, CrossProducts, _Shortfall, PendingSum, CleanedCube, Request], _: None) -> _Mended:
    estimate, cross, shortfall, sum_sample, cube, request = shared
    old, sample = estimate.subspace, sum_sample()
    moments = sampled.mended(
        sample.moments, old.basis, cross.products, cross.count, shortfall.missing, shortfall.highest
    )
    new = estimate_from(replace(sample, moments=moments), cube, request)
    if not shortfall.is_askew and len(new.subspace.basis) == len(old.basis):
        return _Mended(None)
    return _Mended(Estimate(replace(new.subspace, sampled=old.sampled), new.warnings, is_mended=True))
