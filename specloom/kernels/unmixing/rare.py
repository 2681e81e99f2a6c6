"""Substances in so few pixels that the noise of all the others would swamp their maps."""

import numpy as np

from specloom.kernels.jit import Array

RARE = 0.005  # of the pixels
# All in noise deviations. Where a rare substance is absent its map is about zero, and where present beyond doubt.
_NEAR_ZERO, _DETECTED, _CERTAIN = 0.75, 5.0, 8.0
_COHERENT = 0.3  # the correlation of neighbours from which the rest of a map is faint signal, and no noise


def presence(amounts: Array, beside: Array, levels: Array, weights: Array) -> tuple[Array, Array]:
    """For each component: the share of the map that holds it if it is rare, or else 0; and its noise deviation.

    `amounts` (spectrum, component) are a sample's, `beside` those of adjacent pixels, and `levels` each one's noise
    over the typical. A component is rare only if the rest of its map is plain noise.
    """
    scaled = amounts / levels[:, None]
    low, middle = np.quantile(scaled, [0.1587, 0.5], axis=0, weights=weights, method="inverted_cdf")
    deviations = np.maximum(middle - low, 1e-300)
    detected = scaled > middle + _DETECTED * deviations
    shares, elsewhere = weights @ detected / weights.sum(), weights[:, None] * ~detected
    own, other = amounts - middle, np.minimum(beside - middle, _DETECTED * deviations)
    coherence = (elsewhere * own * other).sum(axis=0) / np.maximum((elsewhere * own**2).sum(axis=0), 1e-300)
    is_plain = (np.abs(middle) < _NEAR_ZERO * deviations) & (coherence < _COHERENT)
    return np.where(is_plain & (shares < RARE) & (scaled.max(axis=0) > _CERTAIN * deviations), shares, 0.0), deviations


def shrink_noise(amounts: Array, shares: Array, deviations: Array) -> Array:
    """Each rare component's amounts, times the probability that it is there. Where it is, it is anything up to 1.

    `deviations` are those of each amount.
    """
    rare, shrunk = shares > 0, amounts.copy()
    signal, noise = amounts[:, rare], deviations[:, rare]
    evidence = np.minimum(np.maximum(signal / noise, 0) ** 2 / 2, 500)
    odds = shares[rare] * noise * np.sqrt(2 * np.pi) * np.exp(evidence)
    shrunk[:, rare] = signal * (odds / (1 + odds))
    return shrunk
