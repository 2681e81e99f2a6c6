"""Fitting the subspace, to the second moments of a sample of blocks or of them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specloom.errors import InputError
from specloom.models.passes import Passes
from specloom.models.subspace.checking import ScoreAll, confirmed
from specloom.models.subspace.estimate import Estimate, estimate_from
from specloom.models.subspace.moments import PendingSum, sum_blocks
from specloom.models.subspace.request import Request
from specloom.preprocessing.cleaned_cube import CleanedCube

MOST_CHANNELS = 8192  # the moments take 8 bytes for each pair of channels
_FEWEST_BLOCKS = 8  # in a sample
_FEWEST_SPECTRA = 30  # in a sample, for each channel
_MOST_FROM_SAMPLE = 24  # directions; a sample cannot rank more weak ones than these
_GOLDEN = 0.618034


@dataclass(frozen=True)
class _FromSample:
    estimate: Estimate | None  # None if the sample cannot stand for the cube


def check_size(cube: CleanedCube, components: int | None) -> None:
    channels, spectra = len(cube.chain.axis), cube.geometry.count
    if channels > MOST_CHANNELS:
        raise InputError(f"{cube.name} has {channels} channels; set crop.range to keep {MOST_CHANNELS} at most")
    most = min(channels - len(cube.chain.smooth_curves), spectra)
    if components and components > most:
        raise InputError(
            f"unmix.components is {components}, but {spectra} spectra of {channels} channels can hold {most} at most"
        )


def fit_subspace(cube: CleanedCube, request: Request, passes: Passes, score_all: ScoreAll) -> Estimate:
    """Only if a sample gives the subspace is `score_all` called, and then last of all with the final one."""
    if blocks := _sampled_blocks(cube, request):
        sum_sample = partial(sum_blocks, passes, "sample", cube, blocks, request.noisy_from, request.thinning)
        shared = (sum_sample(), cube, request)
        if estimate := passes.once("sampled-subspace", "Finding the components", _from_sample, shared).estimate:
            return confirmed(estimate, cube, request, passes, score_all, sum_sample)
    total = sum_blocks(passes, "moments", cube, range(len(cube.grid)), request.noisy_from)
    return passes.once("subspace", "Finding the components", _from_all, (total, cube, request))


def _sampled_blocks(cube: CleanedCube, request: Request) -> Sequence[int]:
    """A few blocks, spread evenly over a large cube. Empty if all are to be read."""
    grid, fewest_spectra = cube.grid, _FEWEST_SPECTRA * len(cube.chain.axis)
    count = max(_FEWEST_BLOCKS, len(grid) // 16, math.ceil(fewest_spectra / math.prod(grid.block_shape)))
    if not request.may_sample or 4 * count > len(grid):
        return ()
    # Even steps down the map, and steps of the golden ratio across it.
    down, across = (np.arange(count) + 0.5) / count, (0.3 + _GOLDEN * np.arange(count)) % 1
    shares = np.c_[down, across, (0.1 + np.sqrt(2) * np.arange(count)) % 1][:, : len(grid.shape)]
    places = (shares * grid.shape // grid.block_shape).astype(int)
    return list(np.unique(np.ravel_multi_index(tuple(places.T), grid.counts)).tolist())


def _from_all(shared: tuple[PendingSum, CleanedCube, Request], _: None) -> Estimate:
    total, cube, request = shared
    return estimate_from(total(), cube, request)


def _from_sample(shared: tuple[PendingSum, CleanedCube, Request], _: None) -> _FromSample:
    sum_sample, cube, request = shared
    sample = sum_sample()
    is_mostly_masked = sample.moments.count * request.thinning < _FEWEST_SPECTRA * len(cube.chain.axis) / 2
    if is_mostly_masked or not np.trace(sample.moments.products) > 0:
        return _FromSample(None)
    estimate = estimate_from(sample, cube, request)
    subspace = replace(estimate.subspace, sampled=sample.moments.count)
    # Which few directions are the strongest, as a linear model must know, is for exact moments to say.
    is_whole = subspace.keeps_variation or (cube.chain.is_signed and subspace.clean_gap)
    serves = subspace.above_noise and is_whole and len(subspace.basis) <= _MOST_FROM_SAMPLE
    return _FromSample(replace(estimate, subspace=subspace) if serves else None)
