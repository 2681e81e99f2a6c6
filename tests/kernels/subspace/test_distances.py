import numpy as np
import pytest

from specloom.kernels.subspace.distances import scores_and_distances


@pytest.mark.parametrize(("count", "channels", "pcs"), [(1, 64, 1), (7, 101, 3), (12, 96, 6)])
def test_they_are_what_numpy_gives(count, channels, pcs):
    rng = np.random.default_rng(count)
    spectra, centre = rng.random((count, channels)).cumsum(axis=1), rng.random(channels)
    directions, deviations = rng.normal(size=(5, channels)), 1 + rng.random(pcs)
    frame = np.linalg.qr(rng.normal(size=(channels, pcs)))[0].T
    scores, distances = scores_and_distances(spectra, centre, directions, frame, deviations)
    within = (spectra - centre) @ frame.T
    left = spectra - centre - within @ frame
    squares = [((within / deviations) ** 2).sum(1), (left**2).sum(1), (left[:, 1:] * left[:, :-1]).sum(1)]
    np.testing.assert_allclose(scores, (spectra - centre) @ directions.T)
    np.testing.assert_allclose(distances, np.sqrt(squares).T)
