"""The ways in which measured maps depart from a sum of fixed spectra, laid on a simulated scene."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from specloom.kernels.jit import Array
from specloom.kernels.simulation.scenes import Effects, Scene

EFFECTS = {
    "drift": "the axis wanders by about two channels down the map",
    "strain": "the second substance's bands shift from place to place",
    "width": "the third substance's bands broaden from place to place",
    "fringes": "an etalon and uneven detector pixels, under patchy fluorescence",
    "glow": "the last common substance fluoresces",
    "matrix": "the first substance is never absent",
    "rare": "the last substance is confined to eight pixels",
    "shot": "the noise grows with the light",
}


def with_effects(scene: Scene, names: Collection[str]) -> Scene:
    """`names` are keys of `EFFECTS`. In a scene of few substances, the last one stands in for those that it lacks."""
    rng, maps = np.random.default_rng([scene.seed, 2]), scene.concentrations.copy()
    shape, channels = maps.shape[1:], np.arange(len(scene.axis))
    has_rare = "rare" in names and len(maps) > 1
    last = len(maps) - 1 - has_rare

    def wandering(reach: float, size: tuple[int, ...] = shape) -> Array:
        values = gaussian_filter(rng.standard_normal(size, "f4"), reach)
        return (values - values.mean()) / values.std()

    if has_rare:
        maps[0] += maps[-1]
        maps[-1] = 0
        for y, x in rng.integers(np.array(shape) - 1, size=(2, 2)):
            maps[-1, y : y + 2, x : x + 2] = 0.7
        maps[:-1] *= 1 - maps[-1]
    if "matrix" in names:
        maps[0] = 0.6 * maps[0] + 0.4 * maps.sum(axis=0).max()
    shift, broadening = np.zeros((2, *maps.shape), "f4")
    if "drift" in names:
        shift += np.linspace(-1, 1, shape[0], dtype="f4")[:, None] + 0.25 * wandering(1, (shape[0], 1))
    if "strain" in names:
        shift[min(1, last)] += 0.9 * wandering(6)
    if "width" in names:
        broadening[min(2, last)] = np.clip(0.5 + 0.3 * wandering(6), 0, 1)
    gain, patches, glow = np.ones(len(channels)), np.ones(shape, "f4"), np.zeros(scene.spectra.shape)
    if "fringes" in names:
        phase = 2 * np.pi * channels / rng.uniform(30, 60) * (1 + 0.15 * channels / len(channels))
        gain += 0.02 * np.cos(phase) + rng.normal(0, 0.003, len(channels))
        patches = np.exp(0.8 * wandering(4))
    if "glow" in names:
        hump = np.exp(-((channels / len(channels) - rng.random()) ** 2) / 0.6)
        glow[last] = 3 * scene.spectra[last].max() * hump
    effects = Effects(shift, broadening, glow, patches, gain, "shot" in names)
    sharp = scene.sharp if np.array_equal(maps, scene.concentrations) else maps.repeat(2, 1).repeat(2, 2)
    return replace(scene, concentrations=maps, sharp=sharp, effects=effects)
