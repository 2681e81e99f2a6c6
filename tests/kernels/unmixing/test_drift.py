import numpy as np
import pytest

from specloom.kernels.unmixing.drift import find_drift

SHAPE = (40, 30)
PLACES = np.indices(SHAPE).reshape(2, -1).T
DOWN, ACROSS = np.sin(PLACES[:, 0] / 7), PLACES[:, 1] / 30


def drift_of(*shifts, least=0.05):
    """Each substance has an offset of its own, and is seen in half of the pixels."""
    rng = np.random.default_rng(0)
    measured = rng.normal(np.transpose(shifts) + np.arange(len(shifts)), 0.05)
    return find_drift(measured, 1.0 * (rng.random(measured.shape) < 0.5), PLACES, SHAPE, least)


@pytest.mark.parametrize("true", [DOWN, ACROSS, DOWN + ACROSS], ids=["down", "across", "both"])
def test_a_shift_that_all_substances_share_along_the_scan_is_drift(true):
    assert np.std(drift_of(true, true, true).at(PLACES) - true) < 0.1 * true.std()


def test_one_strained_substance_does_not_bend_the_drift():
    assert np.std(drift_of(DOWN, DOWN, DOWN, DOWN + np.cos(PLACES[:, 0] / 3)).at(PLACES) - DOWN) < 0.05


@pytest.mark.parametrize(
    "shifts",
    [(DOWN,), (DOWN, 0 * DOWN, 0 * DOWN), (DOWN, -DOWN), (0.02 * DOWN,) * 3],
    ids=["a lone substance", "one of three", "opposed", "too slight"],
)
def test_other_shifts_are_not_drift(shifts):
    assert drift_of(*shifts).span == 0
