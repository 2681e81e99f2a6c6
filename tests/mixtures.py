"""Mixtures written out from their definition, without Specloom's simulator, and the models' view of them."""

import numpy as np
from scipy.ndimage import gaussian_filter

from specloom import make_recipe
from specloom.kernels.unmixing.detector import find_gain
from specloom.models.passes import InMemory
from specloom.models.unmixing.choice import subspace_request
from specloom.models.unmixing.counting import Problem
from specloom.models.unmixing.in_memory import score_in_memory
from specloom.models.unmixing.sampling import draw_sample
from specloom.runtime.reading import plan_reading
from specloom.storage.cubes.given import given_spectra

AXIS = np.linspace(400, 1800, 400)
SHAPE = (36, 40)


def lines_of(seed, count):
    """(substance, line, 3): the centre, half width and height of each line."""
    return np.random.default_rng(seed).uniform([450, 7, 200], [1750, 14, 1000], (count, 8, 3))


def spectrum(lines, shift=0.0):
    """Lorentzians, moved up the axis by each of `shift`."""
    centre, width, height = lines.T[..., None]
    return (height / (1 + ((AXIS - centre - np.asarray(shift)[..., None, None]) / width) ** 2)).sum(axis=-2)


def field(seed, reach=3):
    values = gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), reach)
    return (values - values.mean()) / values.std()


def domains(seed, count):
    """Maps that sum to 1, each of which is pure somewhere."""
    owner = np.argmax([field([seed, k]) for k in range(count)], axis=0)
    return np.array([gaussian_filter((owner == k) * 1.0, 1) for k in range(count)])


def mixed(lines, maps, shifts=None):
    shifts = np.zeros(len(lines)) if shifts is None else shifts
    return sum(amount[..., None] * spectrum(own, shift) for own, amount, shift in zip(lines, maps, shifts))


def fluorescence(seed):
    return (
        2000
        * np.exp(0.6 * field([seed, 99]))[..., None]
        * np.exp(-(((AXIS - 1100 - 200 * field(seed)[..., None]) / 1200) ** 2))
    )


def noisy(light, seed=0, deviation=5):
    return np.random.default_rng(seed).normal(light, deviation)


def cleaned_cube(data, settings=None):
    return plan_reading(given_spectra(data, AXIS).cube, make_recipe(settings or {})).whole


def problem_of(data, settings=None):
    recipe, cube = make_recipe(settings or {}), cleaned_cube(data, settings)
    scored = score_in_memory(cube, subspace_request(recipe.reduce, recipe.unmix, cube.chain), InMemory())[0]
    sampled = draw_sample(scored, 0, InMemory())
    return Problem(sampled, recipe.unmix, "substances", find_gain(sampled.sample, sampled.space))


def rock(seed, kinds=3, lines=None):
    """Grains of crystals, in each of which every band has a height of its own. Also each kind's map."""
    rng, lines = np.random.default_rng(seed), lines_of(seed, kinds) if lines is None else lines
    centres = rng.random((6 * kinds, 2)) * SHAPE
    grain = np.linalg.norm(np.moveaxis(np.indices(SHAPE), 0, -1)[:, :, None] - centres, axis=-1).argmin(axis=-1)
    turns = rng.uniform(0.15, 1, (kinds, 3, lines.shape[1]))  # three orientations span those of each kind
    light, maps = 0, np.zeros((kinds, *SHAPE))
    for number in range(len(centres)):
        kind, amount = number % kinds, gaussian_filter((grain == number) * 1.0, 0.7)
        own = spectrum(lines[kind] * np.c_[np.ones((lines.shape[1], 2)), rng.dirichlet([0.3] * 3) @ turns[kind]])
        light = light + amount[..., None] * own * 3e4 / own.sum()
        maps[kind] += amount
    return light, maps
