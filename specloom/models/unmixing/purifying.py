"""From the edges of the cone to spectra that each hold one substance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.geometry.coordinates import Array
from specloom.kernels.angles import unit_rows
from specloom.kernels.unmixing.few_spectra import resolve_few
from specloom.kernels.unmixing.purity import (
    CLEAR_FALL,
    ONE_WAY,
    fill_dips,
    find_matrix,
    hosts_in,
    is_upside_down,
    purify,
)
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.kernels.unmixing.variation import PATTERNS, shift_patterns
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.whole_spectra import whole_spectra

# With no more spectra than these, for each component or in all, too few lie on a facet to fix it.
_FEW_FOR_EACH, _FEW_IN_ALL = 30, 100
_FEW_PIXELS = 40  # a component in fewer pixels may be pure in none of them
_MOST_NEGATIVE = 0.1  # of a spectrum's norm, once a matrix has been taken out of it


@dataclass(frozen=True)
class Purity:
    """What purifying did."""

    matrix: int | None = None  # the component that is never absent, and was taken out of the others
    suspects_matrix: bool = False  # whether there seems to be one that was left in
    is_nonnegative: bool = False  # whether spectra and amounts were found by holding both at zero or above
    ambiguity: float = 0.0  # if so: the degrees by which other solutions that fit as well differ from this one


def purified(mixture: Mixture, sampled: SampledMap, matrix_setting: str) -> tuple[Mixture, Purity]:
    """Allow for substances that are never absent or never pure, since no facet bounds those.

    `matrix_setting` is the setting unmix.matrix.
    """
    sample, space, count = sampled.sample, sampled.space, len(mixture.vertices)
    amounts = mixture.free_amounts(sample)
    if not _is_nonnegative(amounts @ mixture.vertices, sampled):
        return mixture, Purity()
    if len(amounts) <= max(_FEW_FOR_EACH * count, _FEW_IN_ALL):
        noise = sample.noise_level * np.trace(space.score_noise)
        mixing, ambiguity = resolve_few(amounts, mixture.vertices, sample.background, noise, space)
        mixture, purity = _without_matrix(
            replace(mixture.mixed(mixing, space), nonnegative=True), sampled, matrix_setting
        )
        return mixture, replace(purity, is_nonnegative=True, ambiguity=ambiguity)
    filled = mixture.mixed(fill_dips(mixture.vertices @ space.basis), space)
    is_better = _encloses(filled, sample) or any(map(is_upside_down, mixture.vertices @ space.basis))
    mixture = peaking_at_one(filled if is_better else mixture, sample)
    amounts = mixture.free_amounts(sample)
    strong, present = (sample.stands_for @ (amounts > low) for low in (0.5, np.maximum(0.1, 5 * mixture.deviations)))
    scarce = np.maximum(strong, present) < _FEW_PIXELS
    mixture, purity = _without_matrix(mixture, sampled, matrix_setting)
    mixture = mixture.mixed(purify(mixture.vertices @ space.basis, scarce), space)
    return _without_shifted_hosts(mixture, scarce, space), purity


def peaking_at_one(mixture: Mixture, sample: Sample) -> Mixture:
    peaks = mixture.free_amounts(sample).max(axis=0)
    return mixture.scaled(np.arange(len(peaks)), np.where(peaks > 0, peaks, 1))


def _without_shifted_hosts(mixture: Mixture, scarce: Array, space: Space) -> Mixture:
    """Take the common substances out of each scarce one, shifted and broadened as they are in its few pixels."""
    common = mixture.vertices[~scarce]
    if not scarce.any() or not len(common):
        return mixture
    changes = shift_patterns(common, space).reshape(len(common), PATTERNS, -1)[:, :2].reshape(2 * len(common), -1)
    hosts = np.vstack([common @ space.basis, changes / space.weights])
    mixing, variation = np.eye(len(scarce)), np.zeros(mixture.vertices.shape)
    for k in np.flatnonzero(scarce):
        amounts = hosts_in(mixture.vertices[k] @ space.basis, hosts)
        mixing[k, ~scarce], variation[k] = -amounts[: len(common)], amounts[len(common) :] @ changes @ space.frame.T
    mixture = mixture.mixed(mixing, space)
    return replace(mixture, vertices=mixture.vertices - variation)


def _encloses(mixture: Mixture, sample: Sample) -> bool:
    """Whether the cone encloses the sample: little of the signal comes out as clearly negative concentrations."""
    amounts = mixture.free_amounts(sample)
    sizes = (mixture.vertices**2).sum(axis=1)
    deficit = np.minimum(amounts + 3 * np.outer(mixture.noise_levels(sample), mixture.deviations), 0)
    return bool(sample.mean(deficit**2) @ sizes <= 0.01 * sample.mean(amounts**2) @ sizes)


def _without_matrix(mixture: Mixture, sampled: SampledMap, matrix_setting: str) -> tuple[Mixture, Purity]:
    sample, space = sampled.sample, sampled.space
    amounts = mixture.free_amounts(sample)
    matrix = (
        None if matrix_setting == "never" else find_matrix(mixture.vertices @ space.basis, amounts, sample.stands_for)
    )
    if matrix is None:
        return mixture, Purity()
    mixing = np.eye(len(mixture.vertices))
    mixing[:, matrix.component] -= matrix.amounts
    apart = mixture.mixed(mixing, space)
    # A reactant in its solvent looks like a matrix, but taking both out of the products leaves negative bands.
    if matrix_setting == "always" or (matrix.is_clear and _negative_share(apart, sampled) < _MOST_NEGATIVE):
        return apart, Purity(matrix.component)
    return mixture, Purity(suspects_matrix=matrix.fall > CLEAR_FALL and matrix.reverse < 2 * ONE_WAY)


def _negative_share(mixture: Mixture, sampled: SampledMap) -> float:
    """The largest share of any spectrum's norm that lies below zero."""
    spectra = unit_rows(gaussian_filter1d(whole_spectra(mixture, sampled)[0], 1.5))
    return float(np.linalg.norm(np.minimum(spectra, 0), axis=1).max())


def _is_nonnegative(scores: Array, sampled: SampledMap) -> bool:
    """Whether the spectra are non-negative. False for difference spectra; assumed after a projected baseline."""
    if len(sampled.space.smooth_curves):
        return True
    spectra = scores @ sampled.space.basis
    return bool(np.linalg.norm(np.minimum(spectra, 0)) < 0.05 * np.linalg.norm(spectra))
