"""How the data's spectrometer differs from the library's: one response, blur, shift and stretch for all spectra.

Fitted to each spectrum by itself, such a change could make anything match.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from specloom.kernels.angles import unit_rows
from specloom.kernels.fingerprint.band_filter import BandFilter
from specloom.kernels.fingerprint.evidence import Bands, Verdicts
from specloom.kernels.jit import Array

_DEGREE = 5  # of the response's logarithm
_ROUNDS = 8


@dataclass(frozen=True)
class Instrument:
    """What turns a library's entry into a spectrum of the data. The default changes nothing."""

    shift: float = 0.0  # how much higher the data have their bands at the middle of the axis, in its units
    stretch: float = 0.0  # how much more at its upper end
    blur: float = 0.0  # a Gaussian's variance, in channels squared; negative if the data are the sharper
    response: tuple[float, ...] = ()  # Legendre coefficients of its logarithm, from degree 1

    def library_axis(self, axis: Array) -> Array:
        """Where the library has what the data have at `axis`."""
        return axis - self.shift - self.stretch * _along(axis)

    def gain(self, axis: Array) -> Array:
        return np.exp(legendre.legval(_along(axis), (0, *self.response)))

    def seen(self, entries: Array, axis: Array) -> Array:
        """Entries that were sampled at `library_axis`, with the data's blur and response."""
        if self.blur > 0:  # a sampled Gaussian that narrow would have too little variance
            taps = [self.blur / 2, 1 - self.blur, self.blur / 2]
            entries = (
                ndimage.convolve1d(entries, taps, mode="nearest")
                if self.blur < 0.4
                else ndimage.gaussian_filter1d(entries, self.blur**0.5, mode="nearest")
            )
        return entries * self.gain(axis).astype(entries.dtype) if self.response else entries

    @property
    def data_blur(self) -> float:
        """The deviation, in channels, that makes the data as blunt as the library."""
        return float(np.sqrt(max(-self.blur, 0)))


def _along(axis: Array) -> Array:
    return 2 * (axis - axis[0]) / np.ptp(axis) - 1


def rough_shift(axis: Array, sample: Array, bands: Bands, band_filter: BandFilter, limit: float) -> tuple[float, Array]:
    """The shift at which the sample is most like single entries, and how often each entry was among the nearest."""
    step = band_filter.width * float(np.median(np.diff(axis)))
    filtered = band_filter(sample, band_filter.width / 4)
    shifts = np.linspace(-limit, limit, 2 * int(np.clip(np.ceil(3 * limit / step), 0, 12)) + 1)
    votes, merits = np.zeros(len(bands.entries)), []
    for shift in shifts:
        moved = unit_rows(np.array([np.interp(axis + shift, axis, row) for row in filtered])).astype("f4")
        cosines = moved @ bands.entries.T
        nearest = np.argpartition(-cosines, min(8, len(votes) - 1), axis=1)[:, :8]
        np.add.at(votes, nearest, np.take_along_axis(cosines, nearest, 1) ** 4)
        merits.append(np.mean(cosines.max(axis=1) ** 2) * (1 - 0.15 * (shift / (limit or 1)) ** 2))
    return float(shifts[np.argmax(merits)]), votes


def fit_instrument(
    axis: Array,
    examined: Callable[[Instrument], tuple[Array, Bands, Verdicts]],
    band_filter: BandFilter,
    start: Instrument,
    limit: float,
) -> Instrument:
    """Gauss-Newton steps, in turns with the matches that `examined` makes of a filtered sample.

    `limit` is the largest shift. Parts that come out too small to matter are left at nothing.
    """
    width, spacing = band_filter.width, np.gradient(axis)
    step = width * float(np.median(spacing))
    along, found = _along(axis), np.r_[start.shift, 0, 0, np.zeros(_DEGREE)]
    curves = legendre.legvander(along, _DEGREE).T[1:]
    slight = np.r_[0.02 * step, 0.03 * step, 0.01 * width**2, np.full(_DEGREE, 0.02)]
    bounds = np.r_[limit, limit, 2 * width**2, np.full(_DEGREE, 3.0)]
    for _ in range(_ROUNDS):
        spectra, bands, verdicts = examined(_instrument(found))
        normal, pull, substances = _normal_equations(spectra, bands, verdicts, along, spacing, curves)
        # The fewer the substances, the less the response may bend.
        bending = 0.7 / np.arange(1, _DEGREE + 1) ** (1 + 2 / max(substances, 1))
        prior = 1 / np.r_[limit / 2 + 1e-9 * step, limit / 6 + 1e-9 * step, 0.3 * width**2, bending] ** 2
        change = np.linalg.solve(normal + np.diag(prior), pull - prior * found)
        found = np.clip(found + change, -bounds, bounds)
        if (np.abs(change) < slight / 2).all():
            break
    errors = np.sqrt(np.diag(np.linalg.inv(normal + np.diag(prior))))
    matters = np.abs(found) > np.maximum(slight, 2 * errors)
    matters[3:] = matters[3:].any()
    return replace(fitted := _instrument(found * matters), response=fitted.response * bool(matters[3]))


def _instrument(values: Array) -> Instrument:
    shift, stretch, blur, *response = (values + 0.0).tolist()
    return Instrument(shift, stretch, blur, tuple(response))


def _normal_equations(
    spectra: Array, bands: Bands, verdicts: Verdicts, along: Array, spacing: Array, curves: Array
) -> tuple[Array, Array, float]:
    """With each spectrum's amounts free. Also returns the number of substances that had a say."""
    size, leads = 3 + len(curves), bands.owners[verdicts.entry[:, 0]]
    normal, pull = np.zeros((size, size)), np.zeros(size)
    trust = np.clip(verdicts.agreement, 0, 1) ** 2 * (verdicts.entry[:, 0] >= 0)
    # Many spectra of one substance share their faults, so together they count as one.
    shares = trust / np.maximum(np.bincount(leads, trust)[leads], 1)
    for k in np.flatnonzero(shares):
        members = verdicts.entry[k] >= 0
        entries = bands.entries[verdicts.entry[k, members]].astype(float)
        model, root = verdicts.amount[k, members] @ entries, np.repeat(verdicts.weights[k], bands.cell)[: len(along)]
        slope, root = np.gradient(model), np.sqrt(2 * root.astype(float))
        columns = np.vstack([-slope / spacing, -along * slope / spacing, np.gradient(slope) / 2, curves * model]) * root
        frame = np.linalg.qr((entries * root).T)[0]
        columns -= (columns @ frame) @ frame.T
        normal += shares[k] * columns @ columns.T
        pull += shares[k] * columns @ ((spectra[k] - model) * root)
    return normal, pull, float(shares.sum())
