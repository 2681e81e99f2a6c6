"""Which pixels of a substance's map are inside a particle: those above half the height of the hill that they lie on.

That is where the edge of a blurred object lies, however bright it is, so no threshold needs tuning.
Arrays are (layer, y, x), and a map is one layer. `moves` (move, 3) lead to a pixel's neighbours.
"""

import numpy as np

from specloom.kernels.jit import Array, inlined, inner, kernel

REACH = 24  # pixels that a slope is followed, and so the margin that a tile needs
_TERRACE = 0.15  # of the hill's height: a slope that ends above this leads to a dimmer part of the same particle
_NEIGHBOURS = tuple((dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx)
_WEIGHTS = (0.0, 1.0, 0.7071, 0.5774)  # 1 over the length of a move along so many dimensions

Place = tuple[int, int, int]


def touching(joins_layers: bool) -> Array:
    """(3, 3, 3): the pixels about the middle one that are its neighbours. Sharing a corner is enough."""
    return np.ones((3, 3, 3), bool) & (joins_layers | (np.arange(3) == 1))[:, None, None]


def moves_to(neighbours: Array) -> Array:
    return np.array([move for move in np.argwhere(neighbours) - 1 if move.any()])


@inlined
def _is_inside(heights: Array, z: int, y: int, x: int) -> bool:
    return 0 <= z < heights.shape[0] and 0 <= y < heights.shape[1] and 0 <= x < heights.shape[2]


@inner
def _follow(heights: Array, moves: Array, place: Place, sign: int) -> Place:
    """Where the steepest way up (1) or down (-1) from a pixel ends."""
    for _ in range(REACH):
        steepest, (z, y, x), here = 0.0, place, heights[place]
        for k in range(len(moves)):
            dz, dy, dx = moves[k, 0], moves[k, 1], moves[k, 2]
            if _is_inside(heights, z + dz, y + dy, x + dx):
                slope = sign * (heights[z + dz, y + dy, x + dx] - here) * _WEIGHTS[dz * dz + dy * dy + dx * dx]
                if slope > steepest:
                    steepest, place = slope, (z + dz, y + dy, x + dx)
        if steepest == 0:
            break
    return place


@inner
def _level(heights: Array, moves: Array, top: Place) -> float:
    """The height of a hill, from the pixels around its top that are nearly as high. The top itself is lucky noise."""
    total, count = float(heights[top]), 1
    for k in range(len(moves)):
        z, y, x = top[0] + moves[k, 0], top[1] + moves[k, 1], top[2] + moves[k, 2]
        if _is_inside(heights, z, y, x) and heights[z, y, x] >= 0.6 * heights[top]:
            total, count = total + heights[z, y, x], count + 1
    return total / count


@inner
def _is_on_a_skirt(heights: Array, moves: Array, top: Place, is_clear: bool) -> bool:
    """Whether a top is only noise on the foot of a far higher hill. A valley between them saves one that `is_clear`."""
    for k in range(len(moves)):
        for step in range(1, REACH // 2 + 1):
            z, y, x = top[0] + step * moves[k, 0], top[1] + step * moves[k, 1], top[2] + step * moves[k, 2]
            if not _is_inside(heights, z, y, x):
                break
            if _TERRACE * heights[z, y, x] > heights[top]:
                return True
            if is_clear and not heights[z, y, x] >= heights[top] / 2:
                break
    return False


@kernel
def claim(
    heights: Array, moves: Array, may_lead: Array, is_clear: Array, kind: int, kinds: Array, shares: Array
) -> None:
    """Give this `kind` the pixels that are inside its particles, unless they are further inside another's.

    A hill is a particle if `may_lead` holds at its top. `is_clear` marks pixels far above the noise, and `shares`
    holds each pixel's height over its hill's.
    """
    levels = np.full(heights.shape, -1.0)
    for z, y, x in np.ndindex(heights.shape):
        if not heights[z, y, x] > 0:
            continue
        top = _follow(heights, moves, (z, y, x), 1)
        if levels[top] < 0:
            is_particle = may_lead[top] and not _is_on_a_skirt(heights, moves, top, is_clear[top])
            levels[top] = _level(heights, moves, top) if is_particle else np.inf
        share = heights[z, y, x] / levels[top]
        if _TERRACE < share < 0.5:
            foot = _follow(heights, moves, (z, y, x), -1)
            if may_lead[foot] and heights[foot] > _TERRACE * levels[top]:
                share = 0.5
        if share >= 0.5 and share > shares[z, y, x]:
            kinds[z, y, x], shares[z, y, x] = kind, share


@kernel
def fill_pinholes(kinds: Array) -> Array:
    """A pixel that nearly all its neighbours disagree with takes their kind. -1 is none."""
    filled = kinds.copy()
    for y in range(1, kinds.shape[0] - 1):
        for x in range(1, kinds.shape[1] - 1):
            for kind in (kinds[y - 1, x], kinds[y + 1, x]):
                if kind >= 0 and kind != kinds[y, x]:
                    agreeing = 0
                    for dy, dx in _NEIGHBOURS:
                        agreeing += kinds[y + dy, x + dx] == kind
                    if agreeing >= 7:
                        filled[y, x] = kind
    return filled


@kernel
def vote(leaders: Array, weights: Array, is_open: Array) -> Array:
    """Each pixel that `is_open` takes the leader with most weight within two pixels. -1 is none."""
    voted, totals = leaders.copy(), np.zeros(leaders.max() + 2)
    for y in range(leaders.shape[0]):
        for x in range(leaders.shape[1]):
            if not is_open[y, x] or leaders[y, x] < 0:
                continue
            for row in range(max(y - 2, 0), min(y + 3, leaders.shape[0])):
                for column in range(max(x - 2, 0), min(x + 3, leaders.shape[1])):
                    if leaders[row, column] >= 0:
                        totals[leaders[row, column]] += weights[row, column]
            near = leaders[max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3]
            for kind in near.flat:
                if kind >= 0 and totals[kind] > totals[voted[y, x]]:
                    voted[y, x] = kind
            for kind in near.flat:
                totals[kind] = 0
    return voted
