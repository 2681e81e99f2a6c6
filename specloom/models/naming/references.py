"""A library made comparable with a cube: on its axis, with its baseline treatment, as its instrument would see it."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.kernels.cleaning.projection import project_out
from specloom.kernels.fingerprint.band_filter import BandFilter, cell_sums, compressed, filter_for
from specloom.kernels.fingerprint.evidence import Bands
from specloom.kernels.fingerprint.instrument import Instrument
from specloom.models.naming.overlap import Overlap
from specloom.preprocessing.chain import Preprocessing, subtract_fitted_baselines
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Spectrum

_PARTS = 64  # the ends of short entries are rounded to so many places, so that entries can be treated together


@dataclass(frozen=True)
class Adaptation:
    """What a sample of the acquisition showed."""

    instrument: Instrument = Instrument()  # noqa: RUF009 (it is frozen)
    band_width: float = 0.0  # in channels; 0 takes it from the library
    usual_misfit: float = 1.0


@dataclass(frozen=True)
class References:
    entries: Array  # (entry, channel), of unit norm, and zero where not measured
    norms: Array
    owners: Array  # the substance of each entry
    spans: Array  # (entry, 2): the channels that each covers
    channels: slice
    removed: Array | None  # the cube's smooth curves, cut to these channels
    unconverged: int  # entries whose baseline stopped at its iteration limit
    band_filter: BandFilter
    bands: Bands
    band_norms: Array  # of `entries` behind the filter
    compressed: Array
    adaptation: Adaptation

    def comparable(self, cleaned: Array) -> Array:
        """Cleaned spectra of the cube, on these channels."""
        if cleaned.shape[1] == self.entries.shape[1]:
            return cleaned
        spectra = cleaned[:, self.channels].copy()
        if self.removed is not None:
            project_out(spectra, self.removed)
        return spectra

    def filtered(self, spectra: Array) -> Array:
        return self.band_filter(spectra, self.adaptation.instrument.data_blur)

    def fitted(self, entry: Array, amount: Array) -> Array:
        """The spectra that (spectrum, match) entries and amounts add up to."""
        weights = (np.nan_to_num(amount) * self.norms[entry]).astype("f4")
        return np.einsum("nk,nkl->nl", weights, self.entries[entry])


def make_references(overlap: Overlap, preprocessing: Preprocessing, adaptation: Adaptation) -> References:
    instrument, width = adaptation.instrument, adaptation.band_width
    axis, removed = preprocessing.axis[overlap.channels], _cut(preprocessing.removed, overlap.channels)
    entries, sampled = np.zeros((len(overlap.spectra), len(axis)), np.float32), instrument.library_axis(axis)
    for row, spectrum in zip(entries, overlap.spectra):
        row[:] = _resample(spectrum, sampled)
    entries, unconverged = instrument.seen(entries, axis), 0

    borders = np.linspace(0, len(axis), _PARTS + 1).astype(int)
    first, last = np.searchsorted(borders, overlap.spans[:, 0]), np.searchsorted(borders, overlap.spans[:, 1], "right")
    spans = np.c_[borders[first], borders[last - 1]]
    groups = [(np.flatnonzero((spans == span).all(axis=1)), slice(*span)) for span in np.unique(spans, axis=0)]
    for rows, part in groups:
        own = np.ascontiguousarray(entries[rows, part])
        if (curves := _cut(removed, part)) is not None:
            project_out(own, curves)
        unconverged += subtract_fitted_baselines(replace(preprocessing, axis=axis[part]), own, np.ones(len(own), bool))
        entries[rows] = 0
        entries[rows, part] = own
    norms = _normalise(entries)

    band_filter, filtered = BandFilter(width) if width else filter_for(entries), np.zeros_like(entries)
    for rows, part in groups:
        filtered[rows, part] = band_filter(entries[rows, part])
    band_norms, cell, owners = _normalise(filtered), band_filter.cell, overlap.substances[1]
    bands = Bands(filtered, cell_sums(filtered**2, cell), -(-spans // cell), owners, cell)
    return References(
        entries,
        norms,
        owners,
        spans,
        overlap.channels,
        removed,
        unconverged,
        band_filter,
        bands,
        band_norms,
        compressed(filtered),
        adaptation,
    )


def _cut(curves: Array | None, channels: slice) -> Array | None:
    """Orthonormal curves that span `curves` on these channels."""
    if curves is None or channels.stop - channels.start == curves.shape[1]:
        return curves
    _, strength, rows = np.linalg.svd(curves[:, channels], full_matrices=False)
    return rows[strength > 1e-6]


def _normalise(rows: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=float))
    rows /= np.where(norms > 0, norms, 1)[:, None]
    return norms


def _resample(spectrum: Spectrum, axis: Array) -> Array:
    """Put an entry on `axis`. A much finer one is averaged over each channel, as the coarser instrument would."""
    own, values = spectrum.axis, spectrum.values.astype(float)
    if np.count_nonzero((own >= axis[0]) & (own <= axis[-1])) < 2 * len(axis):
        return np.interp(axis, own, values)
    half = np.minimum(np.gradient(axis), 2 * np.median(np.diff(axis))) / 2 + 1e-9 * np.ptp(axis)
    area = np.r_[0, np.cumsum(np.diff(own) * (values[1:] + values[:-1]) / 2)]
    left, right = np.clip(axis - half, own[0], own[-1]), np.clip(axis + half, own[0], own[-1])
    mean = (np.interp(right, own, area) - np.interp(left, own, area)) / np.maximum(right - left, 1e-300)
    return np.where(right > left, mean, np.interp(axis, own, values))
