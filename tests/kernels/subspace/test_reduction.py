import numpy as np
import pytest
from helpers import CLEAN
from scipy.linalg import subspace_angles

from specloom import kernels
from specloom.kernels.simulation.scenes import make_scene
from specloom.kernels.subspace.eigen import leading_eigenvectors
from specloom.kernels.subspace.rank import choose_rank
from specloom.kernels.subspace.reduction import fourier_basis


def rows(components, shape=(40, 40), **options):
    scene = make_scene("mixed", shape, 256, components, **CLEAN | options)
    return scene.measure().reshape(-1, 256), scene


def test_moments_add_over_blocks_and_survive_a_large_offset():
    data = rows(3)[0] + np.float32(1e5)
    total = kernels.second_moments(data[:500]) + kernels.second_moments(data[500:])
    covariance = total.products / total.count - np.outer(total.total, total.total) / total.count**2
    np.testing.assert_allclose(covariance, np.cov(data.T.astype(float), bias=True), atol=0.1)


def test_pca_is_the_uncentred_svd():
    data = rows(4)[0]
    subspace, (_, strength, vectors) = kernels.pca(kernels.second_moments(data)), np.linalg.svd(1.0 * data, False)
    np.testing.assert_allclose(subspace.eigenvalues, strength**2 / len(data), rtol=2e-3)
    np.testing.assert_allclose(np.abs(subspace.basis @ vectors[:4].T), np.eye(4), atol=1e-4)


@pytest.mark.parametrize("method", [kernels.pca, kernels.mnf, kernels.dft])
@pytest.mark.parametrize(
    ("components", "snr", "shape"),
    [(1, 20, (40, 40)), (5, 10, (40, 40)), (12, 20, (40, 40)), (3, 150, (20, 20)), (3, 25, (2, 8))],
)
def test_rank(method, components, snr, shape):
    assert method(kernels.second_moments(rows(components, shape, snr=snr)[0])).rank.chosen == components


def test_noise_alone_is_doubtful_and_its_variance_is_found():
    subspace = kernels.pca(kernels.second_moments(np.random.default_rng(0).normal(0, 3, (2000, 100))))
    assert subspace.rank.significant == 0 and subspace.rank.doubtful
    assert subspace.noise.mean() == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize(("count", "substances"), [(5, 4), (9, 6), (16, 12), (9, 0)])
def test_a_few_spectra_may_hold_nearly_as_many_substances(count, substances):
    rng = np.random.default_rng(count)
    lines = np.exp(-(((np.arange(800) - rng.uniform(0, 800, (substances, 6, 1))) / 2) ** 2)).sum(axis=1)
    spectra = rng.normal(np.eye(count)[:, :substances] * rng.uniform(0.3, 1, substances) @ lines, 0.003)
    assert kernels.pca(kernels.second_moments(spectra)).rank.significant == substances


def test_a_staircase_is_doubtful():
    rank = choose_rank(np.r_[1e5 / 2.2 ** np.arange(15), np.ones(49)], np.full(64, 1.2))
    assert rank.doubtful and 3 <= rank.chosen <= 6 and rank.significant == 15


def test_what_is_left_of_a_spike_is_not_a_component():
    data = rows(3)[0]
    data[17, 100:102] += 3000
    assert kernels.pca(kernels.second_moments(data)).rank.chosen == 3


def test_mnf_beats_pca_when_some_channels_are_noisy():
    data, scene = rows(4, snr=30)
    data[:, 40:60] += np.random.default_rng(0).normal(0, 1500, (len(data), 20)).astype("f4")
    moments, quiet = kernels.second_moments(data), np.r_[:40, 60:256]
    plain, weighted = (
        subspace_angles(method(moments, 4).basis.T[quiet], scene.spectra.T[quiet]).max()
        for method in (kernels.pca, kernels.mnf)
    )
    assert weighted < 0.03 < plain


@pytest.mark.parametrize("channels", [16, 17])
def test_the_fourier_basis_matches_the_fft(channels):
    values, basis = np.random.default_rng(0).random(channels), fourier_basis(channels)
    np.testing.assert_allclose(basis @ basis.T, np.eye(channels), atol=1e-12)
    np.testing.assert_allclose(values @ basis[:7].T @ basis[:7], np.fft.irfft(np.fft.rfft(values)[:4], channels))


def test_dft_keeps_only_low_frequencies():
    basis = kernels.dft(kernels.second_moments(rows(3)[0]), energy=0.9).basis
    assert np.abs(np.fft.rfft(basis)[:, 64:]).max() < 1e-10


@pytest.mark.parametrize(("count", "channels"), [(500, 60), (500, 300), (12, 900), (1, 900)])
@pytest.mark.parametrize("scale", [1e-30, 1e20])
def test_every_way_to_the_eigenvectors_agrees_with_the_svd(count, channels, scale):
    data = scale * np.random.default_rng(0).normal(size=(count, channels)) * np.geomspace(1, 1e-3, channels)
    values, vectors = leading_eigenvectors(data.T @ data, 40, count)
    _, singular, expected = np.linalg.svd(data, full_matrices=False)
    np.testing.assert_allclose(values[: len(singular)], singular**2, rtol=1e-7)
    first = min(count, 40)
    np.testing.assert_allclose(abs((vectors[:first] * expected[:first]).sum(axis=1)), 1, atol=1e-9)
