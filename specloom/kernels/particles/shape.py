"""The size and shape of one particle."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from specloom.kernels.jit import Array, kernel

FIBRE = 3.0  # length over width
_SLENDER = 4.0  # squared length over area; an ellipse of 3 to 1 has 3.8


class Shape(NamedTuple):
    feret_max: float
    feret_min: float
    length: float
    width: float


def row_ends(mask: Array) -> Array:
    """(row, 2): the first and last column of each row. An empty row has them the wrong way round, beyond all others."""
    ends = np.c_[mask.argmax(axis=1), mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1)]
    return np.where(mask.any(axis=1, keepdims=True), ends, [2**40, -(2**40)])


def measure(ends: Array, mask: Array, binned: int, pixels: int, steps: tuple[float, float]) -> Shape:
    """From the `row_ends`, and a `mask` that may be `binned`. `steps` are a pixel's height and width."""
    longest, shortest, hull = _ferets(ends, *steps)
    area = pixels * steps[0] * steps[1]
    if pixels > 3 and (longest**2 > _SLENDER * area or area < 0.8 * hull):
        along, thickest = _centre_line(mask, binned * np.array(steps))
        length = max(along, longest)
        if length**2 > _SLENDER * area and length > FIBRE * (thickest - binned * min(steps)):
            return Shape(longest, shortest, length, area / length)
    return Shape(longest, shortest, longest, shortest)


@kernel
def _ferets(ends: Array, step_y: float, step_x: float) -> tuple[float, float, float]:
    """The longest and shortest distance between parallel tangents, and the area of the convex hull.

    The outline runs through the middles of the pixels' outer sides, as in scikit-image.
    """
    hull, size = np.empty((6 * len(ends), 2)), 0
    for side, sign in ((0, 1), (1, -1)):  # down the left, and up the right
        for row in np.arange(len(ends))[::sign]:
            if ends[row, 0] > ends[row, 1]:
                continue
            for half in (-0.5, 0.0, 0.5):
                y, x = (row + sign * half) * step_y, (ends[row, side] - sign * (0.5 - abs(half))) * step_x
                while size > 1:
                    (y0, x0), (y1, x1) = hull[size - 2], hull[size - 1]
                    if (y1 - y0) * (x - x0) - (x1 - x0) * (y - y0) > 0:
                        break
                    size -= 1
                hull[size] = y, x
                size += 1
    longest, shortest, area = 0.0, np.inf, 0.0
    for a in range(size):
        (y0, x0), (y1, x1), across = hull[a], hull[(a + 1) % size], 0.0
        area += (y0 * x1 - y1 * x0) / 2
        for y, x in hull[:size]:
            longest = max(longest, np.hypot(y - y0, x - x0))
            across = max(across, abs((y1 - y0) * (x - x0) - (x1 - x0) * (y - y0)))
        if across > 0:
            shortest = min(shortest, across / np.hypot(y1 - y0, x1 - x0))
    return longest, shortest, area


def _centre_line(mask: Array, steps: Array) -> tuple[float, float]:
    """The length of the path along the middle between the two ends, and the diameter of the largest disc inside."""
    mask = np.pad(mask, 1)
    depth, places = ndimage.distance_transform_edt(mask, steps)[mask], np.argwhere(mask)
    numbers = np.full(mask.shape, -1)
    numbers[mask] = np.arange(len(places))
    moves = np.array([(0, 1), (1, -1), (1, 0), (1, 1)])
    neighbours = numbers[*(places[:, None] + moves).transpose(2, 0, 1)]
    first, move = np.nonzero(neighbours >= 0)
    second, distances = neighbours[first, move], np.hypot(*(moves * steps).T)[move]

    def graph(costs: Array) -> sparse.csr_array:
        return sparse.csr_array((costs, (first.astype("i4"), second.astype("i4"))), (len(places), len(places)))

    plain, ends = graph(distances), [int(depth.argmax())]
    for _ in range(2):  # the farthest pixel from anywhere is one end, and the farthest from that is the other
        ends.append(int(np.nan_to_num(dijkstra(plain, False, ends[-1]), posinf=-1).argmax()))
    previous = dijkstra(graph(distances / (depth[first] + depth[second]) ** 2), False, ends[1], True)[1]
    path = [ends[2]]
    while previous[path[-1]] >= 0:
        path.append(previous[path[-1]])
    # Chords over several pixels do not count the stairs of the grid, nor the hook into an end's corner.
    chord = max(4 * float(np.median(depth[path])) / steps.min(), 4.0)
    corners = places[path][np.linspace(0, len(path) - 1, round(len(path) / chord) + 2).round().astype(int)] * steps
    return float(np.hypot(*np.diff(corners, axis=0).T).sum() + steps.mean() / 2), 2 * float(depth.max())
