"""Whether clusters find the known kinds, beside k-means on principal components. Needs SPECLOOM_TEST_DATA."""

import warnings
from dataclasses import replace

import numpy as np
from bench_crystals import rock
from measured import biomolecules, load
from scipy.signal import savgol_filter
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import normalize
from tables import table

from specloom.estimators import Clusterer
from specloom.kernels.simulation.effects import with_effects
from specloom.kernels.simulation.scenes import make_scene

warnings.simplefilter("ignore")
SEEDS = range(200, 216)  # no threshold was set on these


def grains(seed, amount, side, snr):
    """Three kinds that blend at their borders, and a square of the first with this `amount` of a fourth substance."""
    axis, spectra = biomolecules(seed, 4)
    scene = make_scene("grains", (100, 100), len(axis), 4, snr=snr, seed=seed)
    maps = scene.concentrations.copy()
    maps[0], maps[3] = maps[0] + maps[3], 0
    maps[:, :side, :side] = np.array([1 - amount, 0, 0, amount])[:, None, None]
    scene = with_effects(replace(scene, axis=axis, spectra=spectra, concentrations=maps), ["shot"])
    return axis, scene.measure(), np.where(maps[3] > 0, 3, maps.argmax(axis=0)).ravel()


def turned_grains(seed):
    axis, data, truth = rock(seed)
    return axis, data, truth.amounts.argmax(axis=0)


def minerals(seed):
    known = dict(load("minerals/minerals.npz"))
    names, counts = np.unique(known["names"], return_counts=True)
    rows = np.isin(known["names"], np.random.default_rng(seed).choice(names[counts >= 12], 5, replace=False))
    return known["axis"], known["spectra"][rows].astype("f4"), known["names"][rows]


def labelled(name):
    return [tuple(load(name)[key] for key in ("axis", "intensity", "label"))]


def plainly(data, count):
    slopes = normalize(savgol_filter(data.reshape(-1, data.shape[-1]), 11, 2, deriv=1))
    return KMeans(count, n_init=10, random_state=0).fit_predict(PCA(10, random_state=0).fit_transform(slopes))


def has_smallest(true, found):
    """Whether a cluster and the smallest kind share 70% of their spectra."""
    kinds, sizes = np.unique(true, return_counts=True)
    own = true == kinds[sizes.argmin()]
    match = found == np.bincount(found[own]).argmax()
    return (own & match).sum() > 0.7 * (own | match).sum()


def row(name, cases):
    figures = []
    for axis, data, true in cases:
        count = len(np.unique(true := true.ravel()))
        found = [*(Clusterer(n, axis).fit_predict(data).ravel() for n in ("auto", count)), plainly(data, count)]
        figures.append([(adjusted_rand_score(true, own), has_smallest(true, own)) for own in found])
    return name, len(cases), *(f"{rand / len(cases):.2f}, {kept:.0f}" for rand, kept in np.sum(figures, axis=0))


if __name__ == "__main__":
    rows = [
        row("Measured: four polymers under a SWIR camera", labelled("cameras/swir_grid.npz")),
        row("Measured: sea plastics", labelled("labelled/tara.npz")),
        row("Measured: tumours in mice", labelled("labelled/mice.npz")),
        row("Measured: five minerals, turned", [minerals(seed) for seed in SEEDS]),
        row("Rocks of four minerals", [turned_grains(seed) for seed in SEEDS]),
        row("Grains, and 16 pixels of another substance, at 15 dB", [grains(seed, 1, 4, 15) for seed in SEEDS]),
        row("Grains, and 36 with 30% of one, at 12 dB", [grains(seed, 0.3, 6, 12) for seed in SEEDS]),
        row("Grains, and 196 with 15% of one, at 25 dB", [grains(seed, 0.15, 14, 25) for seed in SEEDS]),
    ]
    table("clusters", ("Data", "Sets", "`auto`", "Told the number", "K-means, told the number"), rows)
