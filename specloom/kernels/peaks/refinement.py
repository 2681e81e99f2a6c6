"""Refining peaks off the grid: each spectrum's positions and heights in turn, and the widths that they share.

A peak is  height * (share * Lorentzian + (1 - share) * Gaussian)  of one full width. The background is a
combination of orthonormal curves, so it is eliminated by projection and never appears as an unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from specloom.kernels.jit import Array, inner, kernel
from specloom.kernels.linear import leave_residual, solve_positive

_LN2 = math.log(2)


class Peaks(NamedTuple):
    position: Array  # (spectrum, peak)
    height: Array
    variance: Array  # of the position with all else held, over the noise variance
    fwhm: Array  # (peak,)
    lorentzian: Array
    stiffness: Array  # the price of a squared step between neighbours


class Problem(NamedTuple):
    axis: Array
    data: Array  # (spectrum, channel), with the background projected out
    background: Array
    usable: Array
    columns: int  # spectra in a row of the map; all of them for a series


class _Work(NamedTuple):
    slopes: Array  # (4 peak, channel): by position, height, log width and Lorentzian share
    windows: Array
    residual: Array
    overlaps: Array
    amounts: Array
    normal: Array
    gradient: Array
    matrix: Array
    step: Array
    trial: Array
    pull: Array


@kernel
def _make_work(peaks: int, channels: int, curves: int) -> _Work:
    size = 4 * peaks
    return _Work(
        np.zeros((size, channels)),
        np.zeros((peaks, 2), np.int64),
        np.empty(channels),
        np.empty((size, curves)),
        np.empty(curves),
        np.empty((size, size)),
        np.empty(size),
        np.empty((size, size)),
        np.empty(size),
        np.empty((2, peaks)),
        np.empty((2, peaks)),
    )


@inner
def _first_above(axis: Array, value: float) -> int:
    low, high = 0, len(axis)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if axis[middle] < value else (low, middle)
    return low


@inner
def _evaluate(problem: Problem, row: int, position: Array, height: Array, peaks: Peaks, work: _Work) -> float:
    """Fill in the residual and the slopes, and return the sum of squares."""
    axis, count, residual = problem.axis, len(position), work.residual
    for j in range(len(axis)):
        residual[j] = problem.data[row, j]
    for k in range(count):
        share, scale, centre, tall = peaks.lorentzian[k], 2 / peaks.fwhm[k], position[k], height[k]
        reach = 2.2 * peaks.fwhm[k] if share == 0 else np.inf
        first, last = _first_above(axis, centre - reach), _first_above(axis, centre + reach)
        work.windows[k, 0], work.windows[k, 1] = first, last
        for j in range(first, last):
            u = (axis[j] - centre) * scale
            lorentz, gauss = 1 / (1 + u * u), math.exp(-_LN2 * u * u) if u * u < 20 and share < 1 else 0.0
            shape = share * lorentz + (1 - share) * gauss
            falling = 2 * tall * u * (share * lorentz * lorentz + (1 - share) * _LN2 * gauss)
            residual[j] -= tall * shape
            work.slopes[k, j], work.slopes[count + k, j] = falling * scale, shape
            work.slopes[2 * count + k, j], work.slopes[3 * count + k, j] = falling * u, tall * (lorentz - gauss)
    leave_residual(problem.background, problem.background, residual, work.amounts)
    return _dot(residual, residual, 0, len(residual))


@inner
def _dot(first: Array, second: Array, start: int, stop: int) -> float:
    first, second, total = first[start:stop], second[start:stop], 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@inner
def _linearise(problem: Problem, work: _Work, size: int) -> None:
    """The Gauss-Newton matrix and gradient of the first `size` unknowns."""
    count = len(work.windows)
    for a in range(size):
        first, last = work.windows[a % count, 0], work.windows[a % count, 1]
        work.gradient[a] = _dot(work.slopes[a], work.residual, first, last)
        for curve in range(len(problem.background)):
            work.overlaps[a, curve] = _dot(work.slopes[a], problem.background[curve], first, last)
        for b in range(a + 1):
            value = _dot(
                work.slopes[a],
                work.slopes[b],
                max(first, work.windows[b % count, 0]),
                min(last, work.windows[b % count, 1]),
            )
            work.normal[a, b] = work.normal[b, a] = value - _dot(
                work.overlaps[a], work.overlaps[b], 0, len(problem.background)
            )


@inner
def _gather_neighbours(problem: Problem, row: int, peaks: Peaks, pull: Array) -> None:
    """The penalty on movement: pull[0] is its weight for each peak, and pull[1] the position it favours."""
    column, found = row % problem.columns, 0
    for k in range(len(peaks.fwhm)):
        pull[1, k] = 0
    for other in (
        row - 1 if column else -1,
        row + 1 if column + 1 < problem.columns else -1,
        row - problem.columns,
        row + problem.columns,
    ):
        if 0 <= other < len(problem.data) and problem.usable[other]:
            found += 1
            for k in range(len(peaks.fwhm)):
                pull[1, k] += peaks.position[other, k]
    for k in range(len(peaks.fwhm)):
        pull[0, k], pull[1, k] = found * peaks.stiffness[k], pull[1, k] / max(found, 1)


@inner
def _strain(position: Array, pull: Array) -> float:
    total = 0.0
    for k in range(len(position)):
        total += pull[0, k] * (position[k] - pull[1, k]) ** 2
    return total


@inner
def _solve_step(work: _Work, size: int) -> None:
    """Solve for `work.step` in place, and keep `work.normal`."""
    for a in range(size):
        for b in range(size):
            work.matrix[a, b] = work.normal[a, b]
    solve_positive(work.matrix, work.step, size)


@inner
def _improve(problem: Problem, row: int, peaks: Peaks, work: _Work, size: int) -> float:
    """One damped step for one spectrum, which leaves the damped system in `work`. Returns its sum of squares."""
    position, height, count = peaks.position[row], peaks.height[row], len(peaks.fwhm)
    misfit = _evaluate(problem, row, position, height, peaks, work)
    _linearise(problem, work, size)
    for k in range(count):
        # A peak that is lost in the noise would wander after it, and at last split a neighbour with it.
        if height[k] ** 2 * work.normal[count + k, count + k] < 9 * misfit / len(problem.axis):
            work.gradient[k] = 0
            for a in range(size):
                work.normal[k, a] = work.normal[a, k] = work.normal[k, a] * (a == k)
        work.gradient[k] -= work.pull[0, k] * (position[k] - work.pull[1, k])
        work.normal[k, k] += work.pull[0, k] + 2 * misfit / len(problem.axis) / peaks.fwhm[k] ** 2 + 1e-300
        peaks.variance[row, k] = 1 / work.normal[k, k]
        held = height[k] == 0 and work.gradient[count + k] <= 0
        work.normal[count + k, count + k] = work.normal[count + k, count + k] * (1e12 if held else 1.0001) + 1e-12
    for a in range(2 * count):
        work.step[a] = work.gradient[a]
    _solve_step(work, 2 * count)
    before, length = misfit + _strain(position, work.pull), 1.0
    for _ in range(4):
        for k in range(count):
            move = min(max(length * work.step[k], -peaks.fwhm[k] / 2), peaks.fwhm[k] / 2)
            work.trial[0, k] = min(max(position[k] + move, problem.axis[0]), problem.axis[-1])
            work.trial[1, k] = max(height[k] + length * work.step[count + k], 0.0)
        after = _evaluate(problem, row, work.trial[0], work.trial[1], peaks, work)
        if after + _strain(work.trial[0], work.pull) <= before:
            for k in range(count):
                position[k], height[k] = work.trial[0, k], work.trial[1, k]
            return after
        length /= 3
    return misfit


@kernel
def sweep(problem: Problem, peaks: Peaks, shared: int) -> tuple[Array, Array, Array]:
    """Improve every spectrum once, with its neighbours held still.

    Returns each one's sum of squares, and the Gauss-Newton system of `shared` kinds of common unknowns (log widths,
    then Lorentzian shares) with the spectra's own unknowns eliminated.
    """
    count = len(peaks.fwhm)
    own, size = 2 * count, (2 + shared) * count
    work, misfits = _make_work(count, len(problem.axis), len(problem.background)), np.zeros(len(problem.data))
    normal, gradient = np.zeros((size - own, size - own)), np.zeros(size - own)
    for row in range(len(problem.data)):
        if not problem.usable[row]:
            continue
        _gather_neighbours(problem, row, peaks, work.pull)
        misfits[row] = _improve(problem, row, peaks, work, size)
        for k in range(own if shared else 0):
            for a in range(k + 1, size):
                factor = work.normal[a, k] / work.normal[k, k]
                work.gradient[a] -= factor * work.gradient[k]
                for b in range(k + 1, size):
                    work.normal[a, b] -= factor * work.normal[k, b]
        for a in range(size - own):
            gradient[a] += work.gradient[own + a]
            for b in range(size - own):
                normal[a, b] += work.normal[own + a, own + b]
    return misfits, normal, gradient


@kernel
def settle(problem: Problem, peaks: Peaks) -> tuple[Array, Array]:
    """A last step. Returns each spectrum's sum of squares, and the variances of its positions over that of the noise.

    Unlike `peaks.variance`, these allow for the heights and for the other peaks, which matters where peaks overlap.
    """
    count, misfits, variances = len(peaks.fwhm), np.zeros(len(problem.data)), np.zeros_like(peaks.position)
    work = _make_work(count, len(problem.axis), len(problem.background))
    for row in range(len(problem.data)):
        if not problem.usable[row]:
            continue
        _gather_neighbours(problem, row, peaks, work.pull)
        misfits[row] = _improve(problem, row, peaks, work, 2 * count)
        for k in range(count):
            for a in range(2 * count):
                work.step[a] = a == k
            _solve_step(work, 2 * count)
            variances[row, k] = work.step[k]
    return misfits, variances


@kernel
def residuals(problem: Problem, peaks: Peaks) -> Array:
    work, out = _make_work(len(peaks.fwhm), len(problem.axis), len(problem.background)), np.zeros_like(problem.data)
    for row in range(len(out)):
        if problem.usable[row]:
            _evaluate(problem, row, peaks.position[row], peaks.height[row], peaks, work)
            for j in range(out.shape[1]):
                out[row, j] = work.residual[j]
    return out


@kernel
def propagate(problem: Problem, peaks: Peaks, margin: float) -> None:
    """Fit each spectrum from its own start, and from its finished neighbours' if that is better by `margin`."""
    count = len(peaks.fwhm)
    work, best = _make_work(count, len(problem.axis), len(problem.background)), np.empty((2, count))
    work.pull.fill(0)
    for row in range(len(problem.data)):
        lowest = np.inf
        for source in (row, row - 1 if row % problem.columns else -1, row - problem.columns):
            if source < 0 or not (problem.usable[source] and problem.usable[row]):
                continue
            apart = source == row
            for k in range(count):
                apart |= abs(peaks.position[source, k] - best[0, k]) > peaks.fwhm[k] / 3
                peaks.position[row, k], peaks.height[row, k] = peaks.position[source, k], peaks.height[source, k]
            misfit = np.inf
            for _ in range(5 if apart else 0):
                misfit = _improve(problem, row, peaks, work, 2 * count)
            for k in range(count):
                if misfit < lowest - margin:
                    best[0, k], best[1, k] = peaks.position[row, k], peaks.height[row, k]
                peaks.position[row, k], peaks.height[row, k] = best[0, k], best[1, k]
            lowest = misfit if misfit < lowest - margin else lowest
