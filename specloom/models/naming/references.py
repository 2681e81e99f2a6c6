"""A library made comparable with a cube: on its axis, with its baseline treatment, as its instrument would see it."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.atmosphere import CARBON_DIOXIDE
from specloom.kernels.fingerprint.band_filter import BandFilter, cell_sums, filter_for
from specloom.kernels.fingerprint.evidence import Bands
from specloom.kernels.fingerprint.instrument import Instrument
from specloom.kernels.fingerprint.likeness import profiles
from specloom.models.naming.overlap import Entry, Overlap
from specloom.preprocessing.chain import Chain

_PARTS = 64  # the ends of short entries are rounded to so many places, so that entries can be treated together
# The narrowest and broadest bands that count, in widths of a typical one. In the infrared, water and fouling give
# broad bands, and a polymer is known by its narrow ones.
_WIDTHS, _WIDTHS_INFRARED = (1.0, 4.0), (0.5, 1.0)


@dataclass(frozen=True)
class Adaptation:
    """How the library is made to suit an acquisition, as found from a sample of its spectra."""

    instrument: Instrument = Instrument()  # noqa: RUF009 (it is frozen)
    band_width: float = 0.0  # in channels; 0 takes it from the library
    usual_misfit: float = 1.0  # the sample's median, beyond the noise


@dataclass(frozen=True)
class References:
    entries: Array  # (entry, channel), of unit norm, and zero where not measured
    norms: Array
    owners: Array  # the substance of each entry
    spans: Array  # (entry, 2): the channels that each covers
    channels: slice
    chain: Chain  # the cube's, cut to these channels
    unconverged: int  # entries whose baseline stopped at its iteration limit
    band_filter: BandFilter
    bands: Bands
    band_norms: Array  # of `entries` behind the filter
    profiles: Array  # of the entries, for their likeness to a spectrum
    adaptation: Adaptation
    is_infrared: bool

    @property
    def is_short(self) -> Array:
        """For each entry, whether it lacks some of the channels."""
        return self.spans[:, 1] - self.spans[:, 0] < self.entries.shape[1]

    def comparable(self, cleaned: Array) -> Array:
        """Cleaned spectra of the cube, on these channels."""
        if cleaned.shape[1] == self.entries.shape[1]:
            return cleaned
        return self.chain.refitted(cleaned[:, self.channels])

    def filtered(self, spectra: Array) -> Array:
        return self.band_filter(spectra, self.adaptation.instrument.data_blur)

    def profiles_of(self, spectra: Array) -> Array:
        blur = self.adaptation.instrument.data_blur
        return _profiles(spectra, self.chain.axis, self.band_filter, self.is_infrared, blur)

    def fitted(self, entry: Array, amount: Array) -> Array:
        """The spectra that (spectrum, match) entries and amounts add up to."""
        weights = (np.nan_to_num(amount) * self.norms[entry]).astype("f4")
        return np.einsum("nk,nkl->nl", weights, self.entries[entry])


def make_references(overlap: Overlap, chain: Chain, adaptation: Adaptation) -> References:
    instrument, width = adaptation.instrument, adaptation.band_width
    chain = chain.on_part(overlap.channels)
    axis = chain.axis
    entries, sampled = np.zeros((len(overlap.entries), len(axis)), np.float32), instrument.library_axis(axis)
    for row, spectrum in zip(entries, overlap.entries):
        row[:] = _resample(spectrum, sampled)
    entries, unconverged = instrument.seen(entries, axis), 0

    borders = np.linspace(0, len(axis), _PARTS + 1).astype(int)
    first, last = np.searchsorted(borders, overlap.spans[:, 0]), np.searchsorted(borders, overlap.spans[:, 1], "right")
    spans = np.c_[borders[first], borders[last - 1]]
    groups = [(np.flatnonzero((spans == span).all(axis=1)), slice(*span)) for span in np.unique(spans, axis=0)]
    for rows, part in groups:
        own = np.ascontiguousarray(entries[rows, part])
        unconverged += chain.on_part(part).treat_references(own)
        entries[rows] = 0
        entries[rows, part] = own
    norms = _normalise(entries)

    band_filter, filtered = BandFilter(width) if width else filter_for(entries), np.zeros_like(entries)
    shapes = np.zeros_like(entries)
    for rows, part in groups:
        filtered[rows, part] = band_filter(entries[rows, part])
        shapes[rows, part] = _profiles(entries[rows, part], axis[part], band_filter, overlap.is_infrared)
    band_norms, cell, owners = _normalise(filtered), band_filter.cell, overlap.substances[1]
    bands = Bands(filtered, cell_sums(filtered**2, cell), -(-spans // cell), owners, cell)
    return References(
        entries,
        norms,
        owners,
        spans,
        overlap.channels,
        chain,
        unconverged,
        band_filter,
        bands,
        band_norms,
        shapes,
        adaptation,
        overlap.is_infrared,
    )


def _profiles(rows: Array, axis: Array, band_filter: BandFilter, is_infrared: bool, blur: float = 0.0) -> Array:
    in_air = is_infrared & (axis > CARBON_DIOXIDE[0]) & (axis < CARBON_DIOXIDE[1])
    narrowest, broadest = _WIDTHS_INFRARED if is_infrared else _WIDTHS
    return profiles(rows, narrowest * band_filter.width, broadest * band_filter.width, in_air, blur)


def _normalise(rows: Array) -> Array:
    """Scale rows to unit norm in place, and return the norms that they had."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=float))
    rows /= np.where(norms > 0, norms, 1)[:, None]
    return norms


def _resample(spectrum: Entry, axis: Array) -> Array:
    """Put an entry on `axis`. A much finer one is averaged over each channel, as the coarser instrument would."""
    own, values = spectrum.axis, spectrum.values.astype(float)
    if np.count_nonzero((own >= axis[0]) & (own <= axis[-1])) < 2 * len(axis):
        return np.interp(axis, own, values)
    half = np.minimum(np.gradient(axis), 2 * np.median(np.diff(axis))) / 2 + 1e-9 * np.ptp(axis)
    area = np.r_[0, np.cumsum(np.diff(own) * (values[1:] + values[:-1]) / 2)]
    left, right = np.clip(axis - half, own[0], own[-1]), np.clip(axis + half, own[0], own[-1])
    mean = (np.interp(right, own, area) - np.interp(left, own, area)) / np.maximum(right - left, 1e-300)
    return np.where(right > left, mean, np.interp(axis, own, values))
