import numpy as np
import pytest
from mixtures import AXIS, lines_of, spectrum
from scipy.optimize import check_grad

from specloom.kernels.angles import unit_rows
from specloom.kernels.unmixing import purity
from specloom.kernels.unmixing.sample import lacks_bands

BLEND = np.array([[1, 0.4], [0, 1]])  # the first edge has some of the second substance


@pytest.fixture(params=[1, 2, 3])
def pair(request):
    return unit_rows(np.array([spectrum(own) for own in lines_of(request.param, 2)]))


def edges_of(spectra, may_take=True):
    amounts = np.random.default_rng(0).dirichlet([0.3, 0.3], 200)
    errors, weights = np.full(200, 0.02), np.full(200, 1 / 200)
    return purity.Edges(np.diff(spectra), spectra, spectra, amounts, errors, weights, np.full((2, 2), may_take))


def test_an_admixture_is_taken_out(pair):
    mixing = purity.purify(edges_of(BLEND @ pair), 60)
    np.testing.assert_allclose(mixing @ BLEND, np.eye(2), atol=0.06)
    assert purity.crowding(np.diff(BLEND @ pair))[0] > purity.crowding(np.diff(pair))[0]


def test_spectra_that_may_take_nothing_stay(pair):
    mixing = purity.purify(edges_of(BLEND @ pair, may_take=False), 60)
    assert mixing[0, 1] == mixing[1, 0] == 0


def test_the_gradient_is_that_of_the_cost(pair):
    edges, place = edges_of(np.array([[1, -0.3], [0.2, 1]]) @ pair), np.array([0, 0.7, -0.9, 0])
    cost, gradient = (lambda values, k=k: purity._cost(values, edges, 0.2, 60)[k] for k in (0, 1))
    assert check_grad(cost, gradient, place) < 1e-4 * np.linalg.norm(gradient(place))


def test_dips_are_no_bands_but_a_very_broad_band_is_one():
    narrow = spectrum(lines_of(1, 1)[0] * [1, 0.5, 1])
    assert lacks_bands(-narrow) and not lacks_bands(narrow)
    assert not lacks_bands(-np.exp(-(((AXIS - 1500) / 100) ** 2)))


def test_a_sharp_dip_costs_far_more_than_a_broad_trough_of_its_size():
    band = np.exp(-(((AXIS - 800) / 10) ** 2))
    sharp, broad = (unit_rows(np.exp(-(((AXIS[None] - 1300) / width) ** 2))) for width in (8, 200))
    costs = [purity._below_zero_cost(np.eye(1), unit_rows(band[None]) - 0.1 * dip)[0] for dip in (sharp, broad)]
    assert costs[0] > 20 * costs[1] > 0
