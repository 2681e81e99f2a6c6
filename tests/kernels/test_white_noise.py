import numpy as np
import pytest

from specloom.kernels.white_noise import noise_deviation


@pytest.mark.parametrize("order", [2, 4])
def test_the_deviation_is_found_beside_lines_and_gaps(order):
    rng, deviations = np.random.default_rng(0), np.array([0.5, 3.0])
    spectra = rng.normal(size=(2, 20_000)) * deviations[:, None] + np.linspace(0, 500, 20_000)
    spectra[:, ::1000] += 1000
    assert noise_deviation(spectra, order) == pytest.approx(deviations, rel=0.04)
    spectra[0, 500:900] = np.nan
    assert noise_deviation(spectra, order) == pytest.approx(deviations, rel=0.04)
