from dataclasses import replace

import numpy as np
import pytest
from mixtures import AXIS, domains, field, fluorescence, lines_of, mixed, noisy, problem_of, spectrum

from specloom.models.passes import InMemory
from specloom.models.unmixing.counting import count_substances
from specloom.models.unmixing.resolving import resolve


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_span_holds_each_substance(count):
    lines = lines_of(count, count)
    problem = problem_of(noisy(mixed(lines, domains(count, count)) + fluorescence(1)))
    found, space = count_substances(problem), problem.sampled.space
    assert len(found.span) == count and not found.leaves_more and found.gain is None
    true = space.projected(np.array([spectrum(own) for own in lines]))
    inside = true @ (found.span @ space.frame).T
    assert (np.linalg.norm(inside, axis=1) > 0.999 * np.linalg.norm(true, axis=1)).all()


@pytest.mark.parametrize("seed", [1, 2])
def test_shifts_add_directions_and_no_substance(seed):
    shifts = [1.5 * field([seed, 50 + k], 6) for k in range(3)]
    problem = problem_of(noisy(mixed(lines_of(seed, 3), domains(seed, 3), shifts)))
    assert problem.sampled.subspace.above_noise >= 6 and len(count_substances(problem).span) == 3


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_tilt_that_changes_across_the_map_is_no_substance(seed):
    absorbed = np.exp(0.2 * field(9)[..., None] * np.linspace(-1, 1, len(AXIS)))
    found = count_substances(problem_of(noisy(mixed(lines_of(seed, 3), domains(seed, 3)) * absorbed)))
    assert len(found.span) == 3 and len(found.variations)


def test_asking_for_more_gives_that_many():
    problem = problem_of(noisy(mixed(lines_of(5, 3), domains(5, 3))), {"unmix.components": 4})
    assert len(count_substances(replace(problem, count=4)).span) == 4 and problem.sampled.subspace.above_noise == 3


def test_a_substance_in_four_pixels_counts_like_a_large_one():
    maps = np.concatenate([domains(3, 2), np.zeros((1, 36, 40))])
    maps[:, 10:12, 20:22] = np.array([0, 0, 1])[:, None, None]
    assert len(count_substances(problem_of(noisy(mixed(lines_of(3, 3), maps)))).span) == 3


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_fluorescence_behind_a_filters_edge_is_no_substance(seed):
    passed = 1 / (1 + np.exp(-(np.arange(len(AXIS)) - 14) / 4))
    light = mixed(lines_of(seed, 3), domains(seed, 3)) + fluorescence(seed)
    assert resolve(problem_of(noisy(light * passed)), InMemory())[1] == 3


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_a_ripple_of_the_detector_is_an_artefact(seed):
    ripple, light = np.sin(AXIS / 9), mixed(lines_of(seed, 2), domains(seed, 2)) + 3 * fluorescence(seed)
    found = count_substances(problem_of(noisy(light + 20 * field(7, 0)[..., None] * ripple)))
    assert (len(found.span), len(found.artefacts)) == (2, 1)
    assert abs(np.corrcoef(found.artefacts[0], ripple)[0, 1]) > 0.9


@pytest.mark.parametrize("asked", [1, 2, 3])
def test_asking_for_fewer_leaves_the_count_of_the_data_known(asked):
    problem = problem_of(noisy(mixed(lines_of(5, 3), domains(5, 3))), {"unmix.components": asked})
    forms, substances = resolve(problem, InMemory())
    assert substances == 3 and len(forms.mixture.vertices) == asked
