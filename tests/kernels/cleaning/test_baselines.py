import numpy as np
import pytest
from pybaselines import Baseline
from scipy.interpolate import BSpline

from specloom import kernels
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene

AXIS = np.sort(np.random.default_rng(0).uniform(300, 1900, 400))
BASIS = kernels.polynomial_basis(AXIS, 4)
METHODS = {
    "mazet": (lambda rows: kernels.mazet(rows, BASIS), lambda row: Baseline(AXIS).penalized_poly(row, 4)),
    "imodpoly": (lambda rows: kernels.imodpoly(rows, BASIS), lambda row: Baseline(AXIS).imodpoly(row, 4)),
    "asls": (lambda rows: kernels.asls(rows, 1e5, 0.02), lambda row: Baseline().asls(row, 1e5, 0.02)),
    "airpls": (kernels.airpls, lambda row: Baseline().airpls(row)),
    "arpls": (kernels.arpls, lambda row: Baseline().arpls(row)),
}


@pytest.fixture(scope="module")
def spectra():
    return make_scene(shape=(8, 9), channels=400, spike_rate=0).measure().reshape(-1, 400)[:37]  # not a whole lane


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-6), ("f4", 1e-3)])
def test_agrees_with_pybaselines(spectra, name, dtype, tolerance):
    ours, theirs = METHODS[name]
    expected = np.array([theirs(row.astype(float))[0] for row in spectra])
    assert np.abs(ours(spectra.astype(dtype))[0] - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("name", METHODS)
def test_is_independent_of_scale_and_of_other_spectra(spectra, name):
    fit = METHODS[name][0]
    np.testing.assert_allclose(fit(spectra[5:8] * np.float32(2.0**-40))[0] * 2.0**40, fit(spectra)[0][5:8], rtol=1e-4)


@pytest.mark.parametrize("name", METHODS)
def test_flat_spectra_have_flat_baselines(name):
    np.testing.assert_allclose(METHODS[name][0](np.outer([0, 7], np.ones(400)))[0].T, [[0, 7]] * 400, atol=1e-4)


def test_the_iteration_cap_is_reported(spectra):
    assert not kernels.arpls(spectra, max_iterations=1)[1].any()
    assert not kernels.mazet(spectra, BASIS, tolerance=1e-12, max_iterations=2)[1].any()


def test_the_spline_basis_spans_scipys_splines():
    knots = np.r_[[AXIS[0]] * 3, np.linspace(AXIS[0], AXIS[-1], 8), [AXIS[-1]] * 3]
    splines = np.ascontiguousarray(BSpline.design_matrix(AXIS, knots, 3).toarray().T)
    energy = np.sum(splines**2)
    assert kernels.project_out(splines, kernels.spline_basis(AXIS, 10)) == pytest.approx(energy)
    assert np.abs(splines).max() < 1e-12


def test_a_line_within_one_bin_is_restored_without_a_pedestal():
    axis = np.arange(570.0)
    lines = np.exp(-((axis - np.linspace(460, 462, 9)[:, None]) ** 2))
    basis = kernels.spline_basis(axis)
    np.testing.assert_allclose(kernels.restore_spectra(lines - lines @ basis.T @ basis, basis), lines, atol=0.002)


def test_restoring_gives_back_what_projection_took():
    scene = make_scene(shape=(8, 8), channels=900, components=8, seed=3)
    basis, projected = kernels.spline_basis(scene.axis), scene.spectra.copy()
    kernels.project_out(projected, basis)
    restored = kernels.restore_spectra(projected, basis)
    assert match_spectra(projected, scene.spectra)[2].mean() > 20
    assert match_spectra(restored, scene.spectra)[2].mean() < 2.5
    kernels.project_out(restored, basis)
    np.testing.assert_allclose(restored, projected, atol=1e-8)
