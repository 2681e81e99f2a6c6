"""Cosmic rays: features that are sharp, and that no other spectrum shares.

Sharpness alone would also condemn narrow Raman lines, so a feature is kept when spectra near it on the map
show it too, when its channel is hit more often than chance allows, or when its spectrum has other lines of
its own, as a lone particle does.
"""

import numpy as np
from scipy.special import pdtrc

from specloom.kernels.jit import Array, inner, kernel, pasted

_REACH = 2  # pixels searched on each side for the same feature
_SHARED = 0.2  # a neighbour shares a feature if it has this much of its height
_ABRUPT = 0.48  # a spike loses this much of its height in one channel, on both sides
_NARROWEST_TRACK = 4  # channels at half height. No line this wide has so abrupt a side, so one side gives a ray away
_MOST_FEATURES = 32  # kept for each spectrum
_STRETCH = 64  # channels that the processor compares at once, or in a few steps


def find_spikes(block: Array, usable: Array | None = None, threshold: float = 6.0, width: int = 3) -> Array:
    """Locate cosmic rays: sharp features that no neighbouring spectrum shares.

    Parameters
    ----------
    block : (y, x, channel)
        A map, or part of one.
    usable : (y, x)
        Which spectra to look at. By default, those with no NaN.
    threshold
        The least height of a spike, in noise deviations.
    width
        The widest spike at half height, in channels. A track that ends abruptly may be twice as wide, and two more.

    Returns
    -------
    spikes : (spike, 3)
        The spectrum, counted row by row, and the first and last channel of each.

    Examples
    --------
    >>> block = np.random.default_rng(0).normal(100, 1, (8, 8, 200))
    >>> block[1, 2, 50] += 500
    >>> kernels.find_spikes(block)[:, 0].tolist()
    [10]
    """
    rows, columns, channels = block.shape
    usable = np.asarray(np.isfinite(block).all(axis=2) if usable is None else usable)
    if channels < 4 * width + 4:
        return np.zeros((0, 3), np.int64)
    found, heights = _unshared_features(
        np.ascontiguousarray(block), np.ascontiguousarray(usable).reshape(rows, columns), float(threshold), width
    )
    spectrum, peak, sharp, witnesses = found[:, 0], found[:, 1], found[:, 4] > 0, found[:, 5]

    def count_in_spectrum(chosen: Array) -> Array:
        return np.bincount(spectrum[chosen], minlength=rows * columns)[spectrum]

    tallest_line = np.zeros(rows * columns)
    np.maximum.at(tallest_line, spectrum[~sharp], heights[~sharp])
    real = (count_in_spectrum(~sharp) >= 2) & (heights < 5 * tallest_line[spectrum])
    real |= (witnesses > 0) & (count_in_spectrum(witnesses > 0) >= 3)
    real |= _beyond_chance(count_in_spectrum(sharp), sharp.sum(), rows * columns, least=6)
    real |= _beyond_chance(np.bincount(peak[sharp], minlength=channels)[peak], sharp.sum(), channels, least=4)
    return found[sharp & ~real].take([0, 2, 3], axis=1)


def _beyond_chance(counts: Array, events: int, bins: int, least: int) -> Array:
    """Whether a bin holds more events than rays falling at random would put in any."""
    return (counts >= least) & (bins * pdtrc(np.maximum(counts - 1, 0), events / bins) < 1e-4)


@kernel
def bridge_spikes(spectra: Array, spikes: Array) -> None:
    """Replace each cosmic ray by a straight line, in place.

    Parameters
    ----------
    spectra : (spectrum, channel)
        Floats, which are overwritten.
    spikes : (spike, 3)
        As `find_spikes` gives them.

    Returns
    -------
    None
        The spectra themselves are changed.

    Examples
    --------
    >>> spectra = np.array([[1.0, 2, 99, 4, 5]])
    >>> kernels.bridge_spikes(spectra, np.array([[0, 2, 2]]))
    >>> spectra.tolist()
    [[1.0, 2.0, 3.0, 4.0, 5.0]]
    """
    end = spectra.shape[1] - 1
    for n in range(len(spikes)):
        row, first, last = spikes[n, 0], spikes[n, 1], spikes[n, 2]
        left = spectra[row, first - 1 if first > 0 else last + 1]
        right = spectra[row, last + 1 if last < end else first - 1]
        for channel in range(first, last + 1):
            spectra[row, channel] = left + (right - left) * (channel - first + 1) / (last - first + 2)


@kernel
def despike_in_order(spectra: Array, usual: Array, threshold: float, width: int) -> int:
    """Bridge the spikes in each row, knowing only the rows before it, and count them.

    `usual` (2, channel) carries each channel's two tallest recent features from call to call. A feature that has
    come twice before is a line.
    """
    channels, count = spectra.shape[1], 0
    curvature, spike = np.empty(channels, np.float32), np.empty((1, 3), np.int64)
    tallest, second, fading = usual[0], usual[1], np.float32(0.99)
    for row in range(len(spectra) if channels >= 4 * width + 4 else 0):
        spectrum = spectra[row]
        noise = _fill_curvature(spectrum, curvature)
        for j in range(channels):
            if curvature[j] <= threshold * noise or _SHARED * curvature[j] <= second[j] or not _is_maximum(spectrum, j):
                continue
            first, last, sharp = _outline(spectrum, j, width, noise)
            if sharp and curvature[j] > threshold * _local_noise(curvature, j, width):
                spike[0, 0], spike[0, 1], spike[0, 2] = row, first, last
                bridge_spikes(spectra, spike)
                count += 1
        for j in range(channels):
            height = curvature[j] if curvature[j] > 3 * noise else np.float32(0)
            second[j] = max(fading * second[j], min(height, fading * tallest[j]))
            tallest[j] = max(fading * tallest[j], height)
            second[j] = second[j] if second[j] > noise else np.float32(0)  # or they fade into slow, subnormal numbers
            tallest[j] = tallest[j] if tallest[j] > noise else np.float32(0)
    return count


@inner
def _is_maximum(spectrum: Array, channel: int) -> bool:
    return spectrum[channel] >= max(spectrum[max(channel - 1, 0)], spectrum[min(channel + 1, len(spectrum) - 1)])


@inner
def _curvature_at(spectrum: Array, channel: int) -> float:
    before = spectrum[channel - 2 if channel >= 2 else channel + 2]
    after = spectrum[channel + 2 if channel + 2 < len(spectrum) else channel - 2]
    return spectrum[channel] - (before + after) / 2


@inner
def _fill_curvature(spectrum: Array, curvature: Array) -> float:
    """Write each channel's height above those two away, and return the deviation of that under noise."""
    count, half = len(spectrum), np.float32(0.5)
    inner, before, centre, after = curvature[2:], spectrum[:-4], spectrum[2:], spectrum[4:]
    for j in range(count - 4):
        inner[j] = centre[j] - half * (before[j] + after[j])
    for j in (0, 1, count - 2, count - 1):
        curvature[j] = _curvature_at(spectrum, j)
    limit = mean = np.float32(np.inf)
    for _ in range(3):  # capping ever lower takes the lines out of the mean
        total = np.float32(0)
        for j in range(count):
            size = abs(curvature[j])
            total += size if size < limit else limit
        mean = total / np.float32(count)
        limit = np.float32(2.5) * mean
    return 1.3 * float(mean)


@inner
def _local_noise(curvature: Array, channel: int, width: int) -> float:
    """The noise near one channel. Shot noise is larger on a band than in the spectrum as a whole."""
    quieter = np.inf
    for side in (-1, 1):
        total, count = 0.0, 0
        for step in range(width + 2, width + 14):
            if 0 <= channel + side * step < len(curvature):
                total += abs(curvature[channel + side * step])
                count += 1
        if count >= 6:
            quieter = min(quieter, 1.25 * total / count)
    return quieter if np.isfinite(quieter) else 0.0


@inner
def _witnesses(block: Array, usable: Array, y: int, x: int, channel: int, least: float) -> int:
    """How many nearby spectra (two at most) show a feature at this channel."""
    count = 0
    for row in range(max(y - _REACH, 0), min(y + _REACH + 1, block.shape[0])):
        for column in range(max(x - _REACH, 0), min(x + _REACH + 1, block.shape[1])):
            if (row != y or column != x) and usable[row, column]:
                count += _curvature_at(block[row, column], channel) > least
                if count == 2:
                    return count
    return count


@inner
def _outline(spectrum: Array, peak: int, width: int, noise: float) -> tuple[int, int, bool]:
    """The first and last channel of the feature at `peak`, and whether it has the shape of a spike or a track."""
    first, last, core, abrupt_sides = _measure(spectrum, peak, width, noise)
    if core <= width and abrupt_sides == 2:
        return first, last, True
    widest = 2 * width + 2
    start, stop, core, abrupt_sides = _measure(spectrum, peak, widest, noise)
    if _NARROWEST_TRACK <= core <= widest and abrupt_sides > 0 and start > 0 and stop < len(spectrum) - 1:
        return start, stop, True
    return first, last, False


@inner
def _measure(spectrum: Array, peak: int, width: int, noise: float) -> tuple[int, int, int, int]:
    """A feature's first and last channel, its channels above half height, and how many of its sides are abrupt."""
    end = len(spectrum) - 1
    base = -np.inf
    for side in (-1, 1):
        if 0 <= peak + side * width <= end:
            lowest = spectrum[peak]
            for step in range(1, width + 2):
                lowest = min(lowest, spectrum[min(max(peak + side * step, 0), end)])
            base = max(base, lowest)
    height = spectrum[peak] - base
    first = last = peak
    core, abrupt_sides = 1, 0
    for side in (-1, 1):
        edge, steepest, tail = peak, 0.0, 0
        while 0 <= edge + side <= end and abs(edge - peak) <= width + 2:
            following = edge + side
            steepest = max(steepest, spectrum[edge] - spectrum[following])
            falling = 0 <= following + side <= end and spectrum[following] - spectrum[following + side] > 3 * noise
            if tail == 0 and spectrum[following] - base > height / 2:
                core += 1
            elif tail < 2 and falling:
                tail += 1
            else:
                break
            edge = following
        abrupt_sides += height > 0 and (steepest >= _ABRUPT * height or edge == 0 or edge == end)
        first, last = min(first, edge), max(last, edge)
    return first, last, core, abrupt_sides


@pasted
def _list_above(values: Array, limit: np.float32, places: Array) -> int:
    """Write the places of the values above `limit`, and count them. Most stretches have none, which is quick to see."""
    count = 0
    for start in range(0, len(values), _STRETCH):
        stretch, has_any = values[start : start + _STRETCH], False
        for j in range(len(stretch)):
            has_any |= stretch[j] > limit
        for j in range(len(stretch) if has_any else 0):  # without a branch, which would often be mispredicted
            places[count] = start + j
            count += stretch[j] > limit
    return count


@kernel
def _unshared_features(block: Array, usable: Array, threshold: float, width: int) -> tuple[Array, Array]:
    """Rows of (spectrum, peak, first, last, sharp, witnesses), and the height of each."""
    rows, columns, channels = block.shape
    found = np.empty((rows * columns * _MOST_FEATURES, 6), np.int64)
    heights = np.empty(len(found))
    curvature, candidates = np.empty(channels, np.float32), np.empty(channels + 1, np.int64)
    count = 0
    for y in range(rows):
        for x in range(columns):
            if not usable[y, x]:
                continue
            spectrum = block[y, x]
            noise = _fill_curvature(spectrum, curvature)
            most, covered = count + _MOST_FEATURES, -1
            for j in candidates[: _list_above(curvature, np.float32(threshold * noise), candidates)]:
                if j <= covered or count == most or not _is_maximum(spectrum, j):
                    continue
                witnesses = _witnesses(block, usable, y, x, j, max(_SHARED * curvature[j], 3 * noise))
                if witnesses == 2 or curvature[j] <= threshold * _local_noise(curvature, j, width):
                    continue
                first, last, sharp = _outline(spectrum, j, width, noise)
                for column, value in enumerate((y * columns + x, j, first, last, int(sharp), witnesses)):
                    found[count, column] = value
                heights[count] = curvature[j]
                count, covered = count + 1, last
    return found[:count], heights[:count]
