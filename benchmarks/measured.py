"""Measured spectra for the benchmarks, from the folder that SPECLOOM_TEST_DATA names."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from specloom.kernels.angles import unit_rows
from specloom.kernels.simulation.effects import with_effects
from specloom.kernels.simulation.scenes import make_scene

SOME_EFFECTS = ("drift", "strain", "width", "fringes", "glow", "matrix", "rare")
CLEANING = {"baseline.method": "arpls", "baseline.save": True, "unmix.method": "none"}  # for the peers


def path_of(name):
    if "SPECLOOM_TEST_DATA" not in os.environ:
        print("Skipped: SPECLOOM_TEST_DATA is not set")
        sys.exit()
    return Path(os.environ["SPECLOOM_TEST_DATA"], name)


def load(name):
    return np.load(path_of(name))


def biomolecules(seed, count, apart=40):
    """The axis, and spectra of RamanBiolib that are at least so many degrees `apart`, in channels of 2 1/cm."""
    table = load("ramanbiolib/library.npz")
    axis, spectra = ((values[..., :-1:2] + values[..., 1::2]) / 2 for values in (table["axis"], table["spectra"]))
    spectra = np.random.default_rng(seed).permutation(spectra.astype(float))
    cosines, chosen = unit_rows(spectra) @ unit_rows(spectra).T, []
    for k in range(len(spectra)):
        if len(chosen) < count and (cosines[k, chosen] < np.cos(np.radians(apart))).all():
            chosen.append(k)
    return axis, 1000 * spectra[chosen] / spectra[chosen].max(axis=1, keepdims=True)


def scene_of(seed, effects=(), spectra="measured", apart=40):
    """Grains of four substances, and a fifth if one is rare, under fluorescence, spikes and shot noise."""
    axis, measured = biomolecules(seed, 4 + ("rare" in effects), apart)
    scene = make_scene("grains", (56, 72), len(axis), len(measured), snr=20, seed=seed)
    if spectra == "measured":
        scene = replace(scene, axis=axis, spectra=measured)
    return with_effects(scene, [*effects, "shot"])


def mixed_effects(seed):
    """Each effect, with a chance of one in three."""
    return [name for name, draw in zip(SOME_EFFECTS, np.random.default_rng([seed, 3]).random(7)) if draw < 1 / 3]
