"""Counting the substances in a sample, beside all that is no substance."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.detector import find_gain, fringe_scores
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.kernels.unmixing.substances import Substances, find_substances, strongest
from specloom.kernels.unmixing.variation import PATTERNS
from specloom.models.unmixing.model import Form
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.settings import Unmix
from specloom.models.unmixing.supplied import FixedSpectra


@dataclass(frozen=True)
class Problem:
    """The data, and what is wanted of them."""

    sampled: SampledMap
    settings: Unmix
    form: Form
    fixed: FixedSpectra | None = None
    count: int | None = None  # of forms, if that is not to be found
    of_crystals: bool = False


@dataclass(frozen=True)
class Count:
    span: Array  # (component, pc): rows that span the substances, and are not yet their pure spectra
    purest: Array  # (spectrum, pc): the measured spectra that revealed them
    patterns: Array  # (pattern, channel): everything that is fitted beside them, weighted
    artefacts: Array  # the patterns that are the detector's
    variations: Array  # the patterns that are shifts of single bands, or nonlinear responses
    gain: Array | None
    fringes: Array  # (curve, pc): a spectrum's background times this is the scores of its fringes
    leaves_more: bool  # whether the data hold a substance beside the fixed ones, or one too faint to count
    has_bands: bool
    of_crystals: bool


def count_substances(problem: Problem, _: None = None) -> Count:
    sample, space, clean_gap = problem.sampled.sample, problem.sampled.space, problem.sampled.subspace.clean_gap
    fixed, wanted, by_band = problem.fixed, problem.count, problem.form != "phases" and not problem.of_crystals
    known, gain = _as_substances(fixed, space) if fixed else None, find_gain(sample, space)
    if gain is None and known and fixed and fixed.gain is not None and _explains(fixed.gain, known, sample, space):
        gain = fixed.gain  # a small map may hold the fringes, and yet too few spectra to measure them
    fringes = fringe_scores(gain, space)
    found = find_substances(sample, space, fringes, None, clean_gap, known, by_band, problem.of_crystals)
    if wanted and len(found.spectra) > wanted:
        found = strongest(found, wanted, sample.scores - sample.background @ fringes, space)
    elif wanted and len(found.spectra) < wanted:
        found = find_substances(sample, space, fringes, wanted, clean_gap)
    if not fixed:
        found.spectra = np.linalg.qr(found.spectra.T)[0].T
    patterns = found.patterns(space)
    if fixed and fixed.parents is not None:  # the shift between two phases is their amounts, and no variation
        split = np.flatnonzero(np.bincount(fixed.parents)[fixed.parents] > 1)
        patterns = np.delete(patterns, PATTERNS * split, axis=0)
    return Count(
        span=found.spectra,
        purest=np.reshape(found.picks, (-1, len(space.basis))),
        patterns=patterns,
        artefacts=found.artefacts,
        variations=found.variations,
        gain=gain,
        fringes=fringes,
        leaves_more=found.leaves_more,
        has_bands=found.has_bands,
        of_crystals=problem.of_crystals,
    )


def with_artefacts(count: Count, substances: Array, artefacts: Array, space: Space) -> Count:
    """The same span, of which only these rows of scores are `substances`."""
    span = np.linalg.qr(substances.T)[0].T
    found = Substances(span, count.variations, np.vstack([count.artefacts, artefacts @ space.frame]))
    return replace(count, span=span, purest=substances, patterns=found.patterns(space), artefacts=found.artefacts)


def _as_substances(fixed: FixedSpectra, space: Space) -> Substances:
    variations, artefacts = (
        np.zeros((0, len(space.axis))) if rows is None else space.projected(rows)
        for rows in (fixed.variations, fixed.artefacts)
    )
    return Substances(fixed.fitted @ space.basis.T, variations, artefacts)


def _explains(gain: Array, known: Substances, sample: Sample, space: Space) -> bool:
    """Whether the sample is fitted better with a detector's gain than without. It may be another detector's."""
    root, fringes = known.regression(space).misfit_root, sample.background @ fringe_scores(gain, space)
    after, before = (
        sample.mean(((scores @ root) ** 2).sum(axis=1)) for scores in (sample.scores - fringes, sample.scores)
    )
    return bool(after < before)
