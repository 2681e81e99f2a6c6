"""Which explanation of a spectrum is most like it, and the one score that says how sure its name is."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.fingerprint.likeness import likeness, norms_within
from specloom.models.naming.references import References

# Any blend fits somewhat better than its parts, so it must take away this share of the best entry's unlikeness.
_BLEND_GAIN = 0.6


@dataclass(frozen=True)
class Choice:
    entry: Array  # that gives the name
    is_new: Array  # whether the fit lacks its substance
    certainty: Array  # its likeness, times the share of the next substance's unlikeness that it takes away


def likeness_to_all(references: References, own: Array) -> Array:
    """(spectrum, entry), from the spectra's profiles, with no shift. Each entry is judged on its own range."""
    alike = own @ references.profiles.T
    if len(short := np.flatnonzero(references.is_short)):
        alike[:, short] /= norms_within(own, references.spans[short])
    return alike


def with_shifts(references: References, own: Array, alike: Array, listed: Array) -> Array:
    """`alike`, in which the `listed` entries have been tried at other shifts too."""
    rows, shifted = (
        np.arange(len(own))[:, None],
        likeness(own, references.profiles[listed], references.band_filter.width),
    )
    alike[rows, listed] = np.maximum(alike[rows, listed], shifted)
    return alike


def choose(references: References, own: Array, alike: Array, entry: Array, amount: Array, is_proven: Array) -> Choice:
    """Between a fit, whose strongest `entry` comes first, and the entry that is most like the spectrum.

    A fit that `is_proven` stands, since tall foreign bands can make another entry more alike.
    """
    rows, owners, width = np.arange(len(own)), references.owners, references.band_filter.width
    nearest, lead = alike.argmax(axis=1), entry[:, 0]
    top, is_blend = alike[rows, nearest], ((entry >= 0) & (owners[entry] != owners[lead, None])).any(axis=1)

    def of_blend(chosen: Array, entries: Array) -> Array:
        signal = (amount * references.norms[entry] / references.norms[entries])[chosen]
        blends = references.profiles_of(references.fitted(entries[chosen], signal))
        return likeness(own[chosen], blends[:, None], width)[:, 0]

    blended = np.full(len(own), -1.0)
    blended[is_blend] = of_blend(is_blend, entry)
    is_blend &= 1 - blended < (1 - _BLEND_GAIN) * (1 - top)
    # A short entry is easier to resemble. The fit compared it with its rivals on the range that they share.
    stands = is_blend | is_proven | ((lead >= 0) & (references.is_short[nearest] | references.is_short[lead]))
    named = np.where(stands, lead, nearest)
    is_rival = owners != owners[named, None]
    ours = np.where(is_blend, blended, np.where(is_rival, -1, alike).max(axis=1))
    for member in entry.T:
        is_rival &= ~(is_blend & (member >= 0))[:, None] | (owners != owners[member, None])
    rivals = np.where(is_rival, alike, 0)
    theirs = rivals.max(axis=1)
    swapped = np.where((entry >= 0) & (owners[entry] == owners[lead, None]), rivals.argmax(axis=1)[:, None], entry)
    contested = is_blend & (theirs > 0)
    theirs[contested] = np.maximum(theirs[contested], of_blend(contested, swapped))
    certainty = np.clip(ours * (ours - theirs) / np.maximum(1 - theirs, 1e-6), 0, 1)
    is_member = (entry >= 0) & (owners[entry] == owners[named, None])
    is_new = ~is_member.any(axis=1)
    return Choice(np.where(is_new, named, entry[rows, is_member.argmax(axis=1)]), is_new, certainty)
