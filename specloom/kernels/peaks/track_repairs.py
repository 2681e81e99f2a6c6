"""Other readings of a set of tracks, to be tried in its place."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from specloom.kernels.jit import Array
from specloom.kernels.peaks.refinement import Peaks


def select(peaks: Peaks, chosen: Array) -> Peaks:
    return Peaks(*(np.array(values[..., chosen], order="C") for values in peaks))


def copy_of(peaks: Peaks) -> Peaks:
    return select(peaks, np.arange(len(peaks.fwhm)))


def relabelled(peaks: Peaks) -> Peaks | None:
    """Give each spectrum's peaks to the tracks that were nearest just before. None if no track leaps."""
    if not (np.abs(np.diff(peaks.position, axis=0)) > 1.5 * peaks.fwhm).any():
        return None
    tidy, seen = copy_of(peaks), peaks.height > 0.1 * peaks.height.max(axis=0)
    start = int(seen.sum(axis=1).argmax())
    for rows in (range(start, len(seen)), range(start, -1, -1)):
        last = peaks.position[start]
        for row in rows:
            order = linear_sum_assignment(np.abs(last[:, None] - peaks.position[row]) ** 1.5 * seen[row])[1]
            last = np.where(seen[row, order], peaks.position[row, order], last)
            tidy.position[row], tidy.height[row] = last, peaks.height[row, order] * seen[row, order]
    return tidy


def swapped(peaks: Peaks, first: int, second: int) -> Iterator[Peaks]:
    """Exchange two tracks over a stretch in which they may have changed places."""
    for start, stop in _suspect_spans(peaks, first, second):
        changed = copy_of(peaks)
        for values in changed[:4]:
            values[start:stop, [first, second]] = values[start:stop, [second, first]]
        yield changed


def absorbed(peaks: Peaks, first: int, second: int) -> Iterator[Peaks]:
    """Remove one of two tracks where they lie on one peak for longer than a crossing takes."""
    together = np.abs(peaks.position[:, first] - peaks.position[:, second]) < 0.7 * peaks.fwhm[[first, second]].min()
    if together.sum() < max(4, len(together) / 8):
        return
    rows, total = np.arange(len(together)), peaks.height[:, first] + peaks.height[:, second]
    centre = (peaks.position * peaks.height)[:, [first, second]].sum(axis=1) / (total + 1e-300)
    for kept, gone in ((first, second), (second, first)):
        apart = ~together & (peaks.height[:, gone] > 0.3 * peaks.height[:, gone].max())
        if apart.any():
            changed = copy_of(peaks)
            changed.position[together, kept], changed.height[together, kept] = centre[together], total[together]
            changed.position[~apart, gone] = np.interp(rows[~apart], rows[apart], peaks.position[apart, gone])
            changed.height[together, gone] = 0
            yield changed


def _suspect_spans(peaks: Peaks, first: int, second: int) -> list[tuple[int, int]]:
    """Stretches over which two tracks may have changed places: from where one leaps to the other, or they touch."""
    count = len(peaks.position)
    one, other, width = peaks.position[:, first], peaks.position[:, second], peaks.fwhm[[first, second]].max()
    if count < 3:
        return []
    saving = np.abs(np.diff(one)) + np.abs(np.diff(other)) - np.abs(one[1:] - other[:-1]) - np.abs(other[1:] - one[:-1])
    leaps = np.maximum(
        np.abs(np.diff(one)) - 2 * np.abs(one[1:] - other[:-1]),
        np.abs(np.diff(other)) - 2 * np.abs(other[1:] - one[:-1]),
    )
    merit, gap = np.maximum(saving, leaps), np.abs(one - other)
    cuts = [int(cut) + 1 for cut in np.argsort(-merit)[:2] if merit[cut] > 0.3 * width]
    spans = [(min(cuts), max(cuts))] if len(cuts) == 2 else []
    if gap.min() < 0.5 * width:
        cuts.append(max(int(gap.argmin()), 1))
    return spans + [(cut, count) if 2 * cut > count else (0, cut) for cut in cuts]
