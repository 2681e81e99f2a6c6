import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from specloom import kernels
from specloom.kernels.bayes import draws
from specloom.kernels.bayes.gibbs import PRIORS, Chain, draw_spectra

SIZE = 3000


def follows(sample, cdf):
    return stats.kstest(sample, cdf).pvalue > 1e-3


def walk(step, start, thin=8):
    values = [start]
    for _ in range(SIZE * thin):
        values.append(step(values[-1]))
    return np.array(values[thin::thin])


def cdf_of(grid, log_density):
    area = cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
    return lambda x: np.interp(x, grid, area / area[-1])


@pytest.mark.parametrize(
    ("low", "high"),
    [(-1, 2), (-0.3, 0.4), (0.1, np.inf), (2, np.inf), (40, np.inf), (300, 300.001), (-9, -7), (-np.inf, -3)],
)
def test_truncated_normal(low, high):
    rng = np.random.default_rng(0)
    sample = [draws.truncated_normal(rng, 5.0, 2.0, 5.0 + 2 * low, 5.0 + 2 * high) for _ in range(SIZE)]
    assert follows(sample, stats.truncnorm(low, high, 5, 2).cdf)


@pytest.mark.parametrize(("shape", "mean"), [(0.2, -3), (0.2, 1.5), (0.6, 4), (2.5, 0)])
def test_a_channel_under_the_gamma_prior(shape, mean):
    rng, root = np.random.default_rng(0), np.linspace(0, 12**shape, 200_001)  # s^shape has no pole
    sample = walk(lambda s: draws.gamma_times_normal(rng, s, shape, float(mean), 1.0), 1.0, 25)
    assert follows(sample**shape, cdf_of(root, stats.norm.logpdf(root ** (1 / shape), mean)))


def test_the_gamma_shape():
    rng, grid = np.random.default_rng(0), np.linspace(0.05, 1.5, 3000)
    values = rng.gamma(0.4, 1 / 3, 80)
    sample = walk(lambda shape: draws.gamma_shape(rng, shape, 3.0, np.log(values).sum(), 80), 1.0)
    assert follows(
        sample, cdf_of(grid, stats.gamma.logpdf(values[:, None], grid, scale=1 / 3).sum(axis=0) - 0.01 * grid)
    )


def test_concentrations_and_noise():
    rng = np.random.default_rng(0)
    spectra = rng.random((3, 12))
    y = np.array([0.9, 0.1, 0]) @ spectra + rng.normal(0, 0.2, 12)
    gram, target = spectra @ spectra.T, spectra @ y

    def step(current):
        draws.move_on_simplex(rng, moved := current.copy(), gram, target, 0.04)
        return moved

    uniform = rng.dirichlet(np.ones(3), 400_000)
    likelihood = np.exp(-((y - uniform @ spectra) ** 2).sum(axis=1) / 0.08)
    exact, sample = uniform[rng.random(len(uniform)) < likelihood / likelihood.max()], walk(step, np.ones(3) / 3)
    assert all(follows(sample[:, k], exact[:, k]) for k in range(3))
    variances = [draws.noise_draw(rng, sample[0], gram, target, y @ y, 0.3, 12) for _ in range(SIZE)]
    assert follows(variances, stats.invgamma(7, scale=(0.3 + np.sum((y - sample[0] @ spectra) ** 2)) / 2).cdf)


@pytest.mark.parametrize(("prior", "power"), [("exponential", 1), ("gaussian", 2)])
def test_a_spectrum_under_the_one_parameter_priors(prior, power):
    """With one channel, integrating the hyperparameter out leaves a law in closed form."""
    rng, grid = np.random.default_rng(0), np.linspace(0, 8, 80_001)

    def step(value):
        draw_spectra(
            rng, spectra := np.array([[value]]), np.ones(1), np.array([[4.0]]), np.array([[5.0]]), PRIORS.index(prior)
        )
        return spectra[0, 0]

    assert follows(
        walk(step, 1.0, 25),
        cdf_of(grid, stats.norm.logpdf(grid, 1.25, 0.5) - (1 + 1 / power) * np.log(grid**power + 0.01)),
    )


def test_intervals_cover_the_truth_over_repeated_simulations():
    inside = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        spectra, amounts = rng.gamma(0.4, 1, (2, 60)), rng.dirichlet(np.ones(2), 12)
        data = amounts @ spectra + rng.normal(0, 0.1, (12, 60))
        start = 0.9 * spectra + 0.1 * spectra[::-1]
        chains = [kernels.sample_chain(data, start, burn_in=1000, sweeps=2000, seed=4 * seed + k) for k in range(4)]
        chain = [np.concatenate(parts) for parts in zip(*kernels.align_chains(chains))]
        bounds = [np.quantile(part, [0.025, 0.975], axis=0) for part in chain[:2]]
        inside.append([np.mean((low < true) & (true < high)) for (low, high), true in zip(bounds, (spectra, amounts))])
    np.testing.assert_allclose(np.mean(inside, axis=0), 0.95, atol=0.06)


def test_chains_are_aligned_and_psrf_notices_disagreement():
    rng = np.random.default_rng(0)
    chain = Chain(rng.random((1, 3, 9)) + rng.normal(0, 0.01, (50, 3, 9)), rng.random((50, 4, 3)), np.ones((50, 4)))
    turned = Chain(chain.spectra[:, [2, 0, 1]], chain.concentrations[..., [2, 0, 1]], chain.variances)
    np.testing.assert_array_equal(kernels.align_chains([chain, turned])[1].concentrations, chain.concentrations)
    mixed = rng.normal(size=(4, 2000))
    assert kernels.psrf(mixed) == pytest.approx(1, abs=0.005)
    assert kernels.psrf(mixed + np.arange(4)[:, None]) == pytest.approx(np.sqrt(1 + 5 / 3), abs=0.06)
