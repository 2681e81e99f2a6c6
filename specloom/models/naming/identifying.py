"""Naming spectra: the pursuit first, and a second look, band by band, at those that it fits only roughly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.fingerprint.evidence import Verdicts, examine
from specloom.kernels.fingerprint.matching import Matches, hidden_misfit, match_unit_entries, misfits
from specloom.models.naming.certainty import choose, likeness_to_all, with_shifts
from specloom.models.naming.references import References
from specloom.models.naming.settings import Fingerprint
from specloom.models.naming.statuses import CONFIDENT, NO_SIGNAL, TENTATIVE, UNKNOWN

RANKS = 5
_NEAREST = 8  # entries on a spectrum's shortlist, besides those of the pursuit
_STRIP = 512  # spectra that get their second look together
_SLIGHT = 0.02  # a relative misfit that even a right entry may leave
_TWINS = 0.97  # the cosine from which two entries can stand in for each other
_PART = 0.15  # of the strongest entry's signal, from which a twin counts as part of a blend
_FOREIGN = 0.1  # the share of the bands' energy from which something is unexplained
_CROWDED = 0.35  # the relative misfit up to which a fit with every place taken may only lack places
# Certainties. At the first, about one name in a hundred is wrong on measured sets; docs/benchmarks.md has the rates.
_SURE, LIKELY = 0.55, 0.3
_PRESENT = 0.1  # the squared agreement times the lead, from which an entry is there whatever else is
_EXACT = 0.95  # the agreement at which all of an entry's bands are there, at their own heights
_NEARLY_ALL = 0.75  # of the signal is foreign, and of the evidence is one entry's alone: then likeness is no guide
_SEEN, _FAINTLY_SEEN = 10.0, 5.0  # the evidence from which an entry's bands are there, and from which it is the nearest


@dataclass(frozen=True)
class Identified:
    found: Matches
    status: Array
    has_foreign_bands: Array
    best: Array  # the entry that explains most of the signal, or -1
    certainty: Array  # NaN if no second look was needed


@dataclass(frozen=True)
class Look:
    verdicts: Verdicts
    listed: Array  # each spectrum's shortlist of entries
    filtered: Array
    profiles: Array
    alike: Array  # (spectrum, entry)


def identify(references: References, spectra: Array, settings: Fingerprint, watch: Array | None = None) -> Identified:
    """Name `spectra` that `references.comparable` gave. `watch` lists entries to measure in each of them."""
    found, channels = pursuit(references, spectra, settings, watch), spectra.shape[1]
    status, has_foreign = _status_by_misfit(found, settings, channels), np.zeros(len(spectra), bool)
    is_short, certainty = np.append(references.is_short, False), np.full(len(spectra), np.nan)
    # A spectrum that fits much worse than the acquisition's others may be a relative of its entry.
    unusual = _SLIGHT + 2 * references.adaptation.usual_misfit
    # Broad infrared bands can be pieced together from nearly any entries, so there a small misfit proves little.
    is_rough = found.unexplained > min(_SLIGHT if references.is_infrared else unusual, settings.confident_misfit)
    best = _strongest(references, found.entry, found.amount * references.norms[found.entry])
    for rows in _strips(is_rough | is_short[found.entry].any(axis=1)):
        look = second_look(references, spectra[rows], found.entry[rows], found.amount[rows])
        verdicts = look.verdicts
        fits_well = (
            (status[rows] == CONFIDENT) & ~is_short[found.entry[rows]].any(axis=1) & ~np.bool(references.is_infrared)
        )
        entry = np.where(fits_well[:, None], found.entry[rows], verdicts.entry)
        amount = verdicts.amount / np.maximum(references.band_norms * references.norms, 1e-300)[entry]
        amount = np.where(fits_well[:, None], found.amount[rows], amount)
        entry, amount = _by_band_signal(references, entry, amount)
        alike = with_shifts(references, look.profiles, look.alike, look.listed)
        is_proven = np.minimum(verdicts.foreign, verdicts.ahead) > _NEARLY_ALL
        choice = choose(references, look.profiles, alike, entry, amount, is_proven)
        _put_alone(references, look.filtered, np.where(choice.is_new & ~fits_well, choice.entry, -1), entry, amount)
        # No orientation changes the heights of infrared bands, so there they must agree too.
        certainty[rows] = choice.certainty * (np.clip(verdicts.agreement, 0, 1) if references.is_infrared else 1)

        is_unusual = found.unexplained[rows] > unusual
        judged = _status_by_certainty(certainty[rows], verdicts, is_unusual)
        judged[fits_well & choice.is_new] = TENTATIVE  # the two ways of comparing disagree
        is_named = (judged < UNKNOWN) | fits_well | ((status[rows] < UNKNOWN) & (verdicts.foreign < 2 * _FOREIGN))
        # A spectrum with more substances than there are places has no entry that stands out, and yet fits roughly.
        is_full = (status[rows] < UNKNOWN) & (found.entry[rows, -1] >= 0) & (found.unexplained[rows] < _CROWDED)
        status[rows] = np.where(is_named | is_full, np.minimum(judged, TENTATIVE), UNKNOWN)
        has_foreign[rows] = is_named & ~fits_well & (verdicts.foreign > np.where(is_unusual, _FOREIGN / 10, _FOREIGN))
        taken = ~fits_well & (is_named | (~is_full & (verdicts.evidence > _FAINTLY_SEEN)))
        _take_second_look(found, rows[taken], entry[taken], amount[taken], references, spectra)
        best[rows[taken]] = entry[taken, 0]
        is_fitted = ~fits_well & (found.entry[rows] == choice.entry[:, None]).any(axis=1)
        best[rows[is_fitted]] = choice.entry[is_fitted]
    status[(status == CONFIDENT) & _blends_twins(found, references)] = TENTATIVE
    return Identified(found, status, has_foreign, best, certainty)


def _strongest(references: References, entry: Array, signal: Array) -> Array:
    """The strongest entry of the substance whose variants together give the most signal."""
    return entry[np.arange(len(entry)), _order(references, entry, signal)[:, 0]]


def _order(references: References, entry: Array, signal: Array) -> Array:
    owners, signal = references.owners[entry], np.where(entry >= 0, signal, 0)
    together = ((owners[:, :, None] == owners[:, None]) * signal[:, None]).sum(axis=2)
    return np.lexsort((-signal, -together, entry < 0))


def _by_band_signal(references: References, entry: Array, amount: Array) -> tuple[Array, Array]:
    order = _order(references, entry, amount * (references.norms * references.band_norms)[entry])
    return np.take_along_axis(entry, order, 1), np.take_along_axis(amount, order, 1)


def _put_alone(references: References, filtered: Array, lone: Array, entry: Array, amount: Array) -> None:
    """Where `lone` is an entry whose bands are in the spectrum, it becomes the whole fit."""
    signal = np.einsum("ij,ij->i", filtered, references.bands.entries[lone])
    rows = np.flatnonzero((lone >= 0) & (signal > 0))
    entry[rows], amount[rows] = -1, 0
    entry[rows, 0], amount[rows, 0] = lone[rows], signal[rows] / (references.band_norms * references.norms)[lone[rows]]


def pursuit(references: References, spectra: Array, settings: Fingerprint, watch: Array | None = None) -> Matches:
    most, refine = settings.max_components, settings.refine
    return match_unit_entries(spectra, references.entries, references.norms, most, refine, True, watch)


def _status_by_misfit(found: Matches, settings: Fingerprint, channels: int) -> Array:
    named = found.entry[:, 0] >= 0
    # In a faint spectrum one shared band is all that shows, and the wrong substance fits as well as the right one.
    is_clear = hidden_misfit(found.residual, channels) <= settings.unknown_misfit
    levels = [
        np.isnan(found.unexplained),
        named & is_clear & (found.unexplained <= settings.confident_misfit),
        named & (found.unexplained <= settings.unknown_misfit),
    ]
    return np.select(levels, [NO_SIGNAL, CONFIDENT, TENTATIVE], UNKNOWN)


def _status_by_certainty(certainty: Array, verdicts: Verdicts, is_unusual: Array) -> Array:
    agreement, ahead, is_seen = verdicts.agreement, verdicts.ahead, verdicts.evidence > _SEEN
    is_sure = (certainty >= _SURE) & (~is_unusual | (agreement > _EXACT))
    # Foreign bands and near twins both lower the certainty. Band by band, they do not hide that an entry is there.
    is_there = np.maximum(agreement, 0) ** 2 * ahead > _PRESENT
    is_likely = is_there | (~is_unusual & (certainty >= LIKELY))
    return np.select([is_seen & is_sure, is_seen & is_likely], [CONFIDENT, TENTATIVE], UNKNOWN)


def second_look(references: References, spectra: Array, entry: Array, amount: Array, nearest: int = _NEAREST) -> Look:
    """Weigh the evidence band by band, starting from the pursuit's entries and amounts."""
    bands, rows, filtered = references.bands, np.arange(len(spectra))[:, None], references.filtered(spectra)
    own = references.profiles_of(spectra)
    alike = likeness_to_all(references, own)
    weights = (amount * (references.norms * references.band_norms)[entry]).astype("f4")
    residuals = filtered - np.einsum("nk,nkl->nl", weights, bands.entries[entry])
    # The shortlist has the pursuit's entries, and then the entries most like the spectrum.
    merits = np.zeros((len(spectra), len(bands.entries) + 1), "f4")  # the extra column takes the index -1, of no entry
    merits[:, :-1] = alike
    merits[rows, entry] = 2 + np.arange(entry.shape[1])[::-1]
    count = min(nearest + entry.shape[1], len(bands.entries))
    listed = np.argpartition(-merits[:, :-1], count - 1, axis=1)[:, :count]
    listed = listed[rows, np.argsort(-merits[rows, listed], axis=1, kind="stable")]
    starts = np.where(entry >= 0, np.arange(entry.shape[1]), -1)
    return Look(examine(filtered, residuals, bands, listed, starts), listed, filtered, own, alike)


def _blends_twins(found: Matches, references: References) -> Array:
    """Whether each fit blends its strongest entry with a near twin. A third substance between the two fits so."""
    parts, rows = found.amount * references.norms[found.entry], np.arange(len(found.entry))
    lead = found.entry[rows, parts.argmax(axis=1)]
    is_other = references.owners[found.entry] != references.owners[lead, None]
    spectrum, place = np.nonzero(is_other & (parts > _PART * parts.max(axis=1, keepdims=True)))
    pairs, which = np.unique(
        lead[spectrum].astype(int) * len(references.norms) + found.entry[spectrum, place], return_inverse=True
    )
    cosines = np.einsum("ij,ij->i", *(references.entries[side] for side in np.divmod(pairs, len(references.norms))))
    return np.isin(rows, spectrum[cosines[which] > _TWINS])


def _take_second_look(
    found: Matches, rows: Array, entry: Array, amount: Array, references: References, spectra: Array
) -> None:
    """Put the second look's entries in the place of the pursuit's."""
    channel, spans = np.arange(spectra.shape[1]), references.spans[entry[:, 0]]
    covered = (channel >= spans[:, :1]) & (channel < spans[:, 1:])
    found.residual[rows], found.unexplained[rows] = misfits(
        spectra[rows] * covered, references.fitted(entry, amount) * covered
    )
    order = np.argsort(-amount, axis=1, kind="stable")
    found.entry[rows], found.amount[rows] = (np.take_along_axis(part, order, 1) for part in (entry, amount))
    found.alternative[rows[(entry == found.alternative[rows, None]).any(axis=1)]] = -1


def candidates(references: References, spectra: Array, found: Matches) -> tuple[Array, Array]:
    """(spectrum, rank): the best entry of each of the best substances, or -1, and its score."""
    entry, score = np.full((len(spectra), RANKS), -1), np.full((len(spectra), RANKS), np.nan)
    for rows in _strips(np.isfinite(found.unexplained)):
        look = second_look(references, spectra[rows], found.entry[rows], found.amount[rows], 4 * RANKS)
        alike = with_shifts(references, look.profiles, look.alike, look.listed)
        scores = np.take_along_axis(alike, look.listed, 1)
        order = np.argsort(-scores, axis=1, kind="stable")
        listed, scores = np.take_along_axis(look.listed, order, 1), np.take_along_axis(scores, order, 1)
        owners = references.owners[listed]
        is_first = ~np.tril(owners[:, :, None] == owners[:, None], -1).any(axis=2) & (scores > 0)
        rank = np.cumsum(is_first, axis=1) - 1
        kept = np.nonzero(is_first & (rank < RANKS))
        entry[rows[kept[0]], rank[kept]] = listed[kept]
        score[rows[kept[0]], rank[kept]] = np.minimum(scores[kept], 1)
    return entry, score


def count_crowded(references: References, spectra: Array, found: Matches, settings: Fingerprint) -> int:
    """The spectra that fill `max_components`, and in which one more entry would be found."""
    full = (found.entry[:, -1] >= 0) & (found.unexplained > _SLIGHT)
    if not full.any():
        return 0
    more = pursuit(references, spectra[full], settings.model_copy(update={"max_components": found.entry.shape[1] + 1}))
    return int(np.sum((more.entry[:, -1] >= 0) & (more.unexplained < 0.9 * found.unexplained[full])))


def _strips(wanted: Array) -> Iterator[Array]:
    rows = np.flatnonzero(wanted)
    return (rows[start : start + _STRIP] for start in range(0, len(rows), _STRIP))
