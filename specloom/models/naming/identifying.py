"""Naming spectra: the pursuit first, and a second look, band by band, at those that it fits only roughly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.fingerprint.band_filter import compressed
from specloom.kernels.fingerprint.evidence import Verdicts, examine
from specloom.kernels.fingerprint.matching import Matches, hidden_misfit, match_unit_entries, misfits
from specloom.models.naming.references import References
from specloom.models.naming.settings import Fingerprint
from specloom.models.naming.statuses import CONFIDENT, NO_SIGNAL, TENTATIVE, UNKNOWN

RANKS = 5
_NEAREST = 8  # entries on a spectrum's shortlist, besides those of the pursuit
_STRIP = 512  # spectra that get their second look together
_SLIGHT = 0.02  # a relative misfit that even a right entry may leave
_TWINS = 0.97  # the cosine from which two entries can stand in for each other
_FOREIGN = 0.1  # the share of the bands' energy from which something is unexplained


@dataclass(frozen=True)
class Identified:
    found: Matches
    status: Array
    has_foreign_bands: Array


def identify(references: References, spectra: Array, settings: Fingerprint, watch: Array | None = None) -> Identified:
    """Name `spectra` that `references.comparable` gave. `watch` lists entries to measure in each of them."""
    found, channels = pursuit(references, spectra, settings, watch), spectra.shape[1]
    status, has_foreign = _status_by_misfit(found, settings, channels), np.zeros(len(spectra), bool)
    is_short = np.append(np.ptp(references.spans, axis=1) < channels, False)
    # A spectrum that fits much worse than the acquisition's others may be a relative of its entry.
    unusual = _SLIGHT + 2 * references.adaptation.usual_misfit
    is_rough = found.unexplained > min(unusual, settings.confident_misfit)
    for rows in _strips(is_rough | is_short[found.entry].any(axis=1)):
        verdicts = second_look(references, spectra[rows], found.entry[rows], found.amount[rows])[0]
        fits_well = (status[rows] == CONFIDENT) & ~is_short[found.entry[rows]].any(axis=1)
        is_unusual = found.unexplained[rows] > unusual
        judged = _status_by_evidence(verdicts, fits_well, is_unusual)
        is_named = (judged < UNKNOWN) | ((status[rows] < UNKNOWN) & (verdicts.foreign < 2 * _FOREIGN))
        # A spectrum with more substances than there are places has no entry that stands out, and yet fits roughly.
        is_full = (status[rows] < UNKNOWN) & (found.entry[rows, -1] >= 0) & (found.unexplained[rows] < 0.35)
        status[rows] = np.where(is_named | is_full, np.minimum(judged, TENTATIVE), UNKNOWN)
        has_foreign[rows] = is_named & ~fits_well & (verdicts.foreign > np.where(is_unusual, _FOREIGN / 10, _FOREIGN))
        taken = ~fits_well & (is_named | (~is_full & (verdicts.evidence > 5)))
        _take_second_look(found, rows[taken], verdicts.entry[taken], verdicts.amount[taken], references, spectra)
    status[(status == CONFIDENT) & _blends_twins(found, references)] = TENTATIVE
    return Identified(found, status, has_foreign)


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


def _status_by_evidence(verdicts: Verdicts, fits_well: Array, is_unusual: Array) -> Array:
    evidence, agreement, ahead = verdicts.evidence, verdicts.agreement, verdicts.ahead
    is_sure = (evidence > 30) & (verdicts.ahead_of_all > 0.4) & (verdicts.foreign < 0.5)
    is_sure &= agreement > np.where(is_unusual, 0.95, np.where(verdicts.foreign > 0.3, 0.7, 0.85))
    is_sure |= fits_well & (verdicts.ahead_of_all > 0.3) & (agreement > 0.9)
    is_likely = (evidence > 10) & (agreement + ahead > 0.85) & (agreement > 0.4) & (ahead > 0.1)
    return np.select([is_sure, is_likely | fits_well], [CONFIDENT, TENTATIVE], UNKNOWN)


def second_look(
    references: References, spectra: Array, entry: Array, amount: Array, nearest: int = _NEAREST
) -> tuple[Verdicts, Array, Array]:
    """Weigh the evidence band by band, starting from the pursuit's entries and amounts.

    Returns the verdicts, each spectrum's shortlist of entries, and the filtered spectra.
    """
    bands, rows, filtered = references.bands, np.arange(len(spectra))[:, None], references.filtered(spectra)
    weights = (amount * (references.norms * references.band_norms)[entry]).astype("f4")
    residuals = filtered - np.einsum("nk,nkl->nl", weights, bands.entries[entry])
    # The shortlist has the pursuit's entries, and then the entries most like the spectrum once tall bands are damped.
    merits = np.zeros((len(spectra), len(bands.entries) + 1), "f4")  # the extra column takes the index -1, of no entry
    merits[:, :-1] = compressed(filtered) @ references.compressed.T
    merits[rows, entry] = 2 + np.arange(entry.shape[1])[::-1]
    count = min(nearest + entry.shape[1], len(bands.entries))
    listed = np.argpartition(-merits[:, :-1], count - 1, axis=1)[:, :count]
    listed = listed[rows, np.argsort(-merits[rows, listed], axis=1, kind="stable")]
    starts = np.where(entry >= 0, np.arange(entry.shape[1]), -1)
    return examine(filtered, residuals, bands, listed, starts), listed, filtered


def _blends_twins(found: Matches, references: References) -> Array:
    """Whether each fit blends its strongest entry with a near twin. A third substance between the two fits so."""
    parts, rows = found.amount * references.norms[found.entry], np.arange(len(found.entry))
    lead = found.entry[rows, parts.argmax(axis=1)]
    is_other = references.owners[found.entry] != references.owners[lead, None]
    spectrum, place = np.nonzero(is_other & (parts > 0.15 * parts.max(axis=1, keepdims=True)))
    pairs, which = np.unique(
        lead[spectrum].astype(int) * len(references.norms) + found.entry[spectrum, place], return_inverse=True
    )
    cosines = np.einsum("ij,ij->i", *(references.entries[side] for side in np.divmod(pairs, len(references.norms))))
    return np.isin(rows, spectrum[cosines[which] > _TWINS])


def _take_second_look(
    found: Matches, rows: Array, entry: Array, amount: Array, references: References, spectra: Array
) -> None:
    """Put the second look's entries in the place of the pursuit's."""
    amount = amount / np.maximum(references.band_norms * references.norms, 1e-300)[entry]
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
        verdicts, listed, _ = second_look(references, spectra[rows], found.entry[rows], found.amount[rows], 4 * RANKS)
        order = np.argsort(-verdicts.alone, axis=1, kind="stable")
        listed, scores = np.take_along_axis(listed, order, 1), np.take_along_axis(verdicts.alone, order, 1)
        owners = references.owners[listed]
        is_first = ~np.tril(owners[:, :, None] == owners[:, None], -1).any(axis=2) & (scores > 0)
        rank = np.cumsum(is_first, axis=1) - 1
        kept = np.nonzero(is_first & (rank < RANKS))
        entry[rows[kept[0]], rank[kept]] = listed[kept]
        score[rows[kept[0]], rank[kept]] = np.sqrt(np.minimum(scores[kept], 1))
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
