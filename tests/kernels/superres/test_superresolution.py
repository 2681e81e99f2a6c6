import numpy as np
import pytest
from helpers import correlation
from scipy.optimize import nnls
from scipy.signal import convolve2d
from scipy.special import ndtr

from specloom import InputError, kernels
from specloom.kernels.simulation.scenes import make_scene
from specloom.kernels.superres.interior_point import NewtonSystem, interior_point
from specloom.kernels.superres.projected_gradient import projected_gradient

LOPSIDED = np.array([[0, 1, 0, 0, 0], [1, 4, 6, 1, 0], [0, 5, 9, 3, 1], [0, 1, 4, 4, 1], [0, 0, 0, 2, 1.0]])
BLURS = {
    "narrow": lambda: kernels.gaussian_blur((2, 2.5), 1),
    "wide": lambda: kernels.gaussian_blur((6, 5), 2),
    "three times": lambda: kernels.gaussian_blur((2, 2), 3),
    "four times": lambda: kernels.gaussian_blur((1.5, 2), 4),
    "measured": lambda: kernels.measured_blur(LOPSIDED, 2),
}


def problem(blur, shape=(9, 11)):
    rng = np.random.default_rng(0)
    image = blur.forward(1.0 * (rng.random(blur.fine_shape(shape)) < 0.08)) + rng.normal(0, 0.01, shape)
    image[2, 3] = np.nan
    return image / np.nanmax(image)


@pytest.mark.parametrize("name", BLURS)
def test_without_a_ridge_it_reaches_the_optimum_of_nnls(name):
    blur = BLURS[name]()
    image = problem(blur)
    matrix, known = sum(map(np.kron, *blur.matrices(image.shape))), np.isfinite(image).ravel()
    restored = kernels.ipls(image, blur, 0)
    misfit = np.linalg.norm((matrix @ restored.with_margin.ravel() - image.ravel())[known])
    assert restored.converged and restored.with_margin.min() >= 0
    assert misfit == pytest.approx(nnls(matrix[known], image.ravel()[known], maxiter=10**6)[1], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("name", ["narrow", "measured"])
def test_both_solvers_reach_the_ridge_optimum(name):
    blur, ridge = BLURS[name](), 1e-3
    image = problem(blur)
    known, smooth = np.isfinite(image), np.full(blur.fine_shape(image.shape), 0.1)
    matrix, root = sum(map(np.kron, *blur.matrices(image.shape))), np.sqrt(ridge) / blur.upsample
    stacked = np.vstack([matrix[known.ravel()], root * np.eye(smooth.size)])
    expected = nnls(stacked, np.r_[image[known], root * smooth.ravel()], maxiter=10**6)[0]
    filled = np.nan_to_num(image)
    for found, converged in (
        interior_point(filled, NewtonSystem(blur, known, ridge), blur, ridge, smooth, 1e-4),
        projected_gradient(filled, known, blur, ridge, smooth, 1e-4),
    ):
        assert converged
        np.testing.assert_allclose(found.ravel(), expected, atol=3e-3)


def test_a_measured_psf_is_a_convolution():
    fine = np.random.default_rng(0).random((14, 17))
    np.testing.assert_allclose(
        kernels.measured_blur(LOPSIDED, 1).forward(fine), convolve2d(fine, LOPSIDED / LOPSIDED.sum(), "valid")
    )


@pytest.mark.parametrize("name", BLURS)
def test_the_adjoint(name):
    blur, rng = BLURS[name](), np.random.default_rng(0)
    fine, coarse = rng.random(blur.fine_shape((7, 19))), rng.random((7, 19))
    assert np.vdot(blur.forward(fine), coarse) == pytest.approx(np.vdot(fine, blur.adjoint(coarse)))


@pytest.mark.parametrize(("layout", "width", "least"), [("wires", 14, 0.85), ("grains", 4, 0.95)])
def test_the_automatic_ridge_sharpens(layout, width, least):
    scene, blur = make_scene(layout, (48, 48), components=2, blur=width), kernels.gaussian_blur((width, width))
    image = scene.concentrations[0] + np.random.default_rng(0).normal(0, 0.002, (48, 48))
    ridge = kernels.choose_ridge(image, blur)
    assert correlation(kernels.ipls(image, blur, ridge).fine, scene.sharp[0]) > least
    assert kernels.choose_ridge(1e-9 * image, blur) == ridge


def test_a_flat_map_stays_flat_and_only_large_holes_stay_empty():
    image = np.full((40, 40), 3.0)
    image[5, 5] = image[15:35, 15:35] = np.nan
    fine = kernels.ipls(image, kernels.gaussian_blur((3, 3)), 0.05).fine
    assert np.isnan(fine[40:60, 40:60]).all()
    np.testing.assert_allclose(fine[:30], 3, rtol=5e-3)


def test_edge_separation():
    x = np.linspace(0, 100, 2001)

    def pair(gap):
        return np.exp(-(((x - 50 + gap / 2) / 4) ** 2)) + 0.5 * np.exp(-(((x - 50 - gap / 2) / 4) ** 2))

    assert kernels.edge_separation(x, pair(30)).separation == pytest.approx(30 - 8, abs=0.01)
    assert np.isnan(kernels.edge_separation(x, pair(8)).separation)
    assert np.isnan(kernels.edge_separation(x, pair(0)).separation)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_psf_from_an_edge(direction):
    x = np.linspace(-1500, 2000, 90)
    fit = kernels.fit_edge(
        x, 40 + 900 * ndtr(direction * (x - 120) / 202.1) + np.random.default_rng(0).normal(0, 9, 90)
    )
    assert abs(fit.fwhm - 476) < 3 * fit.fwhm_error < 40
    assert fit.position == pytest.approx(120, abs=10)


@pytest.mark.parametrize("values", [np.random.default_rng(0).random(50), np.arange(50.0), np.arange(50) > 20])
def test_a_scan_with_no_usable_edge_is_refused(values):
    with pytest.raises(InputError, match="edge"):
        kernels.fit_edge(np.arange(50), values)
