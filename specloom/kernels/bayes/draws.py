"""Exact draws from the conditional laws of the Gibbs sampler."""

import math

import numpy as np
from numpy.random import Generator

from specloom.kernels.jit import Array, inner

_SMALLEST = 1e-200


@inner
def truncated_normal(rng: Generator, mean: float, deviation: float, low: float, high: float) -> float:
    """Draw from a truncated normal law, exactly even far into the tail (Robert, 1995)."""
    a, b, sign = (low - mean) / deviation, (high - mean) / deviation, 1.0
    if not a < b:
        return low
    if a + b < 0:
        a, b, sign = -b, -a, -1.0
    nearest = max(a, 0.0)
    if (b - nearest) * (b + nearest) < 2:  # the density varies little over the interval
        while True:
            share = rng.random()
            z = a + share * (b - a)
            if 2 * rng.standard_exponential() >= (z - nearest) * (z + nearest):
                return low + share * (high - low) if sign > 0 else high - share * (high - low)
    if a < 0.3:
        while True:
            z = rng.standard_normal()
            z = abs(z) if a >= 0 else z
            if a <= z <= b:
                return min(max(mean + sign * deviation * z, low), high)
    rate = (a + math.sqrt(a * a + 4)) / 2
    while True:
        step = rng.standard_exponential() / rate
        if step <= b - a and 2 * rng.standard_exponential() >= (a + step - rate) ** 2:
            return low + deviation * step if sign > 0 else high - deviation * step


@inner
def gamma_times_normal(rng: Generator, current: float, shape: float, mean: float, deviation: float) -> float:
    """A Metropolis move that keeps the law s^(shape - 1) N(s; mean, deviation) on s > 0."""
    proposal = max(truncated_normal(rng, mean, deviation, 0.0, np.inf), _SMALLEST)
    if (shape - 1) * math.log(proposal / current) >= -rng.standard_exponential():
        current = proposal
    reach = deviation / max(1.0, -mean / deviation)
    if current < reach:  # the law has a pole at zero, in which normal proposals alone would stick
        proposal = max(reach * math.exp(-rng.standard_exponential() / shape), _SMALLEST)
        if (current - proposal) * (current + proposal - 2 * mean) >= -2 * deviation**2 * rng.standard_exponential():
            current = proposal
    return current


@inner
def gamma_shape(rng: Generator, current: float, rate: float, log_sum: float, count: int) -> float:
    """Metropolis moves on the logarithm of the shape, under equation 28 with its prior rate of 0.01."""
    slope = count * math.log(rate) + log_sum - 0.01
    for _ in range(3):
        step = 2 * rng.standard_normal() / math.sqrt(count * max(current, 1.0))
        proposal = current * math.exp(step)
        gain = (proposal - current) * slope - count * (math.lgamma(proposal) - math.lgamma(current)) + step
        if gain >= -rng.standard_exponential():
            current = proposal
    return current


@inner
def move_on_simplex(rng: Generator, concentrations: Array, gram: Array, target: Array, variance: float) -> None:
    """Equation 25, by moving mass between two components at a time. `target` is the spectra times the data."""
    count = len(concentrations)
    for first in range(count if count > 1 else 0):
        second = (first + 1 + int(rng.random() * (count - 1))) % count
        curvature = max(gram[first, first] - 2 * gram[first, second] + gram[second, second], 1e-300)
        slope = target[first] - target[second]
        for k in range(count):
            slope -= (gram[first, k] - gram[second, k]) * concentrations[k]
        both = concentrations[first] + concentrations[second]
        mean = concentrations[first] + slope / curvature
        concentrations[first] = truncated_normal(rng, mean, math.sqrt(variance / curvature), 0.0, both)
        concentrations[second] = both - concentrations[first]


@inner
def noise_draw(
    rng: Generator, concentrations: Array, gram: Array, target: Array, energy: float, scale: float, channels: int
) -> float:
    """Equation 27, where `scale` is psi and `energy` the spectrum's sum of squares."""
    misfit = energy
    for k in range(len(target)):
        misfit -= 2 * concentrations[k] * target[k]
        for other in range(len(target)):
            misfit += concentrations[k] * gram[k, other] * concentrations[other]
    return (scale + max(misfit, 1e-13 * energy)) / 2 / rng.standard_gamma(1 + channels / 2)
