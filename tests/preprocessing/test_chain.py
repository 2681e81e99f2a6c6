"""Every step does what it declares."""

import numpy as np
import pytest
from mixtures import AXIS, fluorescence, lines_of, noisy, spectrum

from specloom import make_recipe
from specloom.calibration.correction import Calibration
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.listed import ListedStep
from specloom.preprocessing.masking import Blanking
from specloom.preprocessing.planning import plan_chain
from specloom.preprocessing.region import LeastSignal
from specloom.preprocessing.step import Draft, Step

LAMP = Calibration(specloom_calibration=1, factor_axis=[0, 2000], factors=[1, 2])
BANDS = np.array([spectrum(own) for own in lines_of(1, 2)])
SPECTRA = noisy(BANDS + fluorescence(1)[0, :2], deviation=1)
METHODS = ["project", "mazet", "imodpoly", "arpls", "airpls", "asls", "none"]


def chain_for(method):
    return plan_chain(AXIS, make_recipe({"baseline.method": method}), "it", LAMP)


STEPS = {getattr(step, "method", step.kind): step for method in METHODS for step in chain_for(method).steps}


def applied(step, spectra):
    step.apply(block := Draft(np.array(spectra, "f4"), None))
    return block.spectra


def test_these_are_all_the_steps():
    assert {type(step) for step in STEPS.values()} | {ListedStep, LeastSignal, Blanking} == set(Step.__subclasses__())


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_what_a_step_declares(step):
    *parts, whole = applied(step, [*SPECTRA, SPECTRA.mean(axis=0)])
    assert np.allclose(np.mean(parts, axis=0), whole, atol=0.01) == (step.kind != "fitted baseline")
    assert (np.quantile(parts, 0.2) > -15) == Chain(AXIS, AXIS, (step,)).keeps_nonnegative
    assert (abs(np.median(parts)) < 100) == step.removes_background


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("part", [slice(None), slice(50, 300)])
def test_a_reference_becomes_what_the_same_substance_in_the_data_becomes(method, part):
    chain, references = chain_for(method).on_part(part), SPECTRA[:, part].astype("f4")
    recorded = (SPECTRA / LAMP.factors_at(AXIS))[:, part].astype("f4")
    cleaned = chain.clean(recorded)
    assert chain.treat_references(references) == cleaned.unconverged
    np.testing.assert_allclose(cleaned.spectra, references, atol=0.5)
