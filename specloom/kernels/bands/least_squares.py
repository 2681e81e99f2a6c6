"""Levenberg-Marquardt for a few lines in one window of one spectrum.

The background is a combination of orthonormal polynomials, so it is projected out and is never an unknown. The axis
runs from -1 to 1 and the data have unit norm, which lets the work on channels be in single precision.
"""

import math
from typing import NamedTuple

import numpy as np

from specloom.kernels.jit import Array, inlined, inner, kernel
from specloom.kernels.linear import analyse, dot, leave_residual, solve_positive

HEIGHT, CENTRE, LOG_WIDTH, SHARE = range(4)  # the columns of an array of lines; the share is the Lorentzian's
WIDEST = 2.0  # the whole window
ROUNDING = 1e-12  # a sum of squares that single precision cannot tell from zero
_MOST_STEPS = 60
_LN2 = math.log(2)


class Solver(NamedTuple):
    x: Array
    known: Array  # 1 for a measured channel, 0 for a gap or padding
    data: Array  # less its background
    rows: Array  # the residual, the background's curves, and the slope by each unknown
    curves: int
    free: int  # unknowns of each line: 3, or 4 with its share
    limits: Array  # the lowest and highest centre, the least log width, and the number of known channels
    products: Array  # (unknown, row)
    normal: Array
    gradient: Array
    matrix: Array
    step: Array
    trial: Array


@kernel
def make_solver(x: Array, curves: int, lines: int, free: int) -> Solver:
    size = lines * free
    return Solver(
        x,
        np.zeros_like(x),
        np.zeros_like(x),
        np.zeros((1 + curves + size, len(x)), np.float32),
        curves,
        free,
        np.zeros(4),
        np.zeros((size, 1 + curves + size), np.float32),
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros((lines, 4)),
    )


@inlined
def _gaussian(squared: np.float32) -> np.float32:
    """2 ** -squared, to 1e-5. Unlike a call of exp, this arithmetic vectorises."""
    one = np.float32(1)
    z = min(squared, np.float32(40)) * np.float32(_LN2 / 32)
    root = one / (one + z * (one + z * (np.float32(1 / 2) + z * (np.float32(1 / 6) + z * np.float32(1 / 24)))))
    for _ in range(5):
        root *= root
    return root


@inner
def evaluate(solver: Solver, lines: Array, count: int) -> float:
    """Fill in the residual and the slopes of the first `count` lines, and return the sum of squares."""
    x, known, rows, one = solver.x, solver.known, solver.rows, np.float32(1)
    residual = rows[0]
    for j in range(len(x)):
        residual[j] = solver.data[j]
    for k in range(count):
        first = 1 + solver.curves + k * solver.free
        shapes, by_centre, by_width = rows[first + HEIGHT], rows[first + CENTRE], rows[first + LOG_WIDTH]
        height, centre, share = np.float32(lines[k, HEIGHT]), np.float32(lines[k, CENTRE]), np.float32(lines[k, SHARE])
        scale = np.float32(2 * math.exp(-lines[k, LOG_WIDTH]))
        if share == 1 and solver.free == 3:
            for j in range(len(x)):
                u = (x[j] - centre) * scale
                shapes[j] = lorentz = known[j] / (one + u * u)
                by_centre[j] = u * lorentz * lorentz
        else:
            by_share = rows[first + solver.free - 1]  # with a fixed share this is `by_width`, which is filled later
            for j in range(len(x)):
                u = (x[j] - centre) * scale
                lorentz, gauss = known[j] / (one + u * u), known[j] * _gaussian(u * u)
                shapes[j] = share * lorentz + (one - share) * gauss
                by_centre[j] = u * (share * lorentz * lorentz + (one - share) * np.float32(_LN2) * gauss)
                by_share[j] = height * (lorentz - gauss)
        for j in range(len(x)):
            residual[j] -= height * shapes[j]
            by_centre[j] *= np.float32(2) * height * scale
            by_width[j] = by_centre[j] * (x[j] - centre)
    background = rows[1 : 1 + solver.curves]
    leave_residual(background, background, residual, solver.products[0, : solver.curves])
    return dot(residual, residual)


@inner
def _linearise(solver: Solver, lines: Array, count: int) -> None:
    first, products = 1 + solver.curves, solver.products
    for a in range(count * solver.free):
        analyse(solver.rows[: first + a + 1], solver.rows[first + a], products[a])
        solver.gradient[a] = products[a, 0]
        for b in range(a + 1):
            value = float(products[a, first + b])
            for curve in range(1, first):
                value -= float(products[a, curve]) * float(products[b, curve])
            solver.normal[a, b] = solver.normal[b, a] = value
        solver.normal[a, a] += 1e-7 * products[a, first + a] + 1e-30  # the rounding of the line above
    for k in range(count if solver.free == 4 else 0):  # a share at either end stays there while pushed outward
        a = 4 * k + SHARE
        if lines[k, SHARE] == (solver.gradient[a] > 0):
            solver.normal[a, a] *= 1e12


@inlined
def solve(solver: Solver, size: int, damping: float) -> None:
    """Solve the normal equations for `solver.step`, in place."""
    for a in range(size):
        for b in range(size):
            solver.matrix[a, b] = solver.normal[a, b]
        solver.matrix[a, a] *= 1 + damping
    solve_positive(solver.matrix, solver.step, size)


@inlined
def copy_lines(source: Array, target: Array, count: int) -> None:
    for k in range(count):
        for column in range(4):
            target[k, column] = source[k, column]


@inlined
def _try_step(solver: Solver, lines: Array, count: int, damping: float) -> float:
    """Put the damped step's lines in `solver.trial`, and return what that should gain."""
    size, step, trial, limits = count * solver.free, solver.step, solver.trial, solver.limits
    for a in range(size):
        step[a] = solver.gradient[a]
    solve(solver, size, damping)
    gain = 0.0
    for a in range(size):
        gain += step[a] * solver.gradient[a]
    for k in range(count):
        own, reach = step[k * solver.free :], math.exp(lines[k, LOG_WIDTH]) / 2
        trial[k, HEIGHT] = max(lines[k, HEIGHT] + own[HEIGHT], lines[k, HEIGHT] / 5)
        centre = lines[k, CENTRE] + min(max(own[CENTRE], -reach), reach)
        trial[k, CENTRE] = min(max(centre, limits[0]), limits[1])
        log_width = lines[k, LOG_WIDTH] + min(max(own[LOG_WIDTH], -0.7), 0.7)
        trial[k, LOG_WIDTH] = min(max(log_width, limits[2]), math.log(WIDEST))
        trial[k, SHARE] = min(max(lines[k, SHARE] + own[SHARE], 0.0), 1.0) if solver.free == 4 else lines[k, SHARE]
    return gain


@inner
def minimise(solver: Solver, lines: Array, count: int) -> tuple[float, bool]:
    """Improve the lines in place. Returns the sum of squares, and whether it converged.

    The solver is left linearised within a third of a standard error of them.
    """
    misfit, damping = evaluate(solver, lines, count), 1e-4
    _linearise(solver, lines, count)
    for _ in range(_MOST_STEPS):
        gain = _try_step(solver, lines, count, damping)
        if damping < 1e-2 and gain < 0.1 * misfit / solver.limits[3] + ROUNDING:
            copy_lines(solver.trial, lines, count)
            return misfit, True
        tried = evaluate(solver, solver.trial, count)
        if tried < misfit:
            copy_lines(solver.trial, lines, count)
            _linearise(solver, lines, count)
            if misfit - tried < 1e-3 * tried / solver.limits[3]:  # held by a limit
                return tried, True
            misfit, damping = tried, damping / 5
        else:
            damping = max(8 * damping, 1e-2)
            if damping > 1e3:
                break
    return relinearise(solver, lines, count), damping > 1e3


@inner
def relinearise(solver: Solver, lines: Array, count: int) -> float:
    misfit = evaluate(solver, lines, count)
    _linearise(solver, lines, count)
    return misfit
