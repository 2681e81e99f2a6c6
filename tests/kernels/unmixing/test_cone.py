import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from specloom import kernels
from specloom.kernels.angles import match_spectra
from specloom.kernels.unmixing.cone import facet_scatter


def cloud(rank, height, seed=0):
    """Points with unit noise, none of them more than 75% pure."""
    rng = np.random.default_rng(seed)
    vertices, shares = height * (np.eye(rank) + rng.uniform(0, 0.4, (rank, rank))), rng.dirichlet([1] * rank, 8000)
    shares = shares[shares.max(axis=1) < 0.75]
    return rng.uniform(0.4, 1.4, (len(shares), 1)) * shares @ vertices + rng.normal(size=shares.shape), vertices


@pytest.mark.parametrize(("rank", "height"), [(3, 150), (6, 300), (12, 600), (4, 1e4)])
def test_the_vertices_are_found_with_no_pure_point(rank, height):
    points, vertices = cloud(rank, height)
    cone = kernels.fit_cone(points)
    assert cone.converged
    assert match_spectra(cone.anchors, vertices)[2].mean() > 10
    assert match_spectra(cone.vertices, vertices)[2].mean() < 1.2


def test_scatter_adds_over_blocks():
    points, vertices = cloud(3, 50)
    normals = np.linalg.inv(vertices / 50).T
    parts = [facet_scatter(part, normals, np.ones(len(part))) for part in np.array_split(points, 3)]
    for whole, pieces in zip(facet_scatter(points, normals, np.ones(len(points))), zip(*parts)):
        np.testing.assert_allclose(whole, sum(pieces))


@given(st.integers(1, 9), st.integers(0, 999), st.booleans(), st.booleans())
def test_constrained_concentrations_match_scipy(count, seed, nonnegative, closed):
    rng = np.random.default_rng(seed)
    spectra, data = rng.normal(size=(count, 12)) * rng.uniform(0.1, 10, (count, 1)), rng.normal(size=(5, 12))
    matrix = np.vstack([spectra.T, np.full(count, 1e6 * closed)])  # closure as a very heavy row
    solve = nnls if nonnegative else np.linalg.lstsq
    expected = [solve(matrix, np.r_[row, 1e6 * closed])[0] for row in data]
    np.testing.assert_allclose(kernels.fit_concentrations(data, spectra, nonnegative, closed), expected, atol=1e-5)
