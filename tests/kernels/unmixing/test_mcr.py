import numpy as np
import pytest
from pymcr.constraints import ConstraintNonneg, ConstraintNorm
from pymcr.mcr import McrAR
from series import reaction

from specloom.kernels import mcr_als
from specloom.kernels.angles import degrees_between


def peer(data, start, rounds, known=0, closure=False):
    constraints = [ConstraintNonneg(), *[ConstraintNorm()] * closure]
    quiet = dict.fromkeys(("tol_increase", "tol_n_increase", "tol_err_change", "tol_n_above_min"))
    fit = McrAR("NNLS", "NNLS", max_iter=rounds, c_constraints=constraints, **quiet)
    fit.fit(data, ST=start, st_fix=list(range(known)) or None)
    return fit.ST_


def test_each_round_is_that_of_pymcr():
    data = reaction()[0]
    start = np.abs(data[[3, 20, 55]])
    ours = mcr_als(data, start, tolerance=0, max_iterations=15).spectra
    np.testing.assert_allclose(ours, peer(data, start, 15), atol=1e-5 * ours.max())


@pytest.mark.parametrize(("known", "closure"), [(0, True), (1, False), (1, True)])
def test_closure_and_known_spectra_end_as_near_the_truth_as_pymcr(known, closure):
    """pyMCR imposes both after each fit, and here they are part of it, so the paths differ."""
    data, spectra, _ = reaction()
    start = np.vstack([spectra[:known], np.abs(data[[0, 20, 59]])[known:]])
    ours, theirs = mcr_als(data, start, known, closure=closure), peer(data, start, 200, known, closure)
    assert (degrees_between(ours.spectra, spectra) < degrees_between(theirs, spectra) + 1).all()
    np.testing.assert_array_equal(ours.spectra[:known], spectra[:known])
    assert np.allclose(ours.concentrations.sum(axis=1), 1) == closure


def test_unimodal_profiles_rise_once_and_fall_once():
    data, _, amounts = reaction(noise=30)
    start = np.abs(data[[0, 20, 59]])
    free, held = (mcr_als(data, start, closure=False, unimodal=flag).concentrations.T for flag in (False, True))

    def has_one_maximum(profile):
        steps, top = np.diff(profile), profile.argmax()
        return (steps[:top] >= 0).all() and (steps[top:] <= 0).all()

    assert all(map(has_one_maximum, held)) and not any(map(has_one_maximum, free))
    assert np.corrcoef(held[2], amounts[:, 2])[0, 1] > 0.99
