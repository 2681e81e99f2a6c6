"""The laser's own line, its wing and the edge of the filter that blocks it. None of them tells of a substance."""

import numpy as np
from scipy.ndimage import grey_opening

from specloom.geometry.coordinates import Array

Span = tuple[float, float]

# All in 1/cm of Raman shift.
NEAR = 150.0  # a filter's edge is within this. An axis that starts further out is left alone
REACH = 300.0  # the wing has ended by here
_LINE = 15.0  # the line itself is this near to zero, even if the axis is a little off
_WIDEST_BAND = 60.0  # what is wider is floor
_STEP = 50.0  # the cut is rounded up to this, so that acquisitions of one kind share an axis
_DISTURBED = 0.25  # of the spread of the spectrum beyond the wing, or of the tallest band on it


def may_hold_laser(axis: Array) -> bool:
    return bool(axis[0] < NEAR and axis[-1] > 2 * REACH and np.count_nonzero(np.abs(axis) < REACH) >= 8)


def laser_span(axis: Array, typical: Array) -> Span | None:
    """The part of an ascending axis to leave out, judged on a `typical` spectrum. None if there is no need."""
    beyond, near = typical[axis > REACH], np.abs(axis) < REACH
    width = max(round(_WIDEST_BAND / np.median(np.diff(axis[near]))), 1)
    floor = grey_opening(typical, width, mode="constant", cval=typical.min())  # so a band at the very start is none
    # Heavy atoms have their tallest bands here, and the feet of those are no wing.
    spread = max(np.ptp(np.quantile(beyond, [0.02, 0.98])), (typical - floor)[near & (axis > NEAR)].max(initial=0))
    # A wing stands above the floor that follows it, and the blocked side of a filter's edge lies below.
    excess = (floor - floor[axis > REACH][0]) / max(spread, 1e-300)
    disturbed = ((excess > _DISTURBED) | ((excess < -_DISTURBED) & (axis < NEAR))) & (axis >= 0) & near
    line = (np.abs(axis) < _LINE) & ((typical > beyond.max()) | (axis[0] < -_LINE))
    if not (disturbed | line)[axis < NEAR].any():
        return None
    end = _STEP * float(axis[disturbed | line].max().clip(0) // _STEP + 1)
    return -end if axis[0] < -2 * REACH else float(axis[0]), end  # a long anti-Stokes side was measured on purpose
