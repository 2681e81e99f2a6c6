import numpy as np
import pytest

from specloom.kernels.ranking import highest_first


@pytest.mark.parametrize("count", [0, 1, 7, 49, 50, 80])
def test_it_is_the_start_of_a_stable_sort(count):
    values = np.random.default_rng(count).integers(0, 9, 50).astype(float)
    values[[3, 20]] = np.nan
    assert highest_first(values, count).tolist() == np.argsort(-values, kind="stable")[:count].tolist()
