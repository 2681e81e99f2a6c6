"""How concentrations, shifts and misfits follow from a spectrum's stored scores."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from specloom.geometry.coordinates import Array
from specloom.kernels.linear import times
from specloom.kernels.unmixing.constrained import fit_concentrations
from specloom.kernels.unmixing.detector import fringe_scores
from specloom.kernels.unmixing.rare import presence, shrink_noise
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.kernels.unmixing.variation import regress
from specloom.models.subspace.scores import Scores, Tile
from specloom.models.unmixing.variants import Grouping

_FAINT = 0.1  # of a component's peak; below it, what the others leak into its shift is too large


@dataclass(frozen=True)
class Mixture:
    """The matrices of a linear mixture, among scores."""

    vertices: Array  # (component, pc): the spectra in the subspace
    amounts: Array  # (pc, component): scores times this are the unconstrained concentrations
    unexplained: Array  # (pc, pc): scores times this have the misfit within the subspace as their norm
    fringes: Array  # (curve, pc): the background times this is the scores of its fringes
    shifts: Array  # (pc, component): scores times this are the concentrations times the shifts
    deviations: Array  # (component,) of the concentrations, under typical noise
    rarity: Array  # (component,) the share of the map that holds a rare one; 0 for the others
    typical_remainder: float = 0.0  # the usual distance from the subspace; 0 if that is only rounding
    nonnegative: bool = False
    sum_to_one: bool = False

    def mixed(self, mixing: Array, space: Space) -> Self:
        """With `mixing` (component, component) times the spectra as its spectra. Shifts must be fitted again."""
        amounts = self.amounts @ np.linalg.pinv(mixing)
        return replace(self, vertices=mixing @ self.vertices, amounts=amounts, deviations=deviations_of(amounts, space))

    def scaled(self, order: Array, scale: Array) -> Self:
        """With its components in `order`, and their concentrations then divided by `scale`."""
        return replace(
            self,
            vertices=self.vertices[order] * scale[:, None],
            amounts=self.amounts[:, order] / scale,
            shifts=self.shifts[:, order] / scale,
            deviations=self.deviations[order] / np.abs(scale),
            rarity=self.rarity[order],
        )

    def merged(self, grouping: Grouping, space: Space) -> Self:
        """With each group of forms as one component. Shifts must be fitted again."""
        amounts, rarity = self.amounts @ grouping.sums, (self.rarity * ~grouping.is_variant) @ grouping.sums
        deviations = np.where(rarity > 0, self.deviations @ grouping.sums, deviations_of(amounts, space))
        vertices = grouping.means @ self.vertices
        return replace(
            self, vertices=vertices, amounts=amounts, shifts=0 * amounts, deviations=deviations, rarity=rarity
        )

    def peaking_at_one(self, sample: Sample) -> Self:
        peaks = self.free_amounts(sample).max(axis=0)
        return self.scaled(np.arange(len(peaks)), np.where(peaks > 0, peaks, 1))

    def with_rarity(self, sample: Sample, may_be_rare: Array | bool = True) -> Self:
        beside = self.beside(sample) @ self.amounts
        rarity, deviations = presence(self.free_amounts(sample), beside, self.noise_levels(sample), sample.stands_for)
        rarity = rarity * may_be_rare
        return replace(self, rarity=rarity, deviations=np.where(rarity > 0, deviations, self.deviations))

    def needed_of(self, scores: Scores) -> Scores:
        """Without the background, which need not be read unless there are fringes."""
        return scores if self.fringes.any() else replace(scores, background=None)

    def without_fringes(self, spectra: Tile | Sample) -> Array:
        return spectra.scores - spectra.background @ self.fringes if self.fringes.any() else spectra.scores

    def beside(self, sample: Sample) -> Array:
        """The same, of a pixel next to each."""
        pcs = len(self.amounts)
        return sample.neighbour[:, :pcs] - sample.neighbour[:, pcs:] @ self.fringes

    def free_amounts(self, spectra: Tile | Sample) -> Array:
        """The concentrations (spectrum, component) under no constraint."""
        return times(self.without_fringes(spectra), self.amounts)

    def squared_misfit(self, scores: Array, spectra: Tile | Sample) -> Array:
        """What the unconstrained fit leaves of each spectrum, from its `scores` without fringes."""
        return spectra.remainder**2 + (times(scores, self.unexplained) ** 2).sum(axis=1)

    def noise_levels(self, spectra: Tile | Sample) -> Array:
        """Each spectrum's noise over the typical."""
        if not self.typical_remainder:
            return np.ones(len(spectra.remainder))
        return np.maximum(spectra.remainder / self.typical_remainder, 0.3)

    def noise(self, spectra: Tile | Sample) -> Array:
        """The deviation (spectrum, component) of each concentration."""
        return np.outer(self.deviations, self.noise_levels(spectra)).T

    def solve(self, spectra: Tile | Sample) -> tuple[Array, Array]:
        """The concentrations (spectrum, component), and each spectrum's squared misfit."""
        scores = self.without_fringes(spectra)
        amounts = free = times(scores, self.amounts)
        misfit = self.squared_misfit(scores, spectra)
        if not (self.nonnegative or self.sum_to_one or self.rarity.any()):
            return amounts, misfit
        # Moving the concentrations from `free` adds to the misfit their squared distance in this frame.
        frame = np.linalg.pinv(np.linalg.qr(self.amounts, mode="r"))
        if self.nonnegative or self.sum_to_one:
            amounts = fit_concentrations(free @ frame, frame, self.nonnegative, self.sum_to_one)
        amounts = shrink_noise(amounts, self.rarity, self.noise(spectra))
        return amounts, misfit + (((amounts - free) @ frame) ** 2).sum(axis=1)

    def shift(self, spectra: Tile | Sample, peaks: Array) -> Array:
        """(spectrum, component), in the axis's units. NaN where a component is faint beside its peak or the noise."""
        scores = self.without_fringes(spectra)
        amounts = times(scores, self.amounts)
        is_clear = amounts > np.maximum(_FAINT * peaks, 10 * self.noise(spectra))
        return np.where(is_clear, times(scores, self.shifts) / np.where(is_clear, amounts, 1), np.nan)


def deviations_of(amounts: Array, space: Space) -> Array:
    """The noise deviation of each column of `scores @ amounts`."""
    return np.sqrt(np.einsum("ik,ij,jk->k", amounts, space.score_noise, amounts))


def least_squares(vertices: Array, space: Space, patterns: ArrayLike = (), gain: Array | None = None) -> Mixture:
    """Least squares on the spectra, and on any `patterns` (pattern, channel) that are fitted beside them."""
    fit, fringes = regress(vertices, np.reshape(patterns, (-1, len(space.axis))), space), fringe_scores(gain, space)
    deviations, nothing = deviations_of(fit.amounts, space), np.zeros(fit.amounts.shape)
    return Mixture(vertices, fit.amounts, fit.misfit_root, fringes, nothing, deviations, np.zeros(len(vertices)))
