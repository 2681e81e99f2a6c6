"""The steps' mathematics, against SciPy and the papers."""

import literal_mie
import numpy as np
import pytest
from scipy.signal import savgol_filter

from specloom import kernels

AXIS = np.linspace(1000, 3900, 600)
SPECTRA = np.random.default_rng(0).random((4, 3, 600)) + literal_mie.protein(AXIS) * 5


@pytest.mark.parametrize(("window", "degree", "order"), [(3, 0, 0), (9, 2, 0), (5, 2, 1), (11, 3, 2), (21, 5, 4)])
def test_savitzky_golay_is_scipys_to_the_ends(window, degree, order):
    expected = savgol_filter(SPECTRA, window, degree, order, AXIS[1] - AXIS[0])
    np.testing.assert_allclose(kernels.derivative(SPECTRA, AXIS, order, window, degree), expected, 1e-6, 1e-9)


def test_an_uneven_axis_with_a_gap():
    axis = np.r_[np.arange(30.0) ** 1.3, 500 + np.arange(30.0)]
    spectrum = axis**2 + 1e4 * (axis > 400)  # the step in the gap reaches no window
    np.testing.assert_allclose(kernels.derivative(spectrum, axis), 2 * axis, atol=1e-6)
    np.testing.assert_allclose(kernels.derivative(spectrum[::-1], axis[::-1]), 2 * axis[::-1], atol=1e-6)
    with pytest.raises(ValueError, match="shape"):
        kernels.smooth(spectrum, axis[1:])


def test_normalising():
    axis = AXIS**1.1
    band = (axis > 3000) & (axis < 4000)
    sizes = {
        "vector": np.linalg.norm(SPECTRA, axis=-1),
        "area": np.trapezoid(SPECTRA, axis),
        "maximum": SPECTRA.max(axis=-1),
        3456.0: np.apply_along_axis(lambda row: np.interp(3456, axis, row), -1, SPECTRA),
        (3000, 4000): np.trapezoid(SPECTRA[..., band], axis[band]),
    }
    for by, size in sizes.items():
        np.testing.assert_allclose(kernels.normalise(SPECTRA, axis, by), SPECTRA / size[..., None])
    centred = SPECTRA - SPECTRA.mean(axis=-1, keepdims=True)
    np.testing.assert_allclose(kernels.snv(SPECTRA), centred / SPECTRA.std(axis=-1, keepdims=True))
    assert np.isnan(kernels.snv(np.ones(5))).all()


def test_emsc_is_least_squares():
    reference, wax = literal_mie.protein(AXIS), np.exp(-(((AXIS - [[1465], [2850]]) / 15) ** 2))
    additive = np.vstack([np.vander(np.linspace(-1, 1, 600), 5).T, wax])
    expected = [literal_mie.emsc(row, reference, additive)[0] for row in SPECTRA[0] + wax[0]]
    np.testing.assert_allclose(kernels.emsc(SPECTRA[0] + wax[0], AXIS, reference, 4, wax), expected, atol=1e-9)


def test_mie_is_the_papers_and_gives_back_the_absorbance():
    (seen, pure), reference = literal_mie.cells(AXIS, 4), literal_mie.protein(AXIS, 0.1)
    expected = [literal_mie.me_emsc(row, AXIS, reference) for row in seen]
    np.testing.assert_allclose(kernels.mie(seen, AXIS, reference, weights=False), expected, atol=0.01)
    uneven = np.flatnonzero((np.arange(600) % 2 == 0) | (AXIS < 2000))[::-1]
    corrected = kernels.mie(100 * seen[:, uneven], AXIS[uneven], 2 * reference[uneven])
    assert np.abs(corrected / 2 - pure[:, uneven]).max() < 0.1 < np.ptp(seen[:, AXIS > 1900], axis=1).min()
    assert np.isnan(kernels.mie(-reference, AXIS, reference)).all()


def test_each_gas_has_an_amount_of_its_own():
    axis, rng = np.arange(1000.0, 3900, 2), np.random.default_rng(0)
    vapour = np.exp(-(((axis - rng.uniform(1350, 1900, (60, 1))) / 2.5) ** 2)).sum(axis=0)
    dioxide, sample = np.exp(-(((axis - [[2340], [2362]]) / 9) ** 2)).sum(axis=0), literal_mie.protein(axis)
    corrected = kernels.atmosphere(sample + 0.05 * vapour - 0.2 * dioxide, axis, vapour + dioxide)
    assert np.abs(corrected - sample).max() < 0.002
    assert np.abs(kernels.atmosphere(sample + dioxide, axis) - sample).max() < 0.002
