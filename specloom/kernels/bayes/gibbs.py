"""Bayesian separation under non-negativity and sum-to-one (Dobigeon, Moussaoui, Tourneret and Carteret, 2009).

Concentrations are uniform on the simplex, spectra follow a Gamma, exponential or truncated Gaussian law with
unknown parameters, and each measured spectrum has a noise variance of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import linear_sum_assignment

from specloom.kernels.bayes.draws import gamma_shape, gamma_times_normal, move_on_simplex, noise_draw, truncated_normal
from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import add_curves
from specloom.kernels.unmixing.constrained import fit_concentrations

PRIORS = ("gamma", "exponential", "gaussian")
_GAMMA, _EXPONENTIAL = 0, 1
_KEPT = 200  # draws from each chain


class Chain(NamedTuple):
    spectra: Array  # (draw, component, channel)
    concentrations: Array  # (draw, spectrum, component)
    variances: Array  # (draw, spectrum)


def sample_chain(
    data: Array, start: Array, prior: str = "gamma", burn_in: int = 500, sweeps: int = 1000, seed: int = 0
) -> Chain:
    """Run one Gibbs sampler for non-negative spectra and concentrations that sum to one.

    Parameters
    ----------
    data : (spectrum, channel)
        The mixtures.
    start : (component, channel)
        A first estimate of the pure spectra.
    prior
        The law of the spectra: gamma, exponential or gaussian.
    burn_in, sweeps
        How many sweeps are discarded, and how many are then sampled.
    seed
        Decides every draw.

    Returns
    -------
    Chain
        About 200 draws of the `spectra`, the `concentrations` and the noise `variances`.

    References
    ----------
    Dobigeon, Moussaoui, Tourneret and Carteret, Signal Processing (2009) 2657.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pure = np.exp(-(((np.arange(60) - np.array([[20], [40]])) / 4) ** 2))
    >>> data = rng.dirichlet([1, 1], 30) @ pure + rng.normal(0, 0.01, (30, 60))
    >>> chain = kernels.sample_chain(data, pure, burn_in=50, sweeps=100)
    >>> chain.spectra.mean(axis=0).argmax(axis=1).tolist()
    [20, 40]
    """
    scale = float(np.sqrt(np.mean(np.square(data, dtype=float)))) or 1.0  # the vague priors are vague at this scale
    data = np.ascontiguousarray(data, float) / scale
    spectra = np.maximum(np.array(start, float, order="C") / scale, 1e-3)
    concentrations = fit_concentrations(data, spectra, nonnegative=True, sum_to_one=True)
    every = max(sweeps // _KEPT, 1)
    draws = Chain(
        *(np.empty((sweeps // every, *shape)) for shape in (spectra.shape, concentrations.shape, (len(data),)))
    )
    _run(np.random.default_rng(seed), data, spectra, concentrations, PRIORS.index(prior), burn_in, every, draws)
    return Chain(draws.spectra * scale, draws.concentrations, draws.variances * scale**2)


def align_chains(chains: list[Chain]) -> list[Chain]:
    """Put the components of several Markov chains in the same order.

    Parameters
    ----------
    chains
        From `sample_chain`.

    Returns
    -------
    list of Chain
        Each with its components in the order of the first.

    Examples
    --------
    >>> pure = np.exp(-(((np.arange(60) - np.array([[20], [40]])) / 4) ** 2))
    >>> data = np.random.default_rng(0).dirichlet([1, 1], 30) @ pure
    >>> chains = [kernels.sample_chain(data, start, burn_in=10, sweeps=20) for start in (pure, pure[::-1])]
    >>> [chain.spectra[-1].argmax(axis=1).tolist() for chain in kernels.align_chains(chains)]
    [[20, 40], [20, 40]]
    """
    means = [chain.spectra.mean(axis=0) for chain in chains]
    orders = [linear_sum_assignment(np.linalg.norm(means[0][:, None] - mean, axis=2))[1] for mean in means]
    return [Chain(c.spectra[:, order], c.concentrations[..., order], c.variances) for c, order in zip(chains, orders)]


def psrf(draws: Array) -> Array:
    """Judge whether Markov chains agree, by the potential scale reduction factor.

    Parameters
    ----------
    draws : (chain, draw, ...)
        Of any quantities.

    Returns
    -------
    factors : (...)
        Near 1 where the chains have converged. Above 1.2 they have not.

    References
    ----------
    Gelman and Rubin, Statistical Science 7 (1992) 457.

    Examples
    --------
    >>> round(float(kernels.psrf(np.random.default_rng(0).normal(size=(4, 1000)))), 1)
    1.0
    """
    within, between = draws.var(axis=1, ddof=1).mean(axis=0), draws.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt(1 - 1 / draws.shape[1] + (between + 1e-30 * within) / np.maximum(within, 1e-300))


@kernel
def _run(
    rng: Generator, data: Array, spectra: Array, concentrations: Array, prior: int, burn_in: int, every: int, out: Chain
) -> None:
    count, channels = data.shape
    energies, shapes = (data * data).sum(axis=1), np.ones(len(spectra))
    variances = ((data - concentrations @ spectra) ** 2).sum(axis=1) / channels + 1e-12
    for sweep in range(burn_in + every * len(out.spectra)):
        gram, targets = spectra @ spectra.T, data @ spectra.T
        noise_scale = rng.standard_gamma(count) / (0.5 * (1 / variances).sum())  # equation 26 is a Gamma law
        for i in range(count):
            move_on_simplex(rng, concentrations[i], gram, targets[i], variances[i])
            variances[i] = noise_draw(rng, concentrations[i], gram, targets[i], energies[i], noise_scale, channels)
        weighted = concentrations / variances.reshape(count, 1)
        draw_spectra(rng, spectra, shapes, weighted.T @ concentrations, weighted.T @ data, prior)
        if sweep >= burn_in and (sweep - burn_in) % every == every - 1:
            kept = (sweep - burn_in) // every
            _copy(spectra, out.spectra[kept])
            _copy(concentrations, out.concentrations[kept])
            _copy(variances, out.variances[kept])


@kernel
def _copy(source: Array, target: Array) -> None:
    flat_source, flat_target = source.ravel(), target.ravel()
    for k in range(len(flat_source)):
        flat_target[k] = flat_source[k]


@kernel
def draw_spectra(rng: Generator, spectra: Array, shapes: Array, precision: Array, evidence: Array, prior: int) -> None:
    """Equations 28 to 31, or 41 and 42: each component's hyperparameters, and then its spectrum."""
    channels = spectra.shape[1]
    for k in range(len(spectra)):
        spectrum, own, others = spectra[k], precision[k, k] + 1e-12, -precision[k]
        if prior == _GAMMA:
            rate = rng.standard_gamma(channels * shapes[k] + 2) / (spectrum.sum() + 0.01)
            shapes[k] = gamma_shape(rng, shapes[k], rate, np.log(spectrum).sum(), channels)
        elif prior == _EXPONENTIAL:
            rate = rng.standard_gamma(channels + 1) / (spectrum.sum() + 0.01)
        else:
            rate, own = 0.0, own + 2 * rng.standard_gamma(channels / 2 + 1) / (spectrum @ spectrum + 0.01)
        others[k], pull = 0.0, evidence[k].copy()
        add_curves(spectra, others, pull)
        deviation = 1 / math.sqrt(own)
        for j in range(channels):
            mean = (pull[j] - rate) / own
            if prior == _GAMMA:
                spectrum[j] = gamma_times_normal(rng, spectrum[j], shapes[k], mean, deviation)
            else:
                spectrum[j] = truncated_normal(rng, mean, deviation, 0.0, np.inf)


@kernel
def sample_concentrations(
    rng: Generator,
    scores: Array,
    energies: Array,
    starts: Array,
    vertices: Array,
    grams: Array,
    noise_scale: float,
    channels: int,
) -> tuple[Array, Array]:
    """Draws (chain, draw, spectrum, ...) of concentrations and noise variances, for spectra known by their scores.

    Each draw is conditional on one draw of the spectra, given by `vertices` (draw, component, pc) and `grams`.
    """
    count, components = starts.shape
    amounts, variances = np.empty((2, len(grams), count, components)), np.empty((2, len(grams), count))
    target = np.empty(components)
    for i in range(count):
        for chain in range(2):
            current, variance = (1 - 0.2 * chain) * starts[i] + 0.2 * chain / components, energies[i] / channels
            for step in range(-4, len(grams)):
                draw = abs(step)
                for k in range(components):
                    target[k] = 0
                    for pc in range(scores.shape[1]):
                        target[k] += vertices[draw, k, pc] * scores[i, pc]
                for _ in range(3):
                    move_on_simplex(rng, current, grams[draw], target, variance)
                variance = noise_draw(rng, current, grams[draw], target, energies[i], noise_scale, channels)
                for k in range(components):
                    amounts[chain, draw, i, k] = current[k]
                variances[chain, draw, i] = variance
    return amounts, variances
