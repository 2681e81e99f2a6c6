"""The linear baseline: project smooth curves out of the data, and give component spectra their share back.

Projection keeps a mixture a mixture, which no per-spectrum fit does. It also takes the smooth part of the
Raman bands, so `restore_spectra` works out what that was.
"""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import add_curves, analyse

_MOST_BINS = 512  # restoring needs band shapes, not every channel
_WIDEST_LINE = 1 / 70  # half width, as a share of the axis; wider lines would pass for baseline
_ROUNDS = 25


def spline_basis(axis: Array, count: int = 10) -> Array:
    """Orthonormal rows that span `count` cubic B-splines with even knots on `axis`."""
    axis = np.asarray(axis, float)
    position = (axis - axis.min()) / np.ptp(axis) * (count - 3)
    distance = np.abs(position - np.arange(-1, count - 1)[:, None])
    splines = np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3
    _, strength, rows = np.linalg.svd(splines, full_matrices=False)
    return rows[strength > 1e-8 * strength[0]]  # a gap in the axis can leave a spline with no channels


def project_out(spectra: Array, basis: Array) -> float:
    """Remove from each row of `spectra` its part along the orthonormal rows of `basis`, in place.

    Returns the sum of squares removed.
    """
    return _project_out(spectra, np.ascontiguousarray(basis, spectra.dtype))


@kernel
def _project_out(spectra: Array, basis: Array) -> float:
    smooth, amounts = np.empty(spectra.shape[1], spectra.dtype), np.empty(len(basis))
    removed = 0.0
    for row in range(len(spectra)):
        spectrum = spectra[row]
        analyse(basis, spectrum, amounts)
        smooth.fill(0)
        add_curves(basis, amounts, smooth)
        for j in range(len(smooth)):
            spectrum[j] -= smooth[j]
        for amount in amounts:
            removed += amount**2
    return removed


def restore_spectra(projected: Array, basis: Array) -> Array:
    """Add to each row of `projected` the curve from `basis` that makes it most like a Raman spectrum.

    The row is fitted, within the projected space, by a sparse non-negative sum of Lorentzian and Gaussian
    lines. The smooth part of that sum is what projection took away; unlike a lower envelope, it includes the
    lines' wings. Nothing but that curve is added, so the bands are still the measured ones.
    """
    channels = projected.shape[1]
    starts = np.arange(0, channels, -(-channels // _MOST_BINS))

    def binned(rows: Array) -> Array:
        return np.add.reduceat(rows, starts, axis=-1) / np.diff(starts, append=channels)

    coarse_basis = binned(basis)
    frame = np.linalg.qr(coarse_basis.T)[0].T
    lines, widths = _line_shapes(len(starts))
    projected_lines = lines.copy()
    project_out(projected_lines, frame)
    restored = np.array(projected, float)
    for spectrum in restored:
        coarse = binned(spectrum)
        target = coarse - (frame @ coarse) @ frame
        size = np.linalg.norm(target)
        if size == 0:
            continue
        target /= size
        # A price on each line keeps noise from being fitted as a pedestal of small ones.
        noise = 1.4826 * np.median(np.abs(np.diff(target, 4))) / np.sqrt(70)
        price = max(3e-5 * np.sqrt(len(starts)), 1.5 * noise) * (100 * widths) ** 0.3
        chosen, heights = _sparse_fit(projected_lines, target, price)
        spectrum += np.linalg.lstsq(coarse_basis.T, size * heights @ lines[chosen] - coarse)[0] @ basis
    return restored


def _line_shapes(channels: int) -> tuple[Array, Array]:
    """Lines of unit height at every position and width, and each one's half width as a share of the axis."""
    position = np.arange(channels, dtype=np.float32)
    widest = max(channels * _WIDEST_LINE, 2)
    lines, widths = [], []
    for width in np.geomspace(0.8, widest, int(np.log(widest) / np.log(1.35)) + 3).tolist():
        squared = ((position - np.arange(0, channels, width / 2, dtype=np.float32)[:, None]) / width) ** 2
        lines += [1 / (1 + squared), np.exp2(-np.minimum(squared, 40))]
        widths.append(np.full(2 * len(squared), width / channels))
    return np.vstack(lines), np.concatenate(widths)


def _sparse_fit(atoms: Array, target: Array, price: Array) -> tuple[Array, Array]:
    """Non-negative least squares with a price on each weight, on a working set that grows by rounds."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    norms = np.sqrt(np.einsum("ij,ij->i", atoms, atoms))
    chosen, weights = np.zeros(0, int), np.zeros(0)
    for _ in range(_ROUNDS):
        gain = (atoms @ (target - weights @ atoms[chosen]).astype(atoms.dtype) - price) / norms
        padded = np.pad(gain, 1, constant_values=-np.inf)
        best = np.flatnonzero((gain > padded[2:]) & (gain >= padded[:-2]) & (gain > 2e-5))
        if not len(best):
            break
        chosen = np.union1d(chosen, best[np.argsort(-gain[best])[:60]])
        active = atoms[chosen].astype(float)
        gram = active @ active.T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-6
        factor = np.linalg.cholesky(gram)
        right = solve_triangular(factor, active @ target - price[chosen], lower=True)
        weights = nnls(factor.T, right, maxiter=50 * len(chosen))[0]
        chosen, weights = chosen[weights > 0], weights[weights > 0]
    return chosen, weights
