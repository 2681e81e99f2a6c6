import numpy as np
import pytest
from mixtures import lines_of, spectrum

from specloom.kernels.unmixing.purity import admixture, crowding, fill_dips, is_upside_down, purify


@pytest.fixture(params=[1, 2, 3])
def pair(request):
    return np.array([spectrum(own) for own in lines_of(request.param, 2)])


@pytest.mark.parametrize("amount", [0, 0.2, 0.7])
def test_the_amount_of_an_admixture(pair, amount):
    assert admixture(pair[0] + amount * pair[1], pair[1]).amount == pytest.approx(amount, abs=0.03)


def test_only_the_marked_spectra_are_purified(pair):
    blend = np.array([[1, 0.4], [0, 1]])
    np.testing.assert_allclose(purify(blend @ pair, np.array([True, False])) @ blend, np.eye(2), atol=0.03)
    np.testing.assert_array_equal(purify(blend @ pair, np.array([False, True])), np.eye(2))
    assert crowding(blend @ pair) > crowding(pair)


def test_bands_that_are_upside_down_are_filled(pair):
    blend = np.array([[1, -0.4], [0, 1]])
    np.testing.assert_allclose(fill_dips(blend @ pair) @ blend, np.eye(2), atol=0.03)
    assert is_upside_down(-pair[0]) and not is_upside_down(pair[0])
