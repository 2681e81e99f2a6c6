import numpy as np
import pytest
from mixtures import domains, field, lines_of, mixed, noisy, problem_of, spectrum

from specloom.kernels.angles import match_spectra
from specloom.models.unmixing.mixture import least_squares
from specloom.models.unmixing.purifying import purified

LINES = lines_of(11, 3)
SPECTRA = np.array([spectrum(own) for own in LINES])


def errors_after_purifying(data, edges, setting="auto", spectra=SPECTRA):
    """Starting from a cone whose `edges` are these mixtures of the true spectra."""
    sampled = problem_of(noisy(data, deviation=2)).sampled
    true = sampled.space.projected(spectra) @ sampled.space.frame.T
    start = least_squares(np.array(edges) @ true, sampled.space)
    pure = purified(start.peaking_at_one(sampled.sample), sampled.sample, sampled.space, setting)
    mixture, matrix = pure.mixture, pure.matrix
    _, order, errors = match_spectra(mixture.vertices, true)
    return errors, None if matrix is None else order.tolist().index(matrix), mixture


def test_pure_edges_are_left_as_they_are():
    errors, matrix, _ = errors_after_purifying(mixed(LINES, domains(1, 3)), np.eye(3))
    assert errors.max() < 0.01 and matrix is None


@pytest.mark.parametrize("setting", ["auto", "never"])
def test_a_matrix_that_is_never_absent_is_taken_out_of_the_others(setting):
    edges = np.array([[1, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5]])
    errors, matrix, _ = errors_after_purifying(mixed(LINES, np.tensordot(edges.T, domains(2, 3), 1)), edges, setting)
    if setting == "auto":
        assert matrix == 0 and errors.max() < 3
    else:
        assert matrix is None and errors[1:].min() > 20


def test_a_matrix_with_the_bands_of_its_holder_stays_in_it_unless_one_insists():
    spectra = np.array([SPECTRA[0], spectrum(LINES[0] + [12, 0, 0])])
    edges = np.array([[1, 0], [0.5, 0.5]])
    data = np.tensordot(domains(2, 2), edges @ spectra, (0, 0))
    left, taken = (errors_after_purifying(data, edges, setting, spectra)[0][1] for setting in ("auto", "always"))
    assert left > 15 and taken < 0.6 * left


def test_a_substrate_with_one_line_leaves_the_films_on_it():
    spectra = np.array([spectrum(np.array([[1720, 5, 3000]])), *SPECTRA[1:]])
    edges = np.array([[1, 0, 0], [0.3, 0.7, 0], [0.3, 0, 0.7]])
    data = np.tensordot(domains(2, 3), edges @ spectra, (0, 0))
    errors, matrix, _ = errors_after_purifying(data, edges, spectra=spectra)
    assert matrix == 0 and errors.max() < 3


def test_a_relative_in_grains_of_its_own_is_no_matrix():
    spectra = np.array([SPECTRA[0], spectrum(LINES[0] * [1, 2.5, 0.4])])
    errors, matrix, _ = errors_after_purifying(np.tensordot(domains(2, 2), spectra, (0, 0)), np.eye(2), spectra=spectra)
    assert matrix is None and errors.max() < 0.01


def test_objects_on_a_dark_ground_keep_the_bands_that_they_share():
    y, x = np.mgrid[:36, :40]
    spots = np.array([np.exp(-((y - 18) ** 2 + (x - centre) ** 2) / 100) for centre in (16, 24)])
    spectra = np.array([SPECTRA[0], 0.6 * SPECTRA[0] + 0.4 * SPECTRA[1]])
    errors, matrix, _ = errors_after_purifying(np.tensordot(spots, spectra, (0, 0)), np.eye(2), spectra=spectra)
    assert matrix is None and errors.max() < 0.01


@pytest.mark.parametrize(
    ("light", "shape"),
    [
        (np.exp(0.8 * field(5)), (36, 40)),
        (np.where(field(5) > -0.3, 1, 0.03), (36, 40)),
        (np.where(np.arange(40) < 12, 1, 0.08), (-1,)),
    ],
    ids=["a rough sample", "one with holes", "a pool of maps at unlike powers"],
)
def test_a_matrix_is_taken_out_however_the_light_varies(light, shape):
    edges = np.array([[1, 0, 0], [0.4, 0.6, 0], [0.4, 0, 0.6]])
    data = mixed(LINES, light * np.tensordot(edges.T, domains(2, 3), 1))
    errors, matrix, _ = errors_after_purifying(data.reshape(*shape, data.shape[-1]), edges)
    assert matrix == 0 and errors.max() < 3


def test_a_scarce_substance_that_is_never_pure_loses_its_host():
    maps = np.concatenate([domains(3, 2), np.zeros((1, 36, 40))])
    maps[:, 5:8, 5:8] = np.array([0.4, 0, 0.6])[:, None, None]
    errors, *_ = errors_after_purifying(mixed(LINES, maps), [[1, 0, 0], [0, 1, 0], [0.4, 0, 0.6]])
    assert errors.max() < 3 and np.sort(errors)[1] < 0.01  # the common ones stay where their facets put them


def test_a_short_series_is_resolved_under_non_negativity():
    amounts = np.random.default_rng(0).dirichlet(np.ones(3), 20)
    errors, _, mixture = errors_after_purifying(amounts @ SPECTRA, amounts[amounts.argmax(axis=0)])
    assert mixture.nonnegative and np.sort(errors)[-1] < 3
