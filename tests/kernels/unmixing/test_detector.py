import numpy as np
import pytest
from mixtures import AXIS, domains, fluorescence, lines_of, mixed, noisy, problem_of


def gain_found(gain, seed, deviation=40, settings=None):
    light = mixed(lines_of(seed, 3), domains(seed, 3)) + fluorescence(seed)
    return problem_of(noisy(light * (1 + gain), deviation=deviation), settings).gain


@pytest.mark.parametrize("seed", [1, 2])
def test_fringes_and_uneven_pixels_are_measured(seed):
    gain = 0.02 * np.sin(AXIS / 15) + np.random.default_rng(seed).normal(0, 0.004, len(AXIS))
    assert np.std(gain_found(gain, seed) - gain) < 0.3 * gain.std()
    assert (
        np.corrcoef(gain_found(gain, seed, deviation=5), gain)[0, 1] > 0.9
    )  # its size is then too small: see limits.md


@pytest.mark.parametrize("seed", [1, 2])
def test_an_even_detector_has_no_gain(seed):
    assert gain_found(0, seed) is None


def test_a_gain_needs_a_background_to_show_on():
    assert gain_found(0.02 * np.sin(AXIS / 15), 1, settings={"baseline.method": "none"}) is None
