"""The measured Raman sets as an owner might hand them over, after the instrument's software has treated them."""

import numpy as np
from bench_maps import SAME_DEGREES, bands, unmixed
from measured import biomolecules
from measured_sets import SETS, read
from scipy import ndimage, signal
from tables import table

from specloom.kernels.angles import match_spectra
from specloom.kernels.white_noise import noise_deviation


def denoised(data, count=15):
    spectra = data.reshape(-1, data.shape[-1]).astype(float)
    centred = spectra - spectra.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2][:count]
    return (spectra - centred + centred @ directions.T @ directions).reshape(data.shape)


def band_norm(data):
    return np.median(np.linalg.norm(data - ndimage.uniform_filter1d(data, data.shape[-1] // 8), axis=-1))


def with_smooth_rays(data):
    """Three Gaussian peaks, four channels wide at half height, each about as strong as a spectrum's bands."""
    rng, spoiled = np.random.default_rng(100), data.copy()  # no threshold was set on this seed
    spectra, channels = spoiled.reshape(-1, data.shape[-1]), np.arange(data.shape[-1])
    for row in rng.choice(len(spectra), 3):
        peak = np.exp(-(((channels - rng.uniform(0.1, 0.95) * len(channels)) / 1.7) ** 2) / 2)
        spectra[row] += rng.uniform(0.5, 2) * band_norm(data) * peak / np.linalg.norm(peak)
    return spoiled


def with_empty_rows(data):
    """A quarter as many again, with a flat floor and half the noise, as where a sample does not fill the map."""
    deviation = np.median(noise_deviation(data.reshape(-1, data.shape[-1]), 2)) / 2
    shape = len(data) // 4, *data.shape[1:]
    return np.concatenate([data, np.random.default_rng(100).normal(np.quantile(data, 0.01), deviation, shape)])


def flickering(data):
    """One channel is high in a third of the spectra, by a quarter of the norm of their bands."""
    rng, height, spoiled = np.random.default_rng(0), band_norm(data) / 4, data.copy()
    spoiled[..., rng.integers(data.shape[-1])] += height * (rng.random(data.shape[:-1]) < 1 / 3)
    return spoiled


TREATMENTS = {
    "Denoised by 15 principal components": denoised,
    "Averaged with the next spectrum, or 2 × 2": lambda data: ndimage.uniform_filter(data, (2, 2, 1)[-data.ndim :]),
    "Smoothed over 7 channels": lambda data: signal.savgol_filter(data, 7, 2),
    "Given a flickering pixel": flickering,
    "Given three smooth cosmic rays": with_smooth_rays,
    "Given a quarter more rows, all empty": with_empty_rows,
}


def complete(axis, data):
    """Without the channels that hold no value, which a filter would spread."""
    kept = np.isfinite(data).reshape(-1, len(axis)).all(axis=0)
    return axis[kept], data[..., kept]


def with_foreign_grain(axis, data, seed):
    """6 x 6 pixels of a biomolecule alone, a little stronger than the map's own bands, and as noisy."""
    rng, spoiled = np.random.default_rng(seed), data.copy()
    own_axis, (spectrum,) = biomolecules(seed, 1)
    spectrum = np.interp(axis, np.linspace(axis[0], axis[-1], len(own_axis)), spectrum)
    y, x = rng.integers(np.array(data.shape[:2]) - 6)
    grain = 1.5 * band_norm(data) / band_norm(spectrum) * spectrum * rng.uniform(0.7, 1, (6, 6, 1))
    spoiled[y : y + 6, x : x + 6] = rng.normal(grain + np.median(data), np.median(noise_deviation(data[0], 2)))
    return spoiled


def with_foreign_grains(maps, found, seeds=range(100, 104)):
    """Whether there is one component more, and whether the others are then within 10° of what they were."""
    for (axis, data), before in zip(maps, found):
        for seed in seeds:
            after = unmixed(axis, with_foreign_grain(axis, data, seed))
            angles = match_spectra(bands(after, after.axis), bands(before, after.axis))[2]
            added = len(after.spectra) - len(before.spectra)
            yield added == 1, added == 1 and angles.max() < SAME_DEGREES, added < 0


if __name__ == "__main__":
    sets = [complete(*read(measured.file)) for measured in SETS if not measured.recipe]
    counts, rows = np.array([len(unmixed(*recorded).spectra) for recorded in sets]), []
    for name, treat in TREATMENTS.items():
        found = [unmixed(axis, treat(data).astype("f4")) for axis, data in sets]
        same, warned = counts == [len(own.spectra) for own in found], np.array([bool(own.warnings) for own in found])
        rows.append((name, len(sets), same.sum(), (~same & warned).sum(), (~same & ~warned).sum()))
    table("treated", ("Measured, and then", "Sets", "The same count", "Another, with a warning", "Without"), rows)
    maps = [(axis, data) for axis, data in sets if data.ndim == 3 and min(data.shape[:2]) > 12]
    judged = list(with_foreign_grains(maps, [unmixed(*recorded) for recorded in maps]))
    header = "Maps", "Runs", "One component more", "And the others within 10°", "Fewer components than before"
    table("foreign", header, [(len(maps), len(judged), *np.sum(judged, axis=0))])
