"""How far the answer moves when it is found again from half of the spectra."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from specloom.geometry.coordinates import Array
from specloom.kernels.angles import unit_rows
from specloom.models.passes import InMemory, Passes
from specloom.models.unmixing.counting import Problem
from specloom.models.unmixing.hyperplanes import linear_vertices
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.purifying import is_short_series
from specloom.models.unmixing.resolving import resolve
from specloom.models.unmixing.sampling import SampledMap

_MOST_SPECTRA = 4000  # in a half, which bounds the cost
_FEWEST_ROWS = 8  # in fewer, the halves may well differ in what they hold
_FEWEST_EACH = 2  # spectra in a half, for each component


@dataclass(frozen=True)
class Steadiness:
    moves: Array  # (component,) the larger of the two angles in degrees to the bands that the halves gave
    counts: tuple[int, ...]  # of the components in the halves

    def reordered(self, order: Array) -> Self:
        return replace(self, moves=self.moves[order])


def measure_steadiness(problem: Problem, mixture: Mixture, passes: Passes) -> Steadiness | None:
    """None if there are too few spectra to halve."""
    if min(np.bincount(_half_of(problem.sampled), minlength=2)) < _FEWEST_EACH * max(len(mixture.vertices), 2):
        return None
    halves = list(passes.each("halves", "Checking on halves", _found_again, (problem, mixture), [0, 1]))
    moves = np.hypot(np.max([half.moves for half in halves], axis=0), _by_noise(mixture, problem.sampled))
    return Steadiness(moves, halves[0].counts + halves[1].counts)


def _by_noise(mixture: Mixture, sampled: SampledMap) -> Array:
    """The angle that each half's own noise would add. Here both have the subspace of all, and so the same noise."""
    amounts = mixture.free_amounts(sampled.sample)
    inverse = np.linalg.pinv((amounts.T * sampled.sample.stands_for) @ amounts, hermitian=True)
    noise = np.sqrt(sampled.space.noise.sum() * np.abs(np.diag(inverse)))
    return np.degrees(np.arctan2(noise, np.linalg.norm(mixture.vertices, axis=1)))


def _half_of(sampled: SampledMap) -> Array:
    """Every other row of a map, so that both halves see a speck, or every other column of a flat one.

    A series may alternate between two samples, so there each pair is split in the order of the Thue-Morse sequence.
    """
    shape, places = sampled.geometry.flat.shape, sampled.sample.place.astype(int)[:, -2:]
    steps = places[:, 0 if shape[0] >= _FEWEST_ROWS else np.argmax(shape)]
    return (np.bitwise_count(steps) if sampled.geometry.is_series else steps) % 2


def _found_again(shared: tuple[Problem, Mixture], half: int) -> Steadiness:
    problem, mixture = shared
    sample, count = problem.sampled.sample, len(mixture.vertices)
    told = problem.settings.model_copy(update={"components": count})
    settings = told if is_short_series(sample) else problem.settings  # half of it is too little to count in
    sample = sample.taken(_half_of(problem.sampled) == half)
    sample = replace(sample, stands_for=2 * sample.stands_for).thinned(sample.scores, _MOST_SPECTRA)
    sampled = replace(problem.sampled, sample=sample, usable=len(sample.scores))
    vertices = _vertices(replace(problem, sampled=sampled, settings=settings))
    if (found := len(vertices)) > count:  # one more would take something from the others, and so move them
        vertices = _vertices(replace(problem, sampled=sampled, settings=told))
    angles = np.degrees(np.arccos(np.clip(unit_rows(mixture.vertices) @ unit_rows(vertices).T, -1, 1)))
    moves, (rows, columns) = angles.min(axis=1), linear_sum_assignment(angles)
    moves[rows] = angles[rows, columns]
    return Steadiness(moves, (found,))


def _vertices(problem: Problem) -> Array:
    if problem.form == "linear":
        return linear_vertices(problem.sampled, InMemory())[0]
    forms, sample = resolve(problem, InMemory())[0], problem.sampled.sample
    totals = np.maximum(sample.mean(forms.mixture.free_amounts(sample)), 1e-9)
    return (np.eye(forms.substances)[forms.groups].T * totals) @ forms.mixture.vertices
