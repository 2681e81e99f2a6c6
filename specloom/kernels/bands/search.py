"""Finding the lines of a window with no starting values, and deciding how many of them are really there."""

import math
from typing import NamedTuple

import numpy as np

from specloom.kernels.bands.least_squares import (
    CENTRE,
    HEIGHT,
    LOG_WIDTH,
    ROUNDING,
    SHARE,
    WIDEST,
    Solver,
    copy_lines,
    evaluate,
    minimise,
    relinearise,
)
from specloom.kernels.jit import Array, inner, kernel

# Likelihood ratios, as chi-squares.
_BEYOND_A_BEND = 4.0  # against a more flexible background, whose bends a broad line could imitate
_WORTH_A_FIT = 10.0  # a box catches well over half of what a line explains

_BOTH_SIDES = 0.3  # of its width: a top nearer than this to an end of the window may be the flank of a band outside


class Search(NamedTuple):
    boxes: Array  # (box, 2): the first channel and the end of each stretch in which a line is sought
    weights: Array  # 1 over each box's squared norm, once the background is projected out
    sums: Array
    ranges: Array  # (line, 2): where each line may lie, in ascending order
    share: float
    benefit: float  # taken off the evidence that a first line needs
    fewer: Array  # the best lines of one less than are being tried
    tried: Array
    best: Array
    centres: Array


@kernel
def make_search(channels: int, ranges: Array, share: float, benefit: float) -> Search:
    boxes, count, width = np.empty((4 * channels, 2), np.uint32), 0, 2
    while width <= max(channels * 2 // 3, 2):
        for first in range(0, channels - width + 1, max(width // 3, 1)):
            boxes[count, 0], boxes[count, 1] = first, first + width
            count += 1
        width *= 2
    fewer, tried, best = np.zeros((len(ranges), 4)), np.zeros((len(ranges), 4)), np.zeros((len(ranges), 4))
    sums, centres = np.zeros(channels + 1), np.zeros(len(ranges))
    return Search(boxes[:count], np.zeros(count), sums, ranges, share, benefit, fewer, tried, best, centres)


@inner
def _accumulate(values: Array, sums: Array) -> None:
    total = 0.0
    for j in range(len(sums) - 1):
        total += values[j]
        sums[j + 1] = total


@inner
def weigh_boxes(search: Search, solver: Solver) -> None:
    """Call this whenever the known channels change."""
    sums, boxes, weights = search.sums, search.boxes, search.weights
    _accumulate(solver.known, sums)
    for box in range(len(boxes)):
        weights[box] = sums[boxes[box, 1]] - sums[boxes[box, 0]]
    for curve in range(solver.curves):
        _accumulate(solver.rows[1 + curve], sums)
        for box in range(len(boxes)):
            weights[box] -= (sums[boxes[box, 1]] - sums[boxes[box, 0]]) ** 2
    for box in range(len(boxes)):
        weights[box] = 1 / weights[box] if weights[box] > 0.5 else 0.0


@inner
def _has_room(search: Search, lines: Array, count: int) -> bool:
    """Whether each line can be given a range of its own, in order."""
    centres = search.centres
    for k in range(count):
        place = k
        while place and centres[place - 1] > lines[k, CENTRE]:
            centres[place] = centres[place - 1]
            place -= 1
        centres[place] = lines[k, CENTRE]
    placed = 0
    for k in range(len(search.ranges)):
        placed += placed < count and search.ranges[k, 0] <= centres[placed] <= search.ranges[k, 1]
    return placed == count


@inner
def _add_line(search: Search, solver: Solver, lines: Array, count: int) -> float:
    """Start one more line in the box that explains most of the solver's residual. Returns how much that is."""
    sums, boxes, x, most, best = search.sums, search.boxes, solver.x, 0.0, 0
    _accumulate(solver.rows[0], sums)
    for box in range(len(boxes)):
        total = sums[boxes[box, 1]] - sums[boxes[box, 0]]
        gain = total * abs(total) * search.weights[box]
        if gain > most:
            lines[count, CENTRE] = (x[boxes[box, 0]] + x[boxes[box, 1] - 1]) / 2
            if not count or _has_room(search, lines, count + 1):
                most, best = gain, box
    first, end = np.int64(boxes[best, 0]), np.int64(boxes[best, 1])
    width = (x[end - 1] - x[first]) * (end - first) / (end - first - 1)
    lines[count, HEIGHT] = 1.4 * (sums[end] - sums[first]) * search.weights[best]
    lines[count, CENTRE], lines[count, SHARE] = (x[first] + x[end - 1]) / 2, search.share
    lines[count, LOG_WIDTH] = max(math.log(0.8 * width + 1e-30), solver.limits[2])
    return most


@inner
def _split_line(lines: Array, which: int, count: int) -> None:
    """Start one more line by cutting one in two, since a blend leaves no clear trace in the residual."""
    apart = math.exp(lines[which, LOG_WIDTH]) / 4
    lines[which, HEIGHT] *= 0.7
    lines[which, LOG_WIDTH] -= 0.35
    copy_lines(lines[which:], lines[count:], 1)
    lines[which, CENTRE] -= apart
    lines[count, CENTRE] += apart


@inner
def _are_bands(search: Search, solver: Solver, lines: Array, count: int) -> bool:
    """A line that ends at a limit is a spike, a bend in the background, or the flank of a band outside the window."""
    for k in range(count):
        margin = _BOTH_SIDES * math.exp(lines[k, LOG_WIDTH])
        is_inside = solver.limits[0] + margin < lines[k, CENTRE] < solver.limits[1] - margin
        if not (is_inside and solver.limits[2] < lines[k, LOG_WIDTH] < math.log(WIDEST)):
            return False
    return _has_room(search, lines, count)


@inner
def _needed_evidence(lines: Array, count: int) -> float:
    """The chi-square that noise seldom gives a line. A narrow one needs more, since it has more places to try."""
    narrowest = np.inf
    for k in range(count):
        narrowest = min(narrowest, lines[k, LOG_WIDTH])
    return 12 + 3.7 * (math.log(WIDEST) - narrowest)


@inner
def whiteness(residual: Array, misfit: float) -> float:
    """(1 - r) / (1 + r), for the correlation r of neighbouring channels: 1 for noise, and less for a wrong shape."""
    products, later = np.float32(0), residual[1:]
    for j in range(len(later)):
        products += residual[j] * later[j]
    correlation = min(max(float(products) / (misfit + ROUNDING), 0.0), 1.0)
    return (1 - correlation) / (1 + correlation)


@inner
def _variance_under(solver: Solver, lines: Array, count: int, misfit: float) -> float:
    """What a further line must stand out from: the shot noise on the others, and the flaws in their shape."""
    total = weight = 0.0
    for k in range(count):
        shape = solver.rows[1 + solver.curves + k * solver.free + HEIGHT]
        for j in range(len(shape)):
            weight += lines[k, HEIGHT] * shape[j] ** 2
            total += lines[k, HEIGHT] * shape[j] ** 2 * solver.rows[0, j] ** 2
    freedom = solver.limits[3] - solver.curves - count * solver.free
    return max(1.5 * total / weight, misfit / freedom, ROUNDING) / max(whiteness(solver.rows[0], misfit), 0.5)


@inner
def find_lines(search: Search, solver: Solver, smooth_misfit: float, found: Array) -> tuple[int, float, bool]:
    """Put the lines that are there in `found`, and linearise the solver at them.

    They must fit better than a more flexible background alone, which leaves `smooth_misfit`. Returns their number,
    the sum of squares and whether the fit converged.
    """
    fewer, tried, best, channels = search.fewer, search.tried, search.best, solver.limits[3]
    kept, kept_misfit, converged, is_current = 0, evaluate(solver, fewer, 0), True, True
    misfit = kept_misfit
    for count in range(1, len(found) + 1):
        freedom, lowest, ended = channels - solver.curves - count * solver.free, np.inf, True
        if freedom < 2:
            break
        copy_lines(fewer, tried, count - 1)
        gain = _add_line(search, solver, tried, count - 1)
        if count == 1 and gain * freedom < (_WORTH_A_FIT - search.benefit / 2) * (misfit - gain):
            break
        for start in range(0 if gain > 0 else 1, count):
            if start:
                copy_lines(fewer, tried, count - 1)
                _split_line(tried, start - 1, count - 1)
            left, done = minimise(solver, tried, count)
            if left < lowest and (lowest == np.inf or _are_bands(search, solver, tried, count)):
                lowest, ended = left, done
                copy_lines(tried, best, count)
        if lowest == np.inf:
            break
        if count > 1:
            lowest = relinearise(solver, best, count)
        if kept:
            evidence = (kept_misfit - lowest) / _variance_under(solver, best, count, lowest)
        else:
            evidence = freedom * math.log(kept_misfit / (lowest + ROUNDING)) + search.benefit
            beyond_a_bend = freedom * math.log((smooth_misfit + ROUNDING) / (lowest + ROUNDING)) + search.benefit
            evidence *= beyond_a_bend > _BEYOND_A_BEND
        is_current = evidence > _needed_evidence(best, count) and _are_bands(search, solver, best, count)
        if is_current:
            kept, kept_misfit, converged = count, lowest, ended
            copy_lines(best, found, count)
        if (misfit - lowest) * freedom < _WORTH_A_FIT * lowest:
            break
        misfit = lowest
        copy_lines(best, fewer, count)
    return kept, kept_misfit if is_current else relinearise(solver, found, kept), converged
