"""The best track for one more peak: equation 22 of Mortada et al., solved exactly by dynamic programming."""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.peaks.refinement import Problem

_MOST_PLACES = 512


def line_shapes(axis: Array, centres: Array, fwhm: float, lorentzian: float) -> Array:
    squared = (2 * (axis - centres[:, None]) / fwhm) ** 2
    return lorentzian / (1 + squared) + (1 - lorentzian) * np.exp2(-np.minimum(squared, 60))


class Finder:
    """Peaks of several widths at every place, with the background projected out."""

    def __init__(self, problem: Problem, lorentzian: float) -> None:
        axis, self.banks = problem.axis, []
        span = float(np.ptp(axis))
        narrowest = max(2.5 * float(np.median(np.diff(axis))), 2 * span / _MOST_PLACES)
        widest = max(span / (4 + len(problem.background)), 2 * narrowest)
        for fwhm in np.geomspace(narrowest, widest, int(np.log(widest / narrowest) / np.log(1.6)) + 2).tolist():
            centres = np.linspace(axis[0], axis[-1], min(int(4 * span / fwhm), _MOST_PLACES) + 1)
            shapes = line_shapes(axis, centres, fwhm, lorentzian)
            shapes -= (shapes @ problem.background.T) @ problem.background
            norms = np.maximum(np.linalg.norm(shapes, axis=1), 0.3)
            self.banks.append((fwhm, centres, norms, np.ascontiguousarray((shapes / norms[:, None]).T)))

    def best(self, residual: Array, noise: float) -> tuple[float, Array, Array]:
        """The width, positions and heights of the peak that explains most of `residual`."""
        found = []
        for fwhm, centres, norms, shapes in self.banks:
            overlaps = np.maximum(residual @ shapes, 0)
            typical = max(float(np.mean(overlaps.max(axis=1) ** 2)), 10 * noise)
            # Moving by a width costs a tenth of what a spectrum gains, and no leap costs more than a half.
            track, merit = best_track(
                overlaps**2, 0.1 * typical * ((centres[1] - centres[0]) / fwhm) ** 2, 0.45 * typical
            )
            found.append((merit, fwhm, centres[track], overlaps[np.arange(len(track)), track] / norms[track]))
        return max(found, key=lambda candidate: candidate[0])[1:]


@kernel
def best_track(gains: Array, price: float, leap: float) -> tuple[Array, float]:
    """The path through `gains` (spectrum, place) with the highest sum, less min(price * step^2, leap) for each step."""
    count, places = gains.shape
    came_from, total, following = np.empty((count, places), np.int32), gains[0].copy(), np.empty(places)
    reach = int(min(np.sqrt(leap / max(price, 1e-300)), places))
    for row in range(1, count):
        top = total.argmax()
        for place in range(places):
            source, value = top, total[top] - leap
            for other in range(max(place - reach, 0), min(place + reach + 1, places)):
                if total[other] - price * (other - place) ** 2 > value:
                    source, value = other, total[other] - price * (other - place) ** 2
            came_from[row, place], following[place] = source, value + gains[row, place]
        total, following = following, total
    track = np.empty(count, np.int64)
    track[-1] = total.argmax()
    for row in range(count - 1, 0, -1):
        track[row - 1] = came_from[row, track[row]]
    return track, total[track[-1]]
