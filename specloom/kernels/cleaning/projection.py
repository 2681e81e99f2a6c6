"""The linear baseline: project smooth curves out of the data, and give component spectra their share back.

Projection keeps a mixture a mixture, which no per-spectrum fit does. It also takes the smooth part of the
Raman bands, so `restore_spectra` works out what that was.
"""

from functools import partial

import numpy as np
import scipy

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import aligned, leave_residuals
from specloom.kernels.white_noise import noise_deviation

_MOST_BINS = 512  # restoring needs band shapes, not every channel
_NARROWEST_LINE = 0.8  # half width, in bins
_WIDEST_LINE = 1 / 70  # half width, as a share of the axis; wider lines would pass for baseline
_ROUNDS, _NEW_LINES = 25, 60  # tried in each round. With 40, the fits of crowded spectra end too early
_DIP = 8.0  # times the price of a line. Without dips, the floor would be lifted all round any flaw that points down


def spline_basis(axis: Array, count: int = 10) -> Array:
    """Make orthonormal curves that span cubic B-splines with even knots.

    Parameters
    ----------
    axis : (channel,)
        The spectral axis.
    count
        The number of splines.

    Returns
    -------
    basis : (curve, channel)
        Fewer than `count` curves if a gap in the axis leaves a spline with no channels.

    Examples
    --------
    >>> basis = kernels.spline_basis(np.linspace(200, 1800, 500))
    >>> np.allclose(basis @ basis.T, np.eye(10))
    True
    """
    axis = np.asarray(axis, float)
    position = (axis - axis.min()) / np.ptp(axis) * (count - 3)
    distance = np.abs(position - np.arange(-1, count - 1)[:, None])
    splines = np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3
    _, strength, rows = np.linalg.svd(splines, full_matrices=False)
    return rows[strength > 1e-8 * strength[0]]  # a gap in the axis can leave a spline with no channels


def project_out(spectra: Array, basis: Array) -> float:
    """Subtract from each spectrum its least-squares fit by smooth curves, in place.

    This baseline is linear, so a mixture of spectra stays the same mixture.

    Parameters
    ----------
    spectra : (spectrum, channel)
        Floats, which are overwritten.
    basis : (curve, channel)
        Orthonormal curves, from `polynomial_basis` or `spline_basis`.

    Returns
    -------
    float
        The sum of squares that was removed.

    Examples
    --------
    >>> axis = np.linspace(200, 1800, 500)
    >>> sloping = np.array([3 + 0.01 * axis])
    >>> removed = kernels.project_out(sloping, kernels.spline_basis(axis))
    >>> np.allclose(sloping, 0)
    True
    """
    return float(np.sum(np.square(take_out(spectra, basis), dtype=float)))


def take_out(spectra: Array, basis: Array) -> Array:
    """As `project_out`, but returns how much (spectrum, curve) of each curve was removed."""
    if basis.shape[1:] != spectra.shape[1:]:  # the kernel checks no bounds
        raise ValueError(f"the spectra have the shape {spectra.shape}, and the basis {basis.shape}")
    return _project_out(spectra, aligned(basis, spectra.dtype))


@kernel
def _project_out(spectra: Array, basis: Array) -> Array:
    # Not BLAS: its rounding depends on a row's place in the matrix, and so on how many spectra came together.
    amounts = np.empty((len(spectra), len(basis)), spectra.dtype)
    leave_residuals(basis, spectra, amounts)
    return amounts


def restore_spectra(projected: Array, basis: Array) -> Array:
    """Give projected Raman spectra back the smooth part of their bands.

    Each is fitted, within the projected space, by a sparse non-negative sum of Lorentzian and Gaussian lines. The
    smooth part of that sum is what projection took away; unlike a lower envelope, it includes the lines' wings.
    Nothing but that curve is added, so the bands are still the measured ones.

    Parameters
    ----------
    projected : (spectrum, channel)
        Spectra with little noise, after `project_out`.
    basis : (curve, channel)
        The curves that were projected out.

    Returns
    -------
    spectra : (spectrum, channel)
        With their floor at zero.

    Examples
    --------
    >>> axis = np.linspace(200, 1800, 500)
    >>> band, basis = 1 / (1 + ((axis - 1000) / 10) ** 2), kernels.spline_basis(axis)
    >>> projected = np.array([band + 5])
    >>> removed = kernels.project_out(projected, basis)
    >>> np.allclose(kernels.restore_spectra(projected, basis), band, atol=0.01)
    True
    """
    channels = projected.shape[1]
    starts = np.arange(0, channels, -(-channels // _MOST_BINS))

    def binned(rows: Array) -> Array:
        return np.add.reduceat(rows, starts, axis=-1) / np.diff(starts, append=channels)

    coarse_basis = binned(basis)
    frame = np.linalg.qr(coarse_basis.T)[0].T
    lines, widths = _line_shapes(len(starts))
    coarse = binned(np.asarray(projected, float))
    targets = coarse - (coarse @ frame.T) @ frame
    sizes, targets = np.linalg.norm(targets, axis=1), unit_rows(targets)
    # A price on each line keeps noise from being fitted as a pedestal of small ones.
    noise = noise_deviation(targets, 4)
    prices = np.outer(np.maximum(3e-5 * np.sqrt(len(starts)), 1.5 * noise), (100 * widths) ** 0.3)
    fitted = sizes[:, None] * np.array([w[w != 0] @ lines[w != 0] for w in _sparse_fits(lines, frame, targets, prices)])
    return projected + np.linalg.lstsq(coarse_basis.T, (fitted - coarse).T)[0].T @ basis


def _line_shapes(channels: int) -> tuple[Array, Array]:
    """Lines of unit height at every position and width, and each one's half width as a share of the axis."""
    position = np.arange(channels, dtype=np.float32)
    widest = max(channels * _WIDEST_LINE, 2)
    widths = np.geomspace(_NARROWEST_LINE, widest, int(np.log(widest) / np.log(1.35)) + 3).tolist()
    centres = [np.arange(0, channels, width / 2, dtype=np.float32) for width in widths]
    counts = 2 * np.array([len(own) for own in centres])
    lines = np.empty((counts.sum() + channels, channels), np.float32)  # filled in place, since fresh memory is the cost
    lines[-channels:] = np.eye(channels)  # a line within one bin would otherwise be fitted with dips, on a pedestal
    for width, own, both in zip(widths, centres, np.split(lines, np.cumsum(counts))):
        lorentzians, gaussians = np.split(both, 2)
        squared = np.subtract(position, own[:, None], out=lorentzians)
        np.square(np.divide(squared, width, out=squared), out=squared)
        np.exp2(np.negative(np.minimum(squared, 40, out=gaussians), out=gaussians), out=gaussians)
        np.reciprocal(np.add(squared, 1, out=squared), out=lorentzians)
    return lines, np.repeat([*widths, _NARROWEST_LINE], [*counts, channels]) / channels


def _sparse_fits(atoms: Array, frame: Array, targets: Array, prices: Array) -> Array:
    """Non-negative least squares with a price on each weight, on working sets that grow by rounds.

    The atoms count without their part along `frame`, of which the targets have none. All targets take a round
    together, since going through the atoms is the cost.
    """
    weights, residuals, growing = np.zeros(prices.shape), targets.copy(), np.arange(len(targets))
    for _ in range(_ROUNDS):
        overlaps = _overlaps(residuals[growing].astype(atoms.dtype), atoms)
        gains = np.maximum(overlaps - prices[growing], -overlaps - _DIP * prices[growing])
        padded = np.pad(gains, [(0, 0), (1, 1)], constant_values=-np.inf)
        promising = (gains > padded[:, 2:]) & (gains >= padded[:, :-2]) & (gains > 2e-5)
        for k, overlap, gain, best in zip(growing, overlaps, gains, map(np.flatnonzero, promising)):
            if len(best):
                chosen = np.union1d(np.flatnonzero(weights[k]), best[np.argsort(-gain[best])[:_NEW_LINES]])
                active = atoms[chosen].astype(float)
                active -= (active @ frame.T) @ frame
                is_used = weights[k, chosen] != 0
                signs = np.sign(np.where(is_used, weights[k, chosen], overlap[chosen]))
                price = prices[k, chosen] * np.where(signs < 0, _DIP, 1)
                weights[k, chosen] = signs * _priced_fit(active * signs[:, None], targets[k], price, is_used)
                residuals[k] = targets[k] - weights[k, chosen] @ active
        growing = growing[promising.any(axis=1)]
        if not len(growing):
            break
    return weights


def _overlaps(rows: Array, atoms: Array) -> Array:
    """`rows @ atoms.T`, by parts that stay in the cache. For so few rows, one product would spend its time packing."""
    parts = (atoms[start : start + 128] for start in range(0, len(atoms), 128))
    return np.hstack([np.matmul(part, rows[..., None])[..., 0] for part in parts])


def _priced_fit(atoms: Array, target: Array, prices: Array, is_free: Array) -> Array:
    """SciPy's solver always starts from zero. So the weights that are likely to stay positive are left free of their
    bound, and it solves only for the others. Any that then fall below zero get their bound back.
    """
    gram, pull, weights = atoms @ atoms.T, atoms @ target - prices, np.zeros(len(atoms))
    gram[np.diag_indices_from(gram)] *= 1 + 1e-6
    solve = partial(scipy.linalg.solve_triangular, check_finite=False)
    while True:
        order, free = np.argsort(~is_free, kind="stable"), int(is_free.sum())
        upper = np.linalg.cholesky(gram[order][:, order]).T
        right = solve(upper, pull[order], trans="T")
        if free < len(order):
            weights[order[free:]] = scipy.optimize.nnls(upper[free:, free:], right[free:], maxiter=50 * len(order))[0]
        weights[order[:free]] = solve(upper[:free, :free], right[:free] - upper[:free, free:] @ weights[order[free:]])
        if not (weights < 0).any():
            return weights
        is_free = is_free & (weights > 0)
