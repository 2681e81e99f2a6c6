import numpy as np
import pytest
from mixtures import lines_of, spectrum

from specloom.kernels.unmixing.orientations import evidence_of_turning, kinship_of_grains, kinship_of_purified


def turned(lines, seed):
    return spectrum(lines * np.c_[np.ones((len(lines), 2)), np.random.default_rng(seed).uniform(0.2, 1, len(lines))])


def kinship(spectra):
    return kinship_of_grains(np.array(spectra), np.ones(len(spectra), bool))


def test_orientations_are_grouped_and_substances_are_not():
    right = 0
    for seed in range(60):
        spectra = np.array([turned(lines, [seed, k]) for lines in lines_of(seed, 3) for k in range(3)])
        right += kinship(spectra).groups().tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
        assert min(evidence_of_turning(spectra)) > 1 and kinship(spectra).groups(5).max() == 4
    assert right >= 57  # random lines sometimes coincide


def test_a_host_with_a_guest_is_seldom_taken_for_an_orientation():
    mistaken = 0
    for seed in range(20):
        host, guest, other = (spectrum(lines) for lines in lines_of(seed, 3))
        spectra = np.array([host, host + 0.3 * guest, other])
        assert kinship(spectra).groups()[1] == 0 and kinship_of_purified(spectra).groups().max() == 2
        mistaken += evidence_of_turning(spectra)[1] > 1
    assert mistaken <= 5  # where the guest's bands fall on the host's


def test_forms_that_all_share_a_solvent_stay_apart():
    solvent, *solutes = (spectrum(lines) for lines in lines_of(4, 4))
    assert evidence_of_turning(solvent + 0.2 * np.array(solutes))[1] == 0


@pytest.mark.parametrize("tallest", [1082, 1086])
def test_polymorphs_that_share_their_tallest_band_stay_apart(tallest):
    first = spectrum(np.array([[1086, 7, 1000], [500, 7, 80], [712, 7, 60]]))
    second = spectrum(np.array([[tallest, 7, 1000], [600, 7, 80], [850, 7, 60]]))
    assert kinship([first, second]).groups().tolist() == [0, 1]


def test_a_speck_joins_nothing():
    lines = lines_of(0, 1)[0]
    spectra = np.array([turned(lines, k) for k in range(3)])
    assert kinship_of_grains(spectra, np.array([True, False, True])).groups().tolist() == [0, 1, 0]
