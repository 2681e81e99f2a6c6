"""Resonant Mie scattering, corrected by ME-EMSC (Solheim et al., J. Biophotonics 12, 2019).

The paper takes the principal components of 100 extinction curves afresh in every round. Here those of the round
before are turned towards them, which settles on the same ones, and the curves come from a recurrence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from specloom.kernels.cleaning.filters import as_rows
from specloom.kernels.cleaning.scaling import additive_terms
from specloom.kernels.jit import Array, kernel

# The paper's spheres: radii in cm, and refractive indices less that of air.
_RADII, _CONTRASTS = np.linspace(2e-4, 7.1e-4, 10), np.linspace(0.1, 0.4, 10)
_SIZES = 4 * np.pi * _RADII * _CONTRASTS  # its alpha0
_RESONANCES = 0.25 * np.log(10) / (2 * np.pi**2 * _RADII * _CONTRASTS)  # its gamma
_EXPLAINED = 0.9996  # of the curves' variance, by the components that are kept
_ROUNDS, _SETTLED = 45, 1e-4  # the most, and the fall in the misfit, for a reference of height 1, below which they end
_PADDING = 200  # channels at each end, for the Kramers-Kronig transform
_SILENT, _EDGE = ((1900, 2550), (3700, np.inf)), 30  # 1/cm: where tissue has no bands, and how gently that begins


@dataclass(frozen=True)
class MieModel:
    axis: Array  # ascending, in 1/cm
    reference: Array
    weighted: bool = True

    def correct(self, spectra: Array) -> tuple[Array, int]:
        """The corrected spectra, with NaN for any that hold none of the reference, and how many never settled."""
        corrected, unsettled, height = np.full_like(spectra, np.nan), 0, self.reference.max()
        for row, spectrum in enumerate(spectra.astype(float)):
            (pure, components, mixing), least = self._start, np.inf
            for _ in range(_ROUNDS):
                estimate, misfit = _fit(spectrum, pure, components)
                if not misfit < least:
                    break
                corrected[row], gain, least = estimate * height, least - misfit, misfit
                if gain < _SETTLED or (better := self._as_reference(estimate)) is None:
                    break
                pure = better
                try:
                    components, mixing = _turned(self._curves(pure), pure, mixing)
                except np.linalg.LinAlgError:  # an estimate of noise alone may give curves that are all alike
                    break
            else:
                unsettled += 1
        return corrected, unsettled

    @cached_property
    def _start(self) -> tuple[Array, Array, Array]:
        """The first round is the same for all spectra."""
        if (pure := self._as_reference(self._unit)) is None:
            raise ValueError("the reference has no bands")
        curves = self._curves(pure).astype(float)
        curves -= np.outer(curves @ pure, pure) / (pure @ pure)
        mixing, strength, components = np.linalg.svd(curves, full_matrices=False)
        count = int(np.searchsorted(np.cumsum(strength**2), _EXPLAINED * strength @ strength)) + 1
        return pure, components[:count], np.ascontiguousarray(mixing[:, :count].T, "f4")

    @cached_property
    def _unit(self) -> Array:
        return np.asarray(np.maximum(self.reference, 0) / max(self.reference.max(), 1e-300))

    @cached_property
    def _basic(self) -> tuple[Array, Array, Array]:
        """For a plain EMSC of degree 2: its terms, how they are fitted, and the weights that follow it."""
        terms = np.vstack([self._unit, additive_terms(self.axis, 2, None)])
        weights = np.ones(len(self.axis))
        for low, high in _SILENT if self.weighted else ():
            weights *= 1 - (np.tanh((self.axis - low) / _EDGE) - np.tanh((self.axis - high) / _EDGE)) / 2
        return terms, np.linalg.pinv(terms.T), weights

    def _as_reference(self, estimate: Array) -> Array | None:
        terms, fitting, weights = self._basic
        amounts = fitting @ estimate
        if not amounts[0] > 0:
            return None
        pure = np.maximum((estimate - amounts[1:] @ terms[1:]) / amounts[0] * weights, 0)
        return pure if pure.any() else None

    @cached_property
    def _even(self) -> Array:
        step = max(np.median(np.diff(self.axis)), np.ptp(self.axis) / (4 * len(self.axis)))
        count = round(np.ptp(self.axis) / step)
        return np.asarray(self.axis[0] + np.ptp(self.axis) / count * np.arange(-_PADDING, count + 1 + _PADDING))

    def _curves(self, pure: Array) -> Array:
        """(curve, channel): van de Hulst's extinction of each sphere, if it absorbs as `pure` does."""
        imaginary = np.interp(self._even, self.axis, pure) / np.maximum(self._even, self.axis[0] / 2)
        length = scipy.fft.next_fast_len(len(imaginary), real=True)
        waves = scipy.fft.rfft(np.r_[imaginary, np.linspace(imaginary[-1], imaginary[0], length - len(imaginary))])
        real = np.interp(self.axis, self._even, scipy.fft.irfft(1j * waves, length)[: len(imaginary)])
        loss = np.outer(_RESONANCES, pure).astype("f4")
        phase = (self.axis * (1 + np.outer(_RESONANCES, real))).astype("f4")
        # The sizes are quadratic in their number, so three exponentials give the waves of all ten.
        steps = np.array([_SIZES[0], np.diff(_SIZES)[0], np.diff(_SIZES, 2)[0]], "f4")[:, None, None]
        damping, turn = np.exp(-steps * loss), -steps * phase
        cosines, sines = ((damping * wave(turn)).reshape(3, -1) for wave in (np.cos, np.sin))
        return _extinctions(loss.ravel(), phase.ravel(), cosines, sines, _SIZES.astype("f4")).reshape(-1, len(pure))


def _turned(curves: Array, pure: Array, mixing: Array) -> tuple[Array, Array]:
    """One step of subspace iteration on the curves, less their part along `pure`."""
    along = (pure / np.linalg.norm(pure)).astype("f4")

    def components_of(mixing: Array) -> Array:
        rows = (mixing @ curves).astype(float)
        rows -= np.outer(rows @ along, along)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(rows @ rows.T)) @ rows)

    mixing = np.linalg.qr(curves @ components_of(mixing).astype("f4").T)[0].T
    return components_of(mixing), mixing


def _fit(spectrum: Array, pure: Array, components: Array) -> tuple[Array, float]:
    terms = np.vstack([pure, np.ones(len(pure)), components])
    amounts = np.linalg.solve(terms @ terms.T, terms @ spectrum)
    left = spectrum - amounts @ terms
    # The misfit is taken beside the spectrum's own height, so that its units do not matter.
    return pure + left / amounts[0], float(np.sqrt(left @ left / len(left)) / amounts[0]) if amounts[0] > 0 else np.inf


@kernel
def _extinctions(loss: Array, phase: Array, real: Array, imaginary: Array, sizes: Array) -> Array:
    """4 Re(1/2 + e/w + (e - 1)/w^2), where w = size (loss + i phase) and e = exp(-w).

    The first row of `real` and `imaginary` is e for the first size. Each row is multiplied by the next for the others.
    """
    out, one, two = np.empty((len(sizes), len(loss)), np.float32), np.float32(1), np.float32(2)
    (re, step_re, bend_re), (im, step_im, bend_im) = real, imaginary
    norm = one / (loss * loss + phase * phase)
    inverse_re, inverse_im = loss * norm, -phase * norm
    for k in range(len(sizes)):
        scale, row = one / sizes[k], out[k]
        for j in range(len(loss)):
            a, b = inverse_re[j] * scale, inverse_im[j] * scale
            row[j] = two + two * two * (re[j] * a - im[j] * b + (re[j] - one) * (a * a - b * b) - im[j] * two * a * b)
        _multiply(re, im, step_re, step_im)
        _multiply(step_re, step_im, bend_re, bend_im)
    return out


@kernel
def _multiply(re: Array, im: Array, by_re: Array, by_im: Array) -> None:
    for j in range(len(re)):
        re[j], im[j] = re[j] * by_re[j] - im[j] * by_im[j], re[j] * by_im[j] + im[j] * by_re[j]


def mie(spectra: Array, axis: Array, reference: Array, weights: bool = True) -> Array:
    """Take resonant Mie scattering out of the infrared absorbance of cells and tissue.

    Parameters
    ----------
    spectra : (..., channel)
        With no gaps, and no baseline removed.
    axis : (channel,)
        In 1/cm. It may be uneven.
    reference : (channel,)
        A like substance with no scattering, such as Matrigel.
    weights
        Whether 1,900 to 2,550 1/cm, and all above 3,700, are taken to have no bands.

    Returns
    -------
    corrected : (..., channel)
        On the scale of the reference. NaN for a spectrum that holds none of it.

    References
    ----------
    Solheim et al., Journal of Biophotonics 12 (2019), doi:10.1002/jbio.201800415.

    Examples
    --------
    >>> axis = np.linspace(1000, 3800, 700)
    >>> amide = np.exp(-(((axis - 1650) / 30) ** 2)) + 0.6 * np.exp(-(((axis - 1545) / 30) ** 2))
    >>> corrected = kernels.mie(0.5 * amide + 0.3 * np.sin(axis / 700), axis, amide)
    >>> bool(np.abs(corrected - amide).max() < 0.1)
    True
    """
    order = np.argsort(axis)
    model = MieModel(np.asarray(axis, float)[order], as_rows(reference, axis)[0, order].astype(float), weights)
    return model.correct(as_rows(spectra, axis)[:, order])[0][:, np.argsort(order)].reshape(np.shape(spectra))
