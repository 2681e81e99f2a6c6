from dataclasses import replace

import numpy as np
import pytest
from mixtures import AXIS, lines_of, spectrum
from scipy.optimize import check_grad

from specloom.kernels.angles import unit_rows
from specloom.kernels.cleaning.polynomial import polynomial_basis
from specloom.kernels.unmixing import purity
from specloom.kernels.unmixing.sample import lacks_bands

BLEND = np.array([[1, 0.4], [0, 1]])  # the first edge has some of the second substance


@pytest.fixture(params=[1, 2, 3])
def pair(request):
    return unit_rows(np.array([spectrum(own) for own in lines_of(request.param, 2)]))


def edges_of(spectra, may_take=True):
    amounts = np.random.default_rng(0).dirichlet([0.3, 0.3], 200)
    errors, weights = np.full(200, 0.02), np.full(200, 1 / 200)
    return purity.Edges(
        np.diff(spectra), spectra, spectra, amounts, errors, weights, np.full((2, 2), may_take), spectra[:0]
    )


def test_an_admixture_is_taken_out(pair):
    mixing = purity.purify(edges_of(BLEND @ pair), 60)
    np.testing.assert_allclose(mixing @ BLEND, np.eye(2), atol=0.06)


def test_a_move_is_sure_unless_many_spectra_lie_on_the_facet_or_the_two_share_one_band(pair):
    undone, no_matrix = np.linalg.inv(BLEND), np.zeros(2, bool)
    never_pure = replace(edges := edges_of(BLEND @ pair), amounts=edges.amounts + 0.05)
    assert purity.sure_moves(never_pure, undone, no_matrix)[0, 1]
    assert not purity.sure_moves(replace(edges, amounts=np.tile(np.eye(2), (100, 1))), undone, no_matrix)[0, 1]
    pair[1] = unit_rows(np.exp(-(((AXIS - 430) / 10) ** 2)))
    one_band = replace(edges_of(BLEND @ pair), amounts=never_pure.amounts)
    assert not purity.sure_moves(one_band, undone, no_matrix)[0, 1]
    assert purity.sure_moves(one_band, undone, np.array([False, True]))[0, 1]


def test_a_floor_that_is_off_does_not_keep_an_admixture_in(pair):
    sunk = replace(
        edges := edges_of(BLEND @ pair), lifted=edges.lifted - [[0.02], [0]], floors=polynomial_basis(AXIS, 2)
    )
    np.testing.assert_allclose(purity.purify(sunk, 60) @ BLEND, np.eye(2), atol=0.06)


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
