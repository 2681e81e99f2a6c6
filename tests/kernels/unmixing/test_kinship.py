import numpy as np
import pytest
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

from specloom.kernels.unmixing.kinship import Kinship


def by_mean(table):
    return Kinship.of(len(table), lambda first, second: np.array(table)[np.ix_(first, second)].mean())


@pytest.mark.parametrize("seed", range(5))
def test_mean_strengths_give_scipys_average_linkage(seed):
    distances = np.random.default_rng(seed).uniform(0, 2, 28)
    kinship, tree = by_mean(2 - squareform(distances)), linkage(distances, "average")
    np.testing.assert_allclose(kinship.strengths, 2 - tree[:, 2])
    for count in range(1, 9):
        np.testing.assert_array_equal(kinship.groups(count), cut_tree(tree, count).ravel())
    np.testing.assert_array_equal(kinship.groups(), cut_tree(tree, height=1).ravel())


@pytest.mark.parametrize(("strength", "count", "other"), [(1.03, 2, 3), (0.97, 3, 2)])
def test_a_close_call_gives_the_other_count_and_its_forms(strength, count, other):
    kinship = by_mean([[0, 0.1, strength], [0.1, 0, 0.1], [strength, 0.1, 0]])
    other_count, forms = kinship.close_call()
    assert kinship.groups().max() + 1 == count and other_count == other and forms.tolist() == [True, False, True]


def test_clear_joins_and_a_lone_form_are_no_close_call():
    assert by_mean([[0, 2, 0.5], [2, 0, 0.5], [0.5, 0.5, 0]]).close_call() is None
    assert Kinship.of(1).close_call() is None and Kinship.of(1).groups().tolist() == [0]
