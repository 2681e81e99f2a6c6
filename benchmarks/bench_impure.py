"""Samples in which some substance is never pure, made of measured spectra under fluorescence and shot noise."""

import numpy as np
from bench_maps import SAME_DEGREES, Found, bands, by_nmf, unmixed
from measured import biomolecules
from scipy.ndimage import gaussian_filter
from tables import table

from specloom.kernels.angles import degrees_between, match_spectra

SEEDS = range(6000, 6020)  # no threshold was set on these
SHAPE = (36, 40)


def fields(rng, count, reach):
    values = gaussian_filter(rng.standard_normal((count, *SHAPE)), (0, reach, reach))
    return values / values.std(axis=(1, 2), keepdims=True)


def grains(rng, count, reach=3, blur=1):
    owner = fields(rng, count, reach).argmax(axis=0)
    return gaussian_filter(1.0 * (owner == np.arange(count)[:, None, None]), (0, blur, blur))


def granules(rng):
    blend, *others = grains(rng, 3)
    share = 0.5 + 0.35 * np.tanh(fields(rng, 1, 1.5)[0])
    return np.array([blend * share, blend * (1 - share), *others])


def in_host(rng):
    maps = grains(rng, rng.integers(2, 5))
    maps[0] = rng.uniform(0.15, 0.55) + 0.6 * maps[0]
    return maps


def tablet(rng):
    """Three tenths of the light come from below the surface, and some substances scatter a tenth of others."""
    maps = grains(rng, count := rng.integers(4, 7), 1.2, 0.8)
    return (0.7 * maps + 0.3 * gaussian_filter(maps, (0, 4, 4))) * np.exp(rng.uniform(-1.5, 0.7, (count, 1, 1)))


def on_filter(rng):
    maps = np.zeros((rng.integers(3, 6), *SHAPE))
    for own in maps[1:]:
        for y, x, side in rng.integers([2, 2, 1], [33, 33, 4], (rng.integers(1, 5), 3)):
            own[y : y + side, x : x + side] = rng.uniform(0.4, 1)
    maps = gaussian_filter(maps, (0, 0.6, 0.6))
    maps[0] = (1 - 0.7 * np.minimum(maps.sum(axis=0), 1)) * np.exp(0.15 * fields(rng, 1, 1)[0])
    return maps


def well_mixed(rng):
    maps = np.exp(rng.uniform(0.5, 1) * fields(rng, rng.integers(3, 6), 1.5))
    return maps / maps.sum(axis=0)


def pure_grains(rng):
    return grains(rng, rng.integers(3, 6))


def rough(layout):
    """The focus changes across the map, so the brightest twentieth has ten times the light of the dimmest."""
    return lambda rng: layout(rng) * np.exp(0.7 * fields(rng, 1, 4) - 0.5)


def unrelated(seed, count):
    return biomolecules(seed, count, 25)


def relatives(seed, count):
    """With bands within 45° of the first one's, and at least 15° apart. Most are proteins or lipids."""
    axis, spectra = biomolecules(seed, 140, 0)
    own = bands(Found(axis, spectra, None), axis)
    angles = np.array([degrees_between(row, own) for row in own])
    for first, near in enumerate(angles < 45):
        chosen = [first]
        for other in np.flatnonzero(near):
            chosen += [other] * bool(angles[other, chosen].min() > 15)
        if len(chosen) >= count:
            return axis, spectra[chosen[:count]]
    raise ValueError(f"no {count} spectra are so alike")


def sample(seed, layout, on_silicon=False, draw=unrelated):
    """The axis, the data, and the true spectra."""
    maps = layout(rng := np.random.default_rng(seed))
    axis, spectra = draw(seed, len(maps))
    if on_silicon:
        spectra[0] = 1500 / (1 + ((axis - 520) / 4) ** 2) + 40 * np.exp(-(((axis - 960) / 25) ** 4))
    strength, centre = fields(rng, 2, 3)[..., None]
    glow = 1500 * np.exp(0.5 * strength - ((np.linspace(-1, 1, len(axis)) - 0.3 * centre) / 1.7) ** 2)
    return axis, rng.poisson(np.maximum(3 * np.tensordot(maps, spectra, (0, 0)) + glow, 0)).astype("f4"), spectra


def judge(found, axis, spectra):
    """The mean angle of the bands; whether the count is right and each is within 10°; whether there is a warning."""
    angles = match_spectra(bands(found, found.axis), bands(Found(axis, spectra, None), found.axis))[2]
    return angles.mean(), len(found.spectra) == len(spectra) and angles.max() < SAME_DEGREES, bool(found.warnings)


KINDS = {
    "Granules of a blend, beside two pure substances": (granules,),
    "Grains in a host": (in_host,),
    "The same, with a rough surface": (rough(in_host),),
    "Films on silicon": (in_host, True),
    "A tablet of four to six": (tablet,),
    "A rough one": (rough(tablet),),
    "Particles of 1 to 9 pixels on a filter": (on_filter,),
    "Three to five, well mixed": (well_mixed,),
    "Three to five relatives, each pure in its grains": (pure_grains, False, relatives),
}

if __name__ == "__main__":
    rows = []
    for name, kind in KINDS.items():
        samples = [sample(seed, *kind) for seed in SEEDS]
        angle, right, warned = np.transpose([judge(unmixed(axis, data), axis, true) for axis, data, true in samples])
        peer = np.transpose([judge(by_nmf(axis, data, len(true)), axis, true) for axis, data, true in samples])
        counts = [f"{own.sum()} ({warned[own].sum():.0f})" for own in (right == 1, right == 0)]
        rows.append((name, *counts, f"{np.median(angle):.1f}°", f"{peer[1].sum():.0f}, {np.median(peer[0]):.1f}°"))
    table("impure", ("Sample", "Right", "Not", "Median angle", "NMF: right, and the angle"), rows)
