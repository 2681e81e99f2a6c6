"""Counting the substances in a sample, beside all that is no substance."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.detector import fringe_scores
from specloom.kernels.unmixing.sample import Space
from specloom.kernels.unmixing.substances import Substances, find_substances, strongest
from specloom.models.unmixing.mixture import Mixture, least_squares
from specloom.models.unmixing.model import Form
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.settings import Unmix


@dataclass(frozen=True)
class Problem:
    """The data, and what is wanted of them."""

    sampled: SampledMap
    settings: Unmix
    form: Form
    gain: Array | None  # of the detector, if it shows
    count: int | None = None  # of forms, if that is not to be found

    def with_rarity(self, mixture: Mixture, may_be_rare: Array | bool = True) -> Mixture:
        """Amounts that must sum to one cannot be set to zero where they are noise."""
        return mixture.with_rarity(self.sampled.sample, may_be_rare & (not self.settings.sum_to_one))


@dataclass(frozen=True)
class Count:
    span: Array  # (component, pc): rows that span the substances, and are not yet their pure spectra
    patterns: Array  # (pattern, channel): everything that is fitted beside them, weighted
    artefacts: Array  # the patterns that are the detector's
    variations: Array  # the patterns that are shifts of single bands, or nonlinear responses
    gain: Array | None
    leaves_more: bool  # whether the data hold a substance beside the given ones, or one too faint to count
    has_bands: bool
    of_crystals: bool

    @classmethod
    def of(cls, found: Substances, gain: Array | None, space: Space) -> Self:
        patterns = found.patterns(space), found.artefacts, found.variations
        return cls(found.spectra, *patterns, gain, found.leaves_more, found.has_bands, found.of_crystals)

    def mixture(self, sampled: SampledMap) -> Mixture:
        """With the rows of the span as its spectra."""
        mixture = least_squares(self.span, sampled.space, self.patterns, self.gain)
        return replace(mixture, typical_remainder=sampled.typical_remainder * sampled.has_noise)


def count_substances(problem: Problem, _: None = None) -> Count:
    sample, space, clean_gap = problem.sampled.sample, problem.sampled.space, problem.sampled.clean_gap
    fringes = fringe_scores(problem.gain, space)
    start = Substances.none(space)
    found = find_substances(sample, space, fringes, None, clean_gap, start, by_band=problem.form != "phases")
    wanted = problem.count or len(found.spectra)
    if len(found.spectra) > wanted:
        found = strongest(found, wanted, sample.scores - sample.background @ fringes, space)
    elif len(found.spectra) < wanted:
        found = find_substances(sample, space, fringes, wanted, clean_gap, start)
    return Count.of(replace(found, spectra=_orthonormal(found.spectra)), problem.gain, space)


def count_orientations(problem: Problem, _: None = None) -> Count:
    """A finer count, as for a map of crystals."""
    sampled, gain = problem.sampled, problem.gain
    space, start = sampled.space, Substances.none(sampled.space, of_crystals=True)
    found = find_substances(sampled.sample, space, fringe_scores(gain, space), None, sampled.clean_gap, start)
    return Count.of(replace(found, spectra=_orthonormal(found.spectra)), gain, space)


def with_artefacts(count: Count, substances: Array, artefacts: Array, space: Space) -> Count:
    """The same span, of which only these rows of scores are `substances`."""
    found = Substances(
        _orthonormal(substances), count.variations, np.vstack([count.artefacts, artefacts @ space.frame])
    )
    return replace(count, span=found.spectra, patterns=found.patterns(space), artefacts=found.artefacts)


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.T)[0].T
