"""Baselines by reweighted Whittaker smoothing: AsLS, airPLS and arPLS.

Each pass solves (W + smoothness D'D) z = W y, with D the second difference. That solve is serial along the
spectrum, so several spectra run side by side in vector lanes; a lane that finishes takes the next spectrum.
Weights and stopping rules are those of pybaselines. Every function takes (spectrum, channel), and returns the
baselines and whether each converged.
"""

import numpy as np

from specloom.kernels.cleaning.polynomial import as_float_rows
from specloom.kernels.jit import Array, kernel

_LANES = 16
_ASLS, _AIRPLS, _ARPLS = range(3)


def asls(
    spectra: Array, smoothness: float = 1e6, asymmetry: float = 0.01, tolerance: float = 1e-3, max_iterations: int = 50
) -> tuple[Array, Array]:
    """Fit baselines by asymmetric least squares (AsLS).

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    smoothness
        The weight of the penalty on curvature, lambda.
    asymmetry
        The weight of points above the baseline, p.
    tolerance, max_iterations
        When to stop, as in pybaselines.

    Returns
    -------
    baselines : (spectrum, channel)
        To be subtracted from the spectra.
    converged : (spectrum,)
        False where the fit stopped at `max_iterations`.

    References
    ----------
    Eilers, Analytical Chemistry 75 (2003) 3631.

    Examples
    --------
    >>> axis = np.linspace(0, 1, 400)
    >>> spectrum = 5 + 2 * axis + 10 * np.exp(-(((axis - 0.5) / 0.01) ** 2)) + 0.01 * np.sin(900 * axis)
    >>> baselines, converged = kernels.asls(spectrum[None])
    >>> round(float((spectrum - baselines[0]).max()))
    10
    """
    return _reweight(*_system(spectra, smoothness), _ASLS, float(asymmetry), tolerance, max_iterations)


def airpls(
    spectra: Array, smoothness: float = 1e6, tolerance: float = 1e-3, max_iterations: int = 50
) -> tuple[Array, Array]:
    """Fit baselines by adaptive iteratively reweighted penalised least squares (airPLS).

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    smoothness
        The weight of the penalty on curvature, lambda.
    tolerance, max_iterations
        When to stop, as in pybaselines.

    Returns
    -------
    baselines : (spectrum, channel)
        To be subtracted from the spectra.
    converged : (spectrum,)
        False where the fit stopped at `max_iterations`.

    References
    ----------
    Zhang et al., Analyst 135 (2010) 1138.

    Examples
    --------
    >>> axis = np.linspace(0, 1, 400)
    >>> spectrum = 5 + 2 * axis + 10 * np.exp(-(((axis - 0.5) / 0.01) ** 2)) + 0.01 * np.sin(900 * axis)
    >>> baselines, converged = kernels.airpls(spectrum[None])
    >>> round(float((spectrum - baselines[0]).max()))
    10
    """
    return _reweight(*_system(spectra, smoothness), _AIRPLS, 0.0, tolerance, max_iterations)


def arpls(
    spectra: Array, smoothness: float = 1e5, tolerance: float = 1e-3, max_iterations: int = 50
) -> tuple[Array, Array]:
    """Fit baselines by asymmetrically reweighted penalised least squares (arPLS).

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    smoothness
        The weight of the penalty on curvature, lambda.
    tolerance, max_iterations
        When to stop, as in pybaselines.

    Returns
    -------
    baselines : (spectrum, channel)
        To be subtracted from the spectra.
    converged : (spectrum,)
        False where the fit stopped at `max_iterations`.

    References
    ----------
    Baek et al., Analyst 140 (2015) 250.

    Examples
    --------
    >>> axis = np.linspace(0, 1, 400)
    >>> spectrum = 5 + 2 * axis + 10 * np.exp(-(((axis - 0.5) / 0.01) ** 2)) + 0.01 * np.sin(900 * axis)
    >>> baselines, converged = kernels.arpls(spectrum[None])
    >>> round(float((spectrum - baselines[0]).max()))
    10
    """
    return _reweight(*_system(spectra, smoothness), _ARPLS, 0.0, tolerance, max_iterations)


def _system(spectra: Array, smoothness: float) -> tuple[Array, Array]:
    """The spectra as rows, and the main and two upper diagonals of the penalty."""
    spectra = as_float_rows(spectra)
    channels = spectra.shape[1]
    if channels < 4:
        raise ValueError(f"a Whittaker baseline needs at least 4 channels, not {channels}")
    stencils = ([1, 4, 1], [-2, -2, 0], [1, 0, 0])
    return spectra, smoothness * np.stack([np.convolve(np.ones(channels - 2), stencil) for stencil in stencils])


@kernel
def _smooth(values: Array, weights: Array, bands: Array, near: Array, far: Array, smooth: Array) -> None:
    """A pentadiagonal LDL' solve in every lane. `smooth` has two spare rows of zeros at its end."""
    channels = len(values)
    carry = np.zeros((5, _LANES))  # what earlier rows take from this row and the next
    for j in range(channels):
        main, first, second = bands[0, j], bands[1, j], bands[2, j]
        for lane in range(_LANES):
            inverse = 1 / (weights[j, lane] + main - carry[0, lane])
            coupling = first - carry[1, lane]
            forward = weights[j, lane] * values[j, lane] - carry[3, lane]
            one, two = coupling * inverse, second * inverse
            carry[0, lane] = carry[2, lane] + one * coupling
            carry[1, lane] = one * second
            carry[2, lane] = two * second
            carry[3, lane] = carry[4, lane] + one * forward
            carry[4, lane] = two * forward
            near[j, lane], far[j, lane], smooth[j, lane] = one, two, forward * inverse
    for j in range(channels - 1, -1, -1):
        row, next_row, row_after = smooth[j], smooth[j + 1], smooth[j + 2]
        for lane in range(_LANES):
            row[lane] -= near[j, lane] * next_row[lane] + far[j, lane] * row_after[lane]


@kernel
def _below_curve(values: Array, smooth: Array) -> Array:
    """For each lane: the count, sum and sum of squares of the negative residuals, and the sum of |y|."""
    sums = np.zeros((4, _LANES))
    for j in range(len(values)):
        for lane in range(_LANES):
            residual = values[j, lane] - smooth[j, lane]
            below = residual if residual < 0 else 0.0
            sums[0, lane] += 1.0 if residual < 0 else 0.0
            sums[1, lane] += below
            sums[2, lane] += below * below
            sums[3, lane] += abs(values[j, lane])
    return sums


@kernel
def _update(values: Array, smooth: Array, weights: Array, method: int, asymmetry: float, passes: Array) -> Array:
    """Set the next weights, and return each lane's measure of change (0 if it cannot go on)."""
    sums = _below_curve(values, smooth)
    slope, offset = np.empty(_LANES), np.empty(_LANES)
    for lane in range(_LANES):
        count, total = sums[0, lane], sums[1, lane]
        deviation = np.sqrt(max(sums[2, lane] - total**2 / count, 0.0) / (count - 1)) + 1e-300
        slope[lane] = min(passes[lane], 50) / total if method == _AIRPLS else 2 / deviation
        offset[lane] = 2 * deviation - total / count
    moved, size, fresh = np.zeros(_LANES), np.zeros(_LANES), np.empty(_LANES)
    for j in range(len(values)):
        if method == _ASLS:
            for lane in range(_LANES):
                fresh[lane] = asymmetry if values[j, lane] > smooth[j, lane] else 1 - asymmetry
        elif method == _AIRPLS:
            for lane in range(_LANES):
                residual = values[j, lane] - smooth[j, lane]
                fresh[lane] = _exp(slope[lane] * residual) if residual < 0 else 0.0
        else:
            for lane in range(_LANES):
                fresh[lane] = 1 / (1 + _exp(slope[lane] * (values[j, lane] - smooth[j, lane] - offset[lane])))
        for lane in range(_LANES):
            moved[lane] += (fresh[lane] - weights[j, lane]) ** 2
            size[lane] += weights[j, lane] ** 2
            weights[j, lane] = fresh[lane]
    for lane in range(_LANES):
        moved[lane] = -sums[1, lane] / sums[3, lane] if method == _AIRPLS else np.sqrt(moved[lane] / size[lane])
        if method != _ASLS and sums[0, lane] < 2:
            moved[lane] = 0
    return moved


@kernel
def _exp(x: float) -> float:
    """exp(x) for |x| <= 60, to about 1e-11, in arithmetic that vectorises; libm's does not."""
    x = x if x < 60.0 else 60.0
    x = (x if x > -60.0 else -60.0) / 1024
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040))))))
    for _ in range(10):
        value *= value
    return value


@kernel
def _reweight(
    spectra: Array, bands: Array, method: int, asymmetry: float, tolerance: float, max_iterations: int
) -> tuple[Array, Array]:
    count, channels = spectra.shape
    baselines, converged = np.empty_like(spectra), np.zeros(count, np.bool_)
    values, weights = np.zeros((channels, _LANES)), np.ones((channels, _LANES))
    near, far, smooth = np.empty_like(values), np.empty_like(values), np.zeros((channels + 2, _LANES))
    owner, passes = np.full(_LANES, -1), np.zeros(_LANES, np.int64)
    started = finished = 0
    while finished < count:
        for lane in range(_LANES):
            if owner[lane] < 0 and started < count:
                for j in range(channels):
                    values[j, lane], weights[j, lane] = spectra[started, j], 1.0
                owner[lane], passes[lane] = started, 0
                started += 1
            passes[lane] += 1
        _smooth(values, weights, bands, near, far, smooth)
        change = _update(values, smooth, weights, method, asymmetry, passes)
        for lane in range(_LANES):
            row = owner[lane]
            if row >= 0 and (change[lane] < tolerance or passes[lane] > max_iterations):
                for j in range(channels):
                    baselines[row, j] = smooth[j, lane]
                converged[row], owner[lane] = change[lane] < tolerance, -1
                finished += 1
    return baselines, converged
