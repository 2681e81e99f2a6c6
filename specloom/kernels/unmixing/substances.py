"""How many substances a map holds, as opposed to how many directions its spectra span.

Substances are picked one at a time. The next candidate is the spectrum with the largest share of its own signal
that those so far, with their shifts and broadening, leave unexplained. It becomes a substance unless that part
is a shift of single bands, a tilt, a nonlinear response, an artefact of the detector, or too slight to be one.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array
from specloom.kernels.linear import times
from specloom.kernels.subspace.rank import noise_edge
from specloom.kernels.unmixing.sample import BAND_LIKE, Sample, Space, is_noise, skewness
from specloom.kernels.unmixing.variation import (
    AMORPHOUS,
    PATTERNS,
    Regression,
    band_patterns,
    regress,
    shift_patterns,
    split,
    tilt_pattern,
)

LEAST_SHARE = 0.085  # of some spectrum's norm, by which a substance differs from all mixtures of the others
_RIPPLE = 0.03  # of the background: the most that a detector's own patterns make of it
_CLEAR = 5.0  # times the most that noise gives
_LEFT_BY_DERIVATIVES = 0.25  # of a variation that they describe, at most
_LEFT_BY_VARIATION = 0.65  # of what is unexplained: it must describe well over half of its energy
_FAINTEST = 1e-3  # the energy, beside the bright spectra, below which a spectrum counts for less and less
_NONLINEAR = 0.09  # the largest share that a nonlinear response makes; a reaction's product is quadratic too
_LEFT_BY_QUADRATIC = 0.4  # of such a response
# Of what a plane leaves. Where amounts add up to one, any substance is a plane in the others, and so a quadratic too.
_BEYOND_PLANE = 0.8
_LARGEST_VARIATION = 0.2  # of a spectrum's norm; one that is left with more is another substance, however it shifts
_LOCAL = 0.15  # of a map. Variation lies wherever its substance does, so what lies in less is something else
_COHERENT = 0.2  # the correlation of neighbours from which a direction is no noise
_HOLDS = 0.1  # of a substance's largest amount; less may have leaked from the others
_STRAY = 0.002  # of the spectra: so few may hold what is left of a ray
_WIDE = 0.02  # of the axis: wider than a band
_NO_TOPS = 3.0  # kurtosis: that of noise. A sine has half of it

Verdict = Literal["substance", "variation", "artefact"]


@dataclass(frozen=True)
class Candidate:
    scores: Array
    background: float  # its norm
    share: float
    above_noise: float  # the variance along its direction, over the most that noise gives
    coherence: float  # the correlation between neighbouring pixels along it
    pixels: float  # about how many spectra hold it
    variation: float  # the share that shifts and broadening may leave, in its own spectrum or a typical one


@dataclass
class Substances:
    spectra: Array  # (substance, pc): rows that span them, and are not yet the pure spectra
    variations: Array  # (pattern, channel): shifts of single bands, and the like
    artefacts: Array  # (pattern, channel)
    leaves_more: bool = False  # whether the data hold another: beside those that were known, or too faint to count
    has_bands: bool = True
    of_crystals: bool = False  # their forms are told apart twice as finely, since those of one are merged later

    @classmethod
    def none(cls, space: Space, of_crystals: bool = False) -> "Substances":
        return cls(np.zeros((0, len(space.basis))), space.basis[:0], space.basis[:0], of_crystals=of_crystals)

    def patterns(self, space: Space) -> Array:
        """Everything that is fitted beside the substances."""
        # Broadening can mimic a change in the heights of a crystal's bands, which has to stay with its forms.
        derivatives = shift_patterns(self.spectra, space, 1 if self.of_crystals else PATTERNS)
        return np.vstack([derivatives, self.artefacts, self.variations])

    def regression(self, space: Space) -> Regression:
        return regress(self.spectra, self.patterns(space), space)


class _Search:
    def __init__(self, sample: Sample, space: Space, fringes: Array) -> None:
        self.sample, self.space, pcs = sample, space, len(space.basis)
        self.scores = np.asfortranarray(sample.scores - sample.background @ fringes)
        self.neighbour = sample.neighbour[:, :pcs] - sample.neighbour[:, pcs:] @ fringes
        self.background = np.linalg.norm(sample.background, axis=1)
        self.energy = (self.scores**2).sum(axis=1)
        self.noise = sample.noise_level * np.trace(space.score_noise)
        self.size = np.sqrt(self.energy + self.noise + _FAINTEST * np.quantile(self.energy, 0.99))
        self.edge = noise_edge(int(sample.stands_for.sum()), len(space.axis))

    def candidate(self, found: Substances) -> Candidate:
        """The least explained spectrum."""
        root = found.regression(self.space).misfit_root
        varied = self.energy - (times(self.scores, np.linalg.qr(found.spectra.T)[0]) ** 2).sum(axis=1)
        left = times(self.scores, root)
        unexplained, noise = (left**2).sum(axis=1), root.T @ self.space.score_noise @ root
        excused = _LEFT_BY_DERIVATIVES * np.sqrt(np.maximum(varied - unexplained, 0))

        chance = np.trace(noise) + 4 * np.sqrt(2 * np.sum(noise**2)) + 8 * np.linalg.eigvalsh(noise)[-1]
        shares = (np.sqrt(np.maximum(unexplained - self.sample.noise_level * chance, 0)) - excused) / self.size
        row = int(np.argmax(shares if len(found.spectra) else unexplained / (self.noise + _FAINTEST * self.size**2)))

        sample, probe = self.sample, root @ unit_rows(left[row])
        along, beside = self.scores @ probe, self.neighbour @ probe
        power = max(float(sample.mean(along**2)), 1e-300)
        return Candidate(
            self.scores[row],
            float(self.background[row]),
            float(shares[row]),
            power / max(self.edge * float(probe @ self.space.score_noise @ probe), 1e-300),
            float(sample.mean(along * beside)) / power,
            float(sample.stands_for.sum() / max(sample.mean((along**2 / power) ** 2), 1e-300)),
            float(max(np.sqrt(sample.mean(excused**2) / sample.mean(self.energy)), excused[row] / self.size[row])),
        )

    def other_phase(self, found: Substances) -> Array | None:
        """If bands differ too much in width to be of one phase: the scores of the spectrum that is furthest out.

        Slopes show that, since a shift keeps their energy, and at a given area it falls with the cube of the width.
        """
        space, slopes = self.space, np.diff(self.space.frame)
        gram, fit = slopes @ slopes.T, found.regression(space)
        of_detector = fit.variation[:, PATTERNS * len(found.spectra) :][:, : len(found.artefacts)]
        scores = self.scores - self.scores @ of_detector @ (found.artefacts @ space.frame.T)
        own, fitted = (((rows @ gram) * rows).sum(axis=1) for rows in (scores, scores @ fit.amounts @ found.spectra))
        noise = self.sample.noise_level * np.trace(gram @ space.score_noise)
        floor = _CLEAR * noise + _FAINTEST * np.quantile(fitted, 0.99) + 1e-300
        widening = np.log((fitted + noise + floor) / (own + floor)) / 3
        is_beyond = np.ptp(np.quantile(widening, [_STRAY, 1 - _STRAY])) > np.log(AMORPHOUS)
        return scores[np.abs(widening).argmax()] if is_beyond else None

    def judge(self, candidate: Candidate, found: Substances, by_band: bool) -> tuple[Verdict, Array]:
        """What a candidate is, and the pattern that describes it if it is no substance."""
        space = self.space
        spectrum, spectra = candidate.scores @ space.frame, found.spectra @ space.frame
        patterns = found.patterns(space)
        amounts, _, (residual,) = split(spectrum[None], spectra, patterns)
        size = np.linalg.norm(residual)
        # A protein's crowded bands are hardly skewed either, but they have sharp tops.
        is_wavy = np.mean(residual**4) < _NO_TOPS * np.mean(residual**2) ** 2
        if is_wavy and skewness(residual) < BAND_LIKE and size < _RIPPLE * candidate.background:
            return "artefact", residual
        if len(spectra) and by_band:
            most = min(_LEFT_BY_VARIATION * size, _LARGEST_VARIATION * np.linalg.norm(spectrum))
            for patterns_of in (band_patterns, tilt_pattern):  # together they could describe another substance
                varied = np.vstack([patterns, patterns_of(amounts[0] @ found.spectra, space)])
                own, _, (rest,) = split(spectrum[None], spectra, varied)
                if np.linalg.norm(rest) < most:
                    return "variation", spectrum - own[0] @ spectra
            if candidate.share < _NONLINEAR and self._is_nonlinear_response(residual, found):
                return "variation", residual
        return "substance", residual

    def _is_nonlinear_response(self, pattern: Array, found: Substances) -> bool:
        """Whether its amount is a quadratic in the substances', as when a solute's bands change with its strength."""
        amounts, along = self.scores @ found.regression(self.space).amounts, self.scores @ (self.space.frame @ pattern)
        first, second = np.triu_indices(len(found.spectra))
        if len(along) < 4 * (len(first) + len(found.spectra)):
            return False
        terms = np.hstack([amounts, amounts[:, first] * amounts[:, second]])
        terms /= np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
        plane = np.c_[terms[:, : len(found.spectra)], np.full(len(along), len(along) ** -0.5)]
        curved, flat = (np.linalg.norm(along - own @ np.linalg.lstsq(own, along)[0]) for own in (terms, plane))
        return bool(curved < min(_LEFT_BY_QUADRATIC * np.linalg.norm(along), _BEYOND_PLANE * flat))

    def add(self, found: Substances, pick: Array) -> None:
        """Picks are noisy and extreme, so all are then replaced by what the spectra that hold them say of them."""
        found.spectra = np.vstack([found.spectra, pick])
        for _ in range(2):
            fit = found.regression(self.space)
            left = (times(self.scores, fit.misfit) * self.scores).sum(axis=1)
            weights = self.sample.stands_for / (self.noise + np.maximum(left, 0) + 1e-4 * self.size**2)
            amounts = times(self.scores, fit.amounts)
            # What leaks into a rare substance from all the other pixels would outweigh its own.
            holders = (amounts * (np.abs(amounts) > _HOLDS * np.abs(amounts).max(axis=0))).T * weights
            found.spectra = np.linalg.lstsq(holders @ amounts, holders @ self.scores)[0]


def find_substances(
    sample: Sample,
    space: Space,
    fringes: Array,
    count: int | None,
    clean_gap: bool,
    start: Substances,
    by_band: bool = True,
) -> Substances:
    """Pick `count` substances, or as many as there are. Fewer are returned if the data hold no more.

    With a `clean_gap` between signal and noise in the scree, whatever is unexplained in several spectra is a
    substance, however slight.
    If `start` has substances, they and their patterns are kept and none is added: `leaves_more` then tells of others.
    Unless `by_band`, a spectrum whose bands have each moved by an amount of their own is another substance.
    """
    search, found = _Search(sample, space, fringes), replace(start)
    pcs, of_crystals = len(space.basis), start.of_crystals
    may_add, by_band = count is None and not len(start.spectra), by_band and not of_crystals
    for _ in range(2 * pcs):
        found.leaves_more = False
        if len(found.spectra) == pcs:
            break
        candidate = search.candidate(found)
        least = LEAST_SHARE / (1 + of_crystals)
        if clean_gap and candidate.pixels >= 2 and candidate.above_noise > _CLEAR:
            least = min(least, candidate.variation)
        is_distinct = candidate.share >= max(least, 1e-3)
        is_needed = len(found.spectra) < (count or 1)
        is_local = candidate.pixels < _LOCAL * sample.stands_for.sum() and candidate.coherence > _COHERENT
        is_last = len(found.spectra) == pcs - 1 and not of_crystals  # among crystals, it is one more turned grain
        found.leaves_more = candidate.share > 0 and is_local and is_last
        matters = is_distinct or (is_needed and candidate.share > 0) or not len(found.spectra)
        verdict, pattern = search.judge(candidate, found, by_band) if matters else ("nothing", candidate.scores)
        if verdict == "variation":
            found.variations = np.vstack([found.variations, pattern])
        elif verdict == "artefact":
            found.artefacts = np.vstack([found.artefacts, pattern])
        elif verdict == "substance" and (is_needed or may_add):
            search.add(found, candidate.scores)
        elif (phase := None if of_crystals else search.other_phase(found)) is not None and (is_needed or may_add):
            search.add(found, phase)
        else:
            found.leaves_more |= is_distinct or phase is not None
            break
    if not len(found.spectra):  # nothing has bands, so the strongest direction stands for what there is
        return replace(start, spectra=np.eye(pcs)[:1], has_bands=False)
    return _without_noise(found, space) if may_add else found


def _without_noise(found: Substances, space: Space) -> Substances:
    """Noise that spectra share, because they were averaged, repeated or denoised, stands out as a substance does."""
    span = np.linalg.qr(found.spectra.T)[0].T
    curvatures = np.diff(span @ space.frame, 2)
    span = np.linalg.eigh(curvatures @ curvatures.T)[1].T @ span  # from the smoothest mixture to the roughest
    noise = is_noise(mixtures := span @ space.frame)
    # In a few separate wavebands every spectrum jumps from channel to channel, and there that says nothing.
    has_bands = not is_noise(mixtures - gaussian_filter1d(mixtures, _WIDE * mixtures.shape[1])).all()
    return replace(found, spectra=span[~noise]) if has_bands and 0 < noise.sum() < len(noise) else found


def strongest(found: Substances, count: int, scores: Array, space: Space) -> Substances:
    """The `count` mixtures of the substances that hold the most signal."""
    amounts = scores @ found.regression(space).amounts
    return replace(found, spectra=np.linalg.svd(amounts @ found.spectra, full_matrices=False)[2][:count])
