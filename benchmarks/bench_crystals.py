"""Rocks made of measured spectra of minerals, in which each grain is turned its own way."""

from dataclasses import replace

import numpy as np
from bench_maps import Found, bands, by_nmf, unmixed
from measured import biomolecules, load
from scipy.ndimage import gaussian_filter
from tables import table

from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.effects import with_effects
from specloom.kernels.simulation.scenes import make_scene
from specloom.kernels.unmixing.variation import band_width

SEEDS = range(600, 630)  # no threshold was set on these
SHAPE, GRAINS = (56, 72), 32
POLYMORPHS = (("Anatase", "Rutile"), ("Andalusite", "Kyanite"), ("Calcite", "Aragonite"))


def amorphous(spectrum, seed):
    """Blurred by a deviation of 8 to 20 1/cm, and nothing else, which is the hardest to tell from the crystal."""
    return gaussian_filter(spectrum, np.random.default_rng(seed).uniform(4, 10))


def dispersion(seed, effects=()):
    """Grains of two biomolecules, the amorphous form of a third, and its crystal, which has the sharpest bands."""
    axis, spectra = biomolecules(seed, 6)
    spectra = sorted(spectra, key=band_width)
    scene = make_scene("grains", SHAPE, len(axis), 4, snr=20, seed=seed)
    scene = replace(scene, axis=axis, spectra=np.array([*spectra[-2:], amorphous(spectra[0], seed), spectra[0]]))
    scene = with_effects(scene, [*effects, "shot"])
    return axis, scene.measure(), Found(axis, scene.spectra, scene.concentrations.reshape(4, -1))


def rock(seed, wanted=(), kinds=4, has_glass=False):
    """The axis, the data, and the truth. Any specimen that was measured in six orientations may be drawn.

    If it `has_glass`, the second kind is the first one's amorphous form.
    """
    minerals, rng = dict(load("minerals/minerals.npz")), np.random.default_rng(seed)
    specimens, first, counts = np.unique(minerals["specimens"], return_index=True, return_counts=True)
    order = rng.permutation(np.flatnonzero(counts >= 6))
    by_name = dict(zip(minerals["names"][first[order]], specimens[order]))
    names = list(dict.fromkeys([*wanted, *by_name]))[:kinds]
    names[1:2] = names[:1] if has_glass else names[1:2]
    spectra = []
    for grain in range(GRAINS):
        turns = minerals["spectra"][minerals["specimens"] == by_name[names[grain % kinds]]].astype(float)
        own = rng.dirichlet([0.5, 0.5]) @ rng.choice(turns, 2, replace=False)
        own = amorphous(turns.mean(axis=0), seed) if has_glass and grain % kinds == 1 else own
        spectra.append(1000 * own / own.sum() * turns.sum(axis=1).mean() / turns.max(axis=1).mean())
    places = np.moveaxis(np.indices(SHAPE), 0, -1)
    nearest = np.linalg.norm(places[:, :, None] - rng.random((GRAINS, 2)) * SHAPE, axis=-1).argmin(axis=-1)
    maps = gaussian_filter(1.0 * (nearest == np.arange(GRAINS)[:, None, None]), (0, 1, 1))
    scene = make_scene("grains", SHAPE, len(minerals["axis"]), kinds, snr=20, seed=seed)
    scene = replace(scene, axis=minerals["axis"], spectra=np.array(spectra), concentrations=maps)
    owns = np.arange(GRAINS) % kinds == np.arange(kinds)[:, None]
    truth = Found(scene.axis, (owns * maps.sum(axis=(1, 2))) @ spectra, owns @ maps.reshape(GRAINS, -1))
    return scene.axis, with_effects(scene, ["shot"]).measure(), truth


def judge(found, truth):
    """The count beyond the true one, the mean angle of the bands, the worst map, and whether there is a warning."""
    rows, columns, angles = match_spectra(bands(found, found.axis), bands(truth, found.axis))
    worst = min(np.corrcoef(truth.amounts[i], found.amounts[j])[0, 1] for i, j in zip(rows, columns))
    return len(found.spectra) - len(truth.spectra), angles.mean(), worst, bool(found.warnings)


def row(label, rocks):
    extra, angle, worst, warned = np.transpose([judge(unmixed(axis, data), truth) for axis, data, truth in rocks])
    peer = np.median([judge(by_nmf(axis, data, len(truth.spectra)), truth) for axis, data, truth in rocks], axis=0)
    counts = [f"{kind.sum()} ({warned[kind].sum():.0f})" for kind in (extra == 0, extra > 0, extra < 0)]
    if len(rocks[0][2].spectra) == 1:  # its true map is flat
        return label, *counts, "", ""
    return label, *counts, f"{np.median(angle):.1f}°, {np.median(worst):.3f}", f"{peer[1]:.1f}°, {peer[2]:.3f}"


if __name__ == "__main__":
    rows = [row("Four minerals", [rock(seed) for seed in SEEDS])]
    rows.append(row("One mineral", [rock(seed, kinds=1) for seed in SEEDS]))
    rows += [row(" and ".join(pair).capitalize(), [rock(seed, pair) for seed in SEEDS[:12]]) for pair in POLYMORPHS]
    rows += [
        row("A mineral, its glass and two others", [rock(seed, has_glass=True) for seed in SEEDS[:12]]),
        row("A mineral and its glass alone", [rock(seed, kinds=2, has_glass=True) for seed in SEEDS[:12]]),
        row("A biomolecule, its glass and two others", [dispersion(seed) for seed in SEEDS[:12]]),
    ]
    table("crystals", ("Rocks", "Counted right", "Too many", "Too few", "Bands, and the worst map", "NMF's"), rows)
