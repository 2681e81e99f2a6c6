"""Telling a drift of the instrument's axis from the substances' own shifts.

The instrument moves all substances alike, and along the lines of the scan: with time down the map, or with the optics
across it. So the substances' mean shifts are compared line by line.
"""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.jit import Array

_MOST_LINES = 256
_FEWEST_LINES = 8  # over fewer, two profiles may agree by chance
_AGREEMENT = 0.8  # the correlation between one substance's shifts and the others'


@dataclass(frozen=True)
class Drift:
    profiles: list[Array]  # along each dimension of the map, in at most 256 equal steps; zero where there is none
    shape: tuple[int, ...]

    def at(self, places: Array) -> Array:
        """For `places` (spectrum, dimension)."""
        parts = (
            profile[place * len(profile) // size] for profile, place, size in zip(self.profiles, places.T, self.shape)
        )
        return np.sum(list(parts), axis=0)

    def __bool__(self) -> bool:
        return self.span > 0

    @property
    def span(self) -> float:
        return float(sum(np.ptp(profile) for profile in self.profiles))


def find_drift(shifts: Array, weights: Array, places: Array, shape: tuple[int, ...], least: float) -> Drift:
    """From `shifts` (spectrum, component), whose `weights` are 0 where they are unknown. Under `least` is none."""
    profiles = []
    for place, size in zip(places.T, shape):
        count = min(size, _MOST_LINES)
        lines = place * count // size
        profiles.append(profile := _common_profile(shifts, weights, lines, count, least))
        shifts = shifts - profile[lines, None]
    return Drift(profiles, shape)


def _common_profile(shifts: Array, weights: Array, lines: Array, count: int, least: float) -> Array:
    support = np.array([np.bincount(lines, column, count) for column in weights.T])
    sums = np.array([np.bincount(lines, column, count) for column in (weights * shifts).T])
    means, support = sums / np.maximum(support, 1e-300), np.sqrt(support)
    seen, offsets, profile = support.sum(axis=0) > 0, np.zeros((len(means), 1)), np.zeros(count)
    if seen.sum() < _FEWEST_LINES:
        return profile
    trust = support
    for step in range(30):  # each substance's shifts are counted from its own mean spectrum
        profile = (trust * (means - offsets)).sum(axis=0) / np.maximum(trust.sum(axis=0), 1e-300)
        offsets = _mean(means - profile, support)
        if step >= 15:  # a strained substance says less of the instrument
            scatter = _mean((means - offsets - profile) ** 2, support)
            trust = support / (scatter + np.median(scatter) + 1e-3 * least**2)
    agreeing = 0
    for own, weight, others in zip(
        means - offsets, support, (np.delete(np.arange(len(means)), k) for k in range(len(means)))
    ):
        total = trust[others].sum(axis=0)
        theirs = (trust * (means - offsets))[others].sum(axis=0) / np.maximum(total, 1e-300)
        shared = weight * (total > 0)
        if np.count_nonzero(shared) >= _FEWEST_LINES:
            (own_variance, both), (_, their_variance) = np.cov(own, theirs, aweights=shared)
            agreeing += bool(2 * both > _AGREEMENT * (own_variance + their_variance))
    widespread = np.count_nonzero(np.count_nonzero(support, axis=1) >= _FEWEST_LINES)
    if agreeing < max(2, widespread / 2) or profile[seen].std() < least:
        return np.zeros(count)
    return np.interp(np.arange(count), np.flatnonzero(seen), profile[seen] - profile[seen].mean())


def _mean(values: Array, weights: Array) -> Array:
    return (weights * values).sum(axis=1, keepdims=True) / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
