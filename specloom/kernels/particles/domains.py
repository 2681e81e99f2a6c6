"""Which pixels of a substance's map are inside a particle: those above half the height of the hill that they lie on.

That is where the edge of a blurred object lies, however bright it is, so no threshold needs tuning.
"""

import numpy as np

from specloom.kernels.jit import Array, inner, kernel

REACH = 24  # pixels that a slope is followed, and so the margin that a tile needs
_TERRACE = 0.15  # of the hill's height: a slope that ends above this leads to a dimmer part of the same particle
_NEIGHBOURS = tuple((dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx)


@inner
def _follow(heights: Array, y: int, x: int, sign: int) -> tuple[int, int]:
    """Where the steepest way up (1) or down (-1) from a pixel ends."""
    for _ in range(REACH):
        steepest, to_y, to_x = 0.0, y, x
        for dy, dx in _NEIGHBOURS:
            if 0 <= y + dy < heights.shape[0] and 0 <= x + dx < heights.shape[1]:
                slope = sign * (heights[y + dy, x + dx] - heights[y, x]) * (0.7071 if dy and dx else 1.0)
                if slope > steepest:
                    steepest, to_y, to_x = slope, y + dy, x + dx
        if steepest == 0:
            break
        y, x = to_y, to_x
    return y, x


@inner
def _level(heights: Array, y: int, x: int) -> float:
    """The height of a hill, from the pixels around its top that are nearly as high. The top itself is lucky noise."""
    total, count = 0.0, 0
    for row in range(max(y - 1, 0), min(y + 2, heights.shape[0])):
        for column in range(max(x - 1, 0), min(x + 2, heights.shape[1])):
            if heights[row, column] >= 0.6 * heights[y, x]:
                total, count = total + heights[row, column], count + 1
    return total / count


@inner
def _is_on_a_skirt(heights: Array, y: int, x: int, is_clear: bool) -> bool:
    """Whether a top is only noise on the foot of a far higher hill. A valley between them saves one that `is_clear`."""
    for dy, dx in _NEIGHBOURS:
        row, column = y + dy, x + dx
        for _ in range(REACH // 2):
            if not (0 <= row < heights.shape[0] and 0 <= column < heights.shape[1]):
                break
            if _TERRACE * heights[row, column] > heights[y, x]:
                return True
            if is_clear and not heights[row, column] >= heights[y, x] / 2:
                break
            row, column = row + dy, column + dx
    return False


@kernel
def claim(heights: Array, may_lead: Array, is_clear: Array, kind: int, kinds: Array, shares: Array) -> None:
    """Give this `kind` the pixels that are inside its particles, unless they are further inside another's.

    A hill is a particle if `may_lead` holds at its top. `is_clear` marks pixels far above the noise, and `shares`
    holds each pixel's height over its hill's.
    """
    levels = np.full(heights.shape, -1.0)
    for y in range(heights.shape[0]):
        for x in range(heights.shape[1]):
            if not heights[y, x] > 0:
                continue
            top = _follow(heights, y, x, 1)
            if levels[top] < 0:
                is_particle = may_lead[top] and not _is_on_a_skirt(heights, top[0], top[1], is_clear[top])
                levels[top] = _level(heights, *top) if is_particle else np.inf
            share = heights[y, x] / levels[top]
            if _TERRACE < share < 0.5:
                foot = _follow(heights, y, x, -1)
                if may_lead[foot] and heights[foot] > _TERRACE * levels[top]:
                    share = 0.5
            if share >= 0.5 and share > shares[y, x]:
                kinds[y, x], shares[y, x] = kind, share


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
