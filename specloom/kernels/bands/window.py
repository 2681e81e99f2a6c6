"""Fitting one window of many spectra, under a background of a given order.

The fit is plain least squares, as in other software, so that the numbers can be compared. Its errors are not those of
even noise: the variance of a channel is taken as that of the spectrum, plus a gain times the channel's excess of light.
One spectrum says little of the gain, so both parts are kept apart here, and `pooling.py` joins them.
"""

import math
from typing import NamedTuple

import numpy as np

from specloom.kernels.bands.least_squares import CENTRE, HEIGHT, LOG_WIDTH, ROUNDING, SHARE, Solver, make_solver, solve
from specloom.kernels.bands.search import Search, find_lines, make_search, weigh_boxes, whiteness
from specloom.kernels.jit import Array, inner, kernel
from specloom.kernels.linear import add_curves, analyse, dot, leave_residual, restrict

SHAPES = {"lorentzian": 1.0, "gaussian": 0.0, "voigt": 0.7}  # the Lorentzian share, or where it starts
QUANTITIES = ("position", "fwhm", "height", "area")
_LORENTZIAN_AREA, _GAUSSIAN_AREA = math.pi / 2, math.sqrt(math.pi / math.log(16))  # at unit height and width
_PADDING = 32  # channels; loops over a multiple of this have no slow tail
_FURTHER_CURVES = 2  # of the more flexible background, which a band must beat


class WindowFit(NamedTuple):
    """Lines are in the order in which they were found, and NaN where there are fewer."""

    values: Array  # (spectrum, quantity, line)
    share: Array  # (spectrum, line)
    even: Array  # (spectrum, quantity, line, line): covariances for each unit of the spectrum's variance
    shot: Array  # the same, for each unit of gain
    variance: Array  # (spectrum,): of the residual; NaN if too few channels are known
    freedom: Array
    whiteness: Array
    gain: Array  # (spectrum, 3): the spectrum's own estimate, its weight, and the most that its variance allows
    converged: Array


def empty_fit(spectra: int, lines: int) -> WindowFit:
    even, shot = np.full((2, spectra, len(QUANTITIES), lines, lines), np.nan)
    variance, freedom, white = np.full((3, spectra), np.nan)
    values, share = np.full((spectra, len(QUANTITIES), lines), np.nan), np.full((spectra, lines), np.nan)
    return WindowFit(
        values, share, even, shot, variance, freedom, white, np.zeros((spectra, 3)), np.ones(spectra, bool)
    )


def fewest_channels(lines: int, shape: str, order: int) -> int:
    return lines * (3 + (shape == "voigt")) + order + 3


def polynomials(axis: Array, order: int) -> Array:
    """Orthonormal rows, of rising degree."""
    x = 2 * (axis - axis[0]) / np.ptp(axis) - 1
    return np.linalg.qr(np.polynomial.legendre.legvander(x, order))[0].T


def fit_window(axis: Array, spectra: Array, ranges: Array, shape: str, order: int, benefit: float = 0.0) -> WindowFit:
    """Fit up to one line in each of the `ranges` (line, 2), which ascend. NaN in `spectra` is a gap."""
    middle, half, padding = (axis[0] + axis[-1]) / 2, np.ptp(axis) / 2, -len(axis) % _PADDING
    x = np.pad((axis - middle) / half, (0, padding)).astype("f4")
    curves = np.pad(polynomials(axis, order + _FURTHER_CURVES), [(0, 0), (0, padding)]).astype("f4", order="C")
    solver = make_solver(x, order + 1, len(ranges), 3 + (shape == "voigt"))
    solver.limits[2] = np.log(np.median(np.diff(axis)) / half)
    search = make_search(len(axis), (np.asarray(ranges, float) - middle) / half, SHAPES[shape], benefit)
    fit = empty_fit(len(spectra), len(ranges))
    _fit_all(np.ascontiguousarray(spectra, "f4"), curves, solver, search, half, fit)
    fit.values[:, 0] += middle
    return fit


def line_curves(axis: Array, values: Array, share: Array) -> Array:
    """(line, channel), from one spectrum's `values` and `share`; zero for a line that is absent."""
    position, fwhm, height, share = (column[:, None] for column in (*values[:3], share))
    squared = (2 * (axis - position) / fwhm) ** 2
    return np.nan_to_num(height * (share / (1 + squared) + (1 - share) * np.exp2(-np.minimum(squared, 60))))


@inner
def _note_gaps(spectrum: Array, curves: Array, restricted: Array, solver: Solver, search: Search) -> None:
    """Suit the solver and the search to the channels that a spectrum has, unless they are the last one's."""
    changes, known = False, solver.known
    for j in range(len(spectrum)):
        changes |= (abs(spectrum[j]) < np.float32(np.inf)) != (known[j] > np.float32(0))
    if not changes:
        return
    limits = solver.limits
    limits[0], limits[1], limits[3] = 1, -1, 0
    for j in range(len(spectrum)):
        known[j] = abs(spectrum[j]) < np.inf
        if known[j]:
            limits[0], limits[1], limits[3] = min(limits[0], solver.x[j]), solver.x[j], limits[3] + 1
    restrict(curves, known, restricted)
    for curve in range(solver.curves):
        for j in range(len(known)):
            solver.rows[1 + curve, j] = restricted[curve, j]
    weigh_boxes(search, solver)


@inner
def _load(spectrum: Array, solver: Solver, light: Array, amounts: Array) -> float:
    """Give the solver a spectrum less its background, at unit norm, and return that norm. `light` gets it whole."""
    known, data, size = solver.known, solver.data, np.float32(0)
    for j in range(len(spectrum)):
        data[j] = spectrum[j] if abs(spectrum[j]) < np.float32(np.inf) else np.float32(0)
    level = np.float32(dot(data, known) / solver.limits[3])
    for j in range(len(data)):
        data[j] = (data[j] - level) * known[j]
        size += abs(data[j])
    if not size > 1e-30:
        return 0.0
    scale = np.float32(1) / size  # the squares of users' numbers may not fit in single precision
    for j in range(len(data)):
        data[j] = light[j] = data[j] * scale
    background = solver.rows[1 : 1 + solver.curves]
    leave_residual(background, background, data, amounts[: solver.curves])
    norm = math.sqrt(dot(data, data))
    if norm < 1e-6:  # rounding alone
        return 0.0
    scale = np.float32(1 / norm)
    for j in range(len(data)):
        data[j] *= scale
        light[j] *= scale
    return norm * float(size)


@kernel
def _fit_all(spectra: Array, curves: Array, solver: Solver, search: Search, half: float, fit: WindowFit) -> None:
    most, restricted, amounts = len(search.ranges), np.zeros_like(curves), np.zeros(len(curves), np.float32)
    lines, light, spare = np.zeros((most, 4)), np.zeros_like(solver.x), np.zeros((2, len(solver.x)), np.float32)
    influence = np.zeros((most, len(QUANTITIES), len(solver.x)), np.float32)
    for row in range(len(spectra)):
        _note_gaps(spectra[row], curves, restricted, solver, search)
        if solver.limits[3] < solver.curves + solver.free + 2:
            continue
        norm = _load(spectra[row], solver, light, amounts)
        if not norm:
            continue
        analyse(restricted[solver.curves :], solver.data, amounts)
        smooth_misfit = max(1 - dot(amounts[:_FURTHER_CURVES], amounts[:_FURTHER_CURVES]), 0.0)
        count, misfit, fit.converged[row] = find_lines(search, solver, smooth_misfit, lines)
        fit.freedom[row] = solver.limits[3] - solver.curves - count * solver.free
        fit.variance[row] = (misfit + ROUNDING) * norm**2 / fit.freedom[row]
        fit.whiteness[row] = whiteness(solver.rows[0], misfit)
        if count:
            _influence(solver, lines, count, influence, spare[0], spare[1])
            _weigh_light(solver, light, spare[0], misfit / fit.freedom[row], norm, fit.gain[row])
            _report(lines, count, influence, light, half, norm, fit, row)


@inner
def _area_factor(share: float) -> float:
    return share * _LORENTZIAN_AREA + (1 - share) * _GAUSSIAN_AREA


@inner
def _influence(solver: Solver, lines: Array, count: int, influence: Array, left: Array, of_share: Array) -> None:
    """How each channel moves each line's centre, log width, log height and log area.

    `left` gets the share of each channel's noise that stays in the residual.
    """
    size, first, rows, channels = count * solver.free, 1 + solver.curves, solver.rows, len(left)
    for j in range(channels):
        left[j] = solver.known[j]
    for curve in range(1, first):
        for j in range(channels):
            left[j] -= rows[curve, j] * rows[curve, j]
    for a in range(size):
        amounts = solver.products[a, 1:first]
        for curve in range(solver.curves):
            amounts[curve] = -amounts[curve]
        add_curves(rows[1:first], amounts, rows[first + a])
    for k in range(count):
        own = influence[k]
        for unknown in range(solver.free):
            a, moved = k * solver.free + unknown, (own[2], own[0], own[1], of_share)[unknown]
            for b in range(size):
                solver.step[b] = a == b
            solve(solver, size, 0.0)
            for j in range(channels):
                moved[j] = 0
            add_curves(rows[first : first + size], solver.step, moved)
            for j in range(channels):
                left[j] -= moved[j] * rows[first + a, j]
        by_height = np.float32(1 / lines[k, HEIGHT])
        by_share = np.float32((solver.free == 4) * (_LORENTZIAN_AREA - _GAUSSIAN_AREA) / _area_factor(lines[k, SHARE]))
        for j in range(channels):
            own[2, j] *= by_height
        for j in range(channels):
            own[3, j] = own[2, j] + own[1, j] + by_share * of_share[j]


@inner
def _weigh_light(solver: Solver, light: Array, left: Array, variance: float, norm: float, gain: Array) -> None:
    """Turn `light` into the fitted light less its mean, and regress the squared residuals on that for the `gain`."""
    residual, known = solver.rows[0], solver.known
    for j in range(len(light)):
        light[j] -= residual[j]
    mean, products, squares = np.float32(dot(light, left) / dot(known, left)), np.float32(0), np.float32(0)
    for j in range(len(light)):
        light[j] = (light[j] - mean) * known[j]
        products += light[j] * residual[j] * residual[j]
        squares += light[j] * light[j] * left[j]
    darkest = np.float32(0)
    for j in range(len(light)):
        darkest = min(darkest, light[j])
    gain[0], gain[1], gain[2] = norm * products / squares, squares, norm * variance / -darkest


@inner
def _report(
    lines: Array, count: int, influence: Array, light: Array, half: float, norm: float, fit: WindowFit, row: int
) -> None:
    values = fit.values[row]
    for k in range(count):
        fwhm, height = half * math.exp(lines[k, LOG_WIDTH]), norm * lines[k, HEIGHT]
        values[0, k], values[1, k], values[2, k] = half * lines[k, CENTRE], fwhm, height
        values[3, k], fit.share[row, k] = height * fwhm * _area_factor(lines[k, SHARE]), lines[k, SHARE]
        for other in range(k + 1):
            for quantity in range(len(QUANTITIES)):
                one, two, even, shot = influence[k, quantity], influence[other, quantity], np.float32(0), np.float32(0)
                for j in range(len(light)):
                    even += one[j] * two[j]
                    shot += one[j] * two[j] * light[j]
                units = values[quantity, k] * values[quantity, other] if quantity else half**2
                fit.even[row, quantity, k, other] = fit.even[row, quantity, other, k] = units * even / norm**2
                fit.shot[row, quantity, k, other] = fit.shot[row, quantity, other, k] = units * shot / norm
