"""Refining peaks off the grid: each spectrum's own unknowns in turn, and those that all spectra share.

A peak is  height * (share * Lorentzian + (1 - share) * Gaussian)  of one full width. The background is a
combination of orthonormal curves, so it is eliminated by projection and never appears as an unknown.
Positions and heights are a spectrum's own. Widths are shared, unless the peaks have a `rigidity`.
"""

import math
from typing import NamedTuple

import numpy as np

from specloom.kernels.jit import Array, inner, kernel
from specloom.kernels.linear import leave_residual, restrict, solve_positive

_LN2 = math.log(2)
_MOST_BROADENING = math.log(6)


class Peaks(NamedTuple):
    position: Array  # (spectrum, peak)
    height: Array
    variance: Array  # of the position with all else held, over the noise variance
    broadening: Array  # the logarithm of the width over `fwhm`
    fwhm: Array  # (peak,)
    lorentzian: Array
    stiffness: Array  # the price of a squared step between neighbours
    rigidity: Array  # the same for the broadening; infinite if each peak has one width


class Problem(NamedTuple):
    axis: Array
    data: Array  # (spectrum, channel), with the background projected out
    background: Array
    known: Array  # (spectrum, channel); the data are zero where it is false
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
    trial: Array  # (3, peak): position, height and broadening
    pull: Array
    background: Array  # of the spectrum in hand, on the channels that it has
    known: Array


@kernel
def _make_work(peaks: int, background: Array) -> _Work:
    size, (curves, channels) = 4 * peaks, background.shape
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
        np.empty((3, peaks)),
        np.zeros((4, peaks)),
        background.copy(),
        np.ones(channels),
    )


@inner
def own_unknowns(peaks: Peaks) -> int:
    """Of each peak in each spectrum."""
    return 3 if len(peaks.rigidity) and peaks.rigidity[0] < np.inf else 2


@inner
def _take_up(problem: Problem, row: int, work: _Work) -> None:
    """Suit the background to a spectrum's channels, unless they are the last one's."""
    known, changes = problem.known[row], False
    for j in range(len(known)):
        changes |= known[j] != (work.known[j] > 0)
    if changes:
        for j in range(len(known)):
            work.known[j] = known[j]
        restrict(problem.background, work.known, work.background)


@kernel
def remove_background(problem: Problem) -> None:
    work = _make_work(0, problem.background)
    for row in range(len(problem.data)):
        _take_up(problem, row, work)
        leave_residual(work.background, work.background, problem.data[row], work.amounts)


@inner
def _first_above(axis: Array, value: float) -> int:
    low, high = 0, len(axis)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if axis[middle] < value else (low, middle)
    return low


@inner
def _evaluate(
    problem: Problem, row: int, position: Array, height: Array, broadening: Array, peaks: Peaks, work: _Work
) -> float:
    """Fill in the residual and the slopes, and return the sum of squares."""
    axis, count, residual = problem.axis, len(position), work.residual
    for j in range(len(axis)):
        residual[j] = problem.data[row, j]
    for k in range(count):
        fwhm = peaks.fwhm[k] * math.exp(broadening[k])
        share, scale, centre, tall = peaks.lorentzian[k], 2 / fwhm, position[k], height[k]
        reach = 2.2 * fwhm if share == 0 else np.inf
        first, last = _first_above(axis, centre - reach), _first_above(axis, centre + reach)
        work.windows[k, 0], work.windows[k, 1] = first, last
        for j in range(first, last):
            u = (axis[j] - centre) * scale
            lorentz, gauss = 1 / (1 + u * u), math.exp(-_LN2 * u * u) if u * u < 20 and share < 1 else 0.0
            lorentz, gauss = lorentz * work.known[j], gauss * work.known[j]
            shape = share * lorentz + (1 - share) * gauss
            falling = 2 * tall * u * (share * lorentz * lorentz + (1 - share) * _LN2 * gauss)
            residual[j] -= tall * shape
            work.slopes[k, j], work.slopes[count + k, j] = falling * scale, shape
            work.slopes[2 * count + k, j], work.slopes[3 * count + k, j] = falling * u, tall * (lorentz - gauss)
    leave_residual(work.background, work.background, residual, work.amounts)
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
            work.overlaps[a, curve] = _dot(work.slopes[a], work.background[curve], first, last)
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
    """The penalty on movement: pull[0] is its weight for each peak, and pull[1] the position it favours.

    pull[2] and pull[3] are the same for the broadening.
    """
    column, found = row % problem.columns, 0
    for k in range(len(peaks.fwhm)):
        pull[1, k] = pull[3, k] = 0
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
                pull[3, k] += peaks.broadening[other, k]
    for k in range(len(peaks.fwhm)):
        pull[0, k], pull[1, k] = found * peaks.stiffness[k], pull[1, k] / max(found, 1)
        pull[2, k], pull[3, k] = (
            found * peaks.rigidity[k] if own_unknowns(peaks) == 3 else 0,
            pull[3, k] / max(found, 1),
        )


@inner
def _strain(position: Array, broadening: Array, pull: Array) -> float:
    total = 0.0
    for k in range(len(position)):
        total += pull[0, k] * (position[k] - pull[1, k]) ** 2 + pull[2, k] * (broadening[k] - pull[3, k]) ** 2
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
    position, height, broadening = peaks.position[row], peaks.height[row], peaks.broadening[row]
    count, own, trial = len(peaks.fwhm), own_unknowns(peaks), work.trial
    _take_up(problem, row, work)
    misfit = _evaluate(problem, row, position, height, broadening, peaks, work)
    noise = misfit / len(problem.axis)
    _linearise(problem, work, size)
    for k in range(count):
        # A peak that is lost in the noise would wander after it, and at last split a neighbour with it.
        if height[k] ** 2 * work.normal[count + k, count + k] < 9 * noise:
            for b in range(k, own * count, 2 * count):
                work.gradient[b] = 0
                for a in range(size):
                    work.normal[b, a] = work.normal[a, b] = work.normal[b, a] * (a == b)
        work.gradient[k] -= work.pull[0, k] * (position[k] - work.pull[1, k])
        work.normal[k, k] += work.pull[0, k] + 2 * noise / peaks.fwhm[k] ** 2 + 1e-300
        peaks.variance[row, k] = 1 / work.normal[k, k]
        held = height[k] == 0 and work.gradient[count + k] <= 0
        work.normal[count + k, count + k] = work.normal[count + k, count + k] * (1e12 if held else 1.0001) + 1e-12
        if own == 3:
            work.gradient[2 * count + k] -= work.pull[2, k] * (broadening[k] - work.pull[3, k])
            work.normal[2 * count + k, 2 * count + k] += work.pull[2, k] + 10 * noise + 1e-300
    for a in range(own * count):
        work.step[a] = work.gradient[a]
    _solve_step(work, own * count)
    before, length = misfit + _strain(position, broadening, work.pull), 1.0
    for _ in range(4):
        for k in range(count):
            move = min(max(length * work.step[k], -peaks.fwhm[k] / 2), peaks.fwhm[k] / 2)
            trial[0, k] = min(max(position[k] + move, problem.axis[0]), problem.axis[-1])
            trial[1, k] = max(height[k] + length * work.step[count + k], 0.0)
            widening = min(max(length * work.step[2 * count + k], -0.25), 0.25) if own == 3 else 0.0
            trial[2, k] = min(max(broadening[k] + widening, -_MOST_BROADENING), _MOST_BROADENING)
        after = _evaluate(problem, row, trial[0], trial[1], trial[2], peaks, work)
        if after + _strain(trial[0], trial[2], work.pull) <= before:
            for k in range(count):
                position[k], height[k], broadening[k] = trial[0, k], trial[1, k], trial[2, k]
            return after
        length /= 3
    return misfit


@kernel
def sweep(problem: Problem, peaks: Peaks, kinds: int) -> tuple[Array, Array, Array]:
    """Improve every spectrum once, with its neighbours held still.

    Returns each one's sum of squares, and the Gauss-Newton system of the shared unknowns, with the spectra's own
    eliminated. The unknowns are the first `kinds` of: positions, heights, log widths and Lorentzian shares.
    """
    count = len(peaks.fwhm)
    own, size = own_unknowns(peaks) * count, max(kinds, own_unknowns(peaks)) * count
    work, misfits = _make_work(count, problem.background), np.zeros(len(problem.data))
    normal, gradient = np.zeros((size - own, size - own)), np.zeros(size - own)
    for row in range(len(problem.data)):
        if not problem.usable[row]:
            continue
        _gather_neighbours(problem, row, peaks, work.pull)
        misfits[row] = _improve(problem, row, peaks, work, size)
        for k in range(own if size > own else 0):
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
    work, size = _make_work(count, problem.background), own_unknowns(peaks) * count
    for row in range(len(problem.data)):
        if not problem.usable[row]:
            continue
        _gather_neighbours(problem, row, peaks, work.pull)
        misfits[row] = _improve(problem, row, peaks, work, size)
        for k in range(count):
            for a in range(size):
                work.step[a] = a == k
            _solve_step(work, size)
            variances[row, k] = work.step[k]
    return misfits, variances


@kernel
def residuals(problem: Problem, peaks: Peaks) -> Array:
    work, out = _make_work(len(peaks.fwhm), problem.background), np.zeros_like(problem.data)
    for row in range(len(out)):
        if problem.usable[row]:
            _take_up(problem, row, work)
            _evaluate(problem, row, peaks.position[row], peaks.height[row], peaks.broadening[row], peaks, work)
            for j in range(out.shape[1]):
                out[row, j] = work.residual[j]
    return out


@kernel
def propagate(problem: Problem, peaks: Peaks, margin: float) -> None:
    """Fit each spectrum from its own start, and from its finished neighbours' if that is better by `margin`."""
    count = len(peaks.fwhm)
    work, best = _make_work(count, problem.background), np.empty((3, count))
    for row in range(len(problem.data)):
        lowest = np.inf
        for source in (row, row - 1 if row % problem.columns else -1, row - problem.columns):
            if source < 0 or not (problem.usable[source] and problem.usable[row]):
                continue
            apart = source == row
            for k in range(count):
                apart |= abs(peaks.position[source, k] - best[0, k]) > peaks.fwhm[k] / 3
                peaks.position[row, k], peaks.height[row, k] = peaks.position[source, k], peaks.height[source, k]
                peaks.broadening[row, k] = peaks.broadening[source, k]
            misfit = np.inf
            for _ in range(5 if apart else 0):
                misfit = _improve(problem, row, peaks, work, own_unknowns(peaks) * count)
            for k in range(count):
                if misfit < lowest - margin:
                    best[0, k], best[1, k] = peaks.position[row, k], peaks.height[row, k]
                    best[2, k] = peaks.broadening[row, k]
                peaks.position[row, k], peaks.height[row, k], peaks.broadening[row, k] = (
                    best[0, k],
                    best[1, k],
                    best[2, k],
                )
            lowest = misfit if misfit < lowest - margin else lowest
