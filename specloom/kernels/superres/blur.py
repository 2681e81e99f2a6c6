"""The microscope as a linear operator, from a fine map with a margin to the measured pixels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from specloom.kernels.jit import Array, kernel

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


@dataclass(frozen=True)
class Blur:
    """A PSF on the fine grid, as a sum of separable terms.

    measured[i, j] = sum over term, a, b of rows[term, a] * columns[term, b] * fine[upsample*i + a, upsample*j + b]
    """

    rows: Array
    columns: Array
    upsample: int

    @property
    def margin(self) -> tuple[int, int]:
        """Measured pixels, on each side, from which light comes into the field."""
        return (self.rows.shape[1] // self.upsample - 1) // 2, (self.columns.shape[1] // self.upsample - 1) // 2

    def fine_shape(self, shape: tuple[int, ...]) -> tuple[int, int]:
        return (shape[0] + 2 * self.margin[0]) * self.upsample, (shape[1] + 2 * self.margin[1]) * self.upsample

    def crop(self, fine: Array) -> Array:
        """`fine` without its margin."""
        top, left = (size * self.upsample for size in self.margin)
        return fine[top : fine.shape[0] - top, left : fine.shape[1] - left]

    def forward(self, fine: Array) -> Array:
        return forward_transposed(np.ascontiguousarray(fine, float), self.rows, self.columns, self.upsample).T

    def adjoint(self, measured: Array) -> Array:
        fine = np.empty(self.fine_shape(measured.shape))
        adjoint_transposed(np.ascontiguousarray(measured.T, float), self.rows, self.columns, self.upsample, fine)
        return fine

    def matrices(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The operator along y and along x, each (term, measured, fine)."""

        def along(taps: Array, size: int, fine: int) -> Array:
            matrix = np.zeros((len(taps), size, fine))
            for i in range(size):
                matrix[:, i, i * self.upsample : i * self.upsample + taps.shape[1]] = taps
            return matrix

        fine = self.fine_shape(shape)
        return along(self.rows, shape[0], fine[0]), along(self.columns, shape[1], fine[1])


def gaussian_blur(fwhm: tuple[float, float], upsample: int = 2) -> Blur:
    """Describe a Gaussian point spread function.

    Parameters
    ----------
    fwhm
        Its full width at half maximum (y, x), in measured pixels.
    upsample
        How many times finer the restored map is to be.

    Returns
    -------
    Blur
        The operator, for `ipls`. Its `forward` blurs a fine map.

    Examples
    --------
    >>> blur = kernels.gaussian_blur((3, 3))
    >>> np.allclose(blur.forward(np.ones(blur.fine_shape((8, 8)))), 1)
    True
    """

    def taps(width: float) -> Array:
        # 0.04% of the light lies beyond 1.5 FWHM. Cutting there would spoil the low rank of a wide PSF.
        margin = int(np.ceil((1.5 if width < 8 else 2) * width - 0.5))
        edges = np.linspace(-margin - 0.5, margin + 0.5, (2 * margin + 1) * upsample + 1)
        light = np.diff(erf(edges * FWHM_PER_SIGMA / (width * np.sqrt(2))))
        return light[None] / light.sum()

    return Blur(taps(fwhm[0]), taps(fwhm[1]), upsample)


def measured_blur(psf: Array, upsample: int = 2, spacing: tuple[float, float] = (1.0, 1.0)) -> Blur:
    """Describe a measured point spread function.

    Parameters
    ----------
    psf : (y, x)
        The image of a point that lies at the centre of the array.
    upsample
        How many times finer the restored map is to be.
    spacing
        The step (y, x) of that image, in measured pixels.

    Returns
    -------
    Blur
        The operator, for `ipls`. Its `forward` blurs a fine map.

    Examples
    --------
    >>> profile = np.exp(-np.arange(-4, 5) ** 2 / 4)
    >>> kernels.measured_blur(np.outer(profile, profile)).margin
    (4, 4)
    """
    from scipy.interpolate import CubicSpline

    left, strength, right = np.linalg.svd(np.asarray(psf, float), full_matrices=False)
    terms = int(np.sum(strength > 1e-3 * strength[0]))

    def taps(profiles: Array, step: float) -> Array:
        size = profiles.shape[1]
        margin = int(np.ceil((size - 1) / 2 * step - 1e-9))
        offsets = (np.arange((2 * margin + 1) * upsample) + 0.5) / upsample - margin - 0.5
        curve = CubicSpline((np.arange(-1, size + 1) - (size - 1) / 2) * step, np.pad(profiles, ((0, 0), (1, 1))), 1)
        return np.ascontiguousarray(np.nan_to_num(curve(-offsets, extrapolate=False)))

    rows, columns = taps((left * strength).T[:terms], spacing[0]), taps(right[:terms], spacing[1])
    return Blur(rows / (rows.sum(axis=1) @ columns.sum(axis=1)), columns, upsample)


# Both directions filter whole rows at a time, which vectorises, and so hold the measured map transposed.


@kernel
def _gather_rows(source: Array, taps: Array, step: int, out: Array) -> None:
    for i in range(len(out)):
        row = out[i]
        for a in range(len(taps)):
            weight, line = taps[a], source[i * step + a]
            for j in range(len(row)):
                row[j] += weight * line[j]


@kernel
def _spread_rows(source: Array, taps: Array, step: int, out: Array) -> None:
    for f in range(len(out)):
        row = out[f]
        for i in range(max((f - len(taps)) // step + 1, 0), min(f // step + 1, len(source))):
            weight, line = taps[f - i * step], source[i]
            for j in range(len(row)):
                row[j] += weight * line[j]


@kernel
def _transposed(source: Array) -> Array:
    out = np.empty((source.shape[1], source.shape[0]), source.dtype)
    for start in range(0, len(source), 16):
        for j in range(source.shape[1]):
            for i in range(start, min(start + 16, len(source))):
                out[j, np.uintp(i)] = source[np.uintp(i), j]
    return out


@kernel
def forward_transposed(fine: Array, rows: Array, columns: Array, upsample: int) -> Array:
    height, width = (len(fine) - rows.shape[1]) // upsample + 1, (fine.shape[1] - columns.shape[1]) // upsample + 1
    measured = np.zeros((width, height), fine.dtype)
    for term in range(len(rows)):
        half = np.zeros((height, fine.shape[1]), fine.dtype)
        _gather_rows(fine, rows[term], upsample, half)
        _gather_rows(_transposed(half), columns[term], upsample, measured)
    return measured


@kernel
def adjoint_transposed(measured: Array, rows: Array, columns: Array, upsample: int, fine: Array) -> None:
    fine.fill(0)
    for term in range(len(rows)):
        half = np.zeros((fine.shape[1], measured.shape[1]), fine.dtype)
        _spread_rows(measured, columns[term], upsample, half)
        _spread_rows(_transposed(half), rows[term], upsample, fine)
