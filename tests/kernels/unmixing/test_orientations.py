import numpy as np
import pytest
from mixtures import lines_of, spectrum

from specloom.kernels.unmixing.orientations import ALIKE, TURNED, TURNED_PURE, group_forms, likeness, turning


def turned(lines, seed):
    return spectrum(lines * np.c_[np.ones((len(lines), 2)), np.random.default_rng(seed).uniform(0.2, 1, len(lines))])


def test_orientations_are_grouped_and_substances_are_not():
    right = 0
    for seed in range(60):
        spectra = np.array([turned(lines, [seed, k]) for lines in lines_of(seed, 3) for k in range(3)])
        right += group_forms(likeness(spectra)).tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
        assert turning(spectra).max() > TURNED and group_forms(likeness(spectra), count=5).max() == 4
    assert right >= 57  # random lines sometimes coincide


def test_a_host_with_a_guest_is_seldom_taken_for_an_orientation():
    mistaken = 0
    for seed in range(20):
        host, guest, other = (spectrum(lines) for lines in lines_of(seed, 3))
        spectra = np.array([host, host + 0.3 * guest, other])
        assert likeness(spectra)[0, 1] > ALIKE and turning(spectra).max() < TURNED_PURE
        mistaken += turning(spectra).max() > TURNED
    assert mistaken <= 5  # where the guest's bands fall on the host's


def test_forms_that_all_share_a_solvent_stay_apart():
    solvent, *solutes = (spectrum(lines) for lines in lines_of(4, 4))
    assert not turning(solvent + 0.2 * np.array(solutes)).any()


@pytest.mark.parametrize("tallest", [1082, 1086])
def test_polymorphs_that_share_their_tallest_band_stay_apart(tallest):
    first = spectrum(np.array([[1086, 7, 1000], [500, 7, 80], [712, 7, 60]]))
    second = spectrum(np.array([[tallest, 7, 1000], [600, 7, 80], [850, 7, 60]]))
    assert likeness(np.array([first, second]))[0, 1] < ALIKE
