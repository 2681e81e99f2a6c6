"""The measured Raman sets as an owner might hand them over, after the instrument's software has treated them."""

import numpy as np
from bench_maps import unmixed
from measured_sets import SETS, read
from scipy import ndimage, signal
from tables import table


def denoised(data, count=15):
    spectra = data.reshape(-1, data.shape[-1]).astype(float)
    centred = spectra - spectra.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2][:count]
    return (spectra - centred + centred @ directions.T @ directions).reshape(data.shape)


def flickering(data):
    """One channel is high in a third of the spectra, by a quarter of the norm of their bands."""
    rng, bands = np.random.default_rng(0), data - ndimage.uniform_filter1d(data, data.shape[-1] // 8)
    height, spoiled = np.median(np.linalg.norm(bands, axis=-1)) / 4, data.copy()
    spoiled[..., rng.integers(data.shape[-1])] += height * (rng.random(data.shape[:-1]) < 1 / 3)
    return spoiled


TREATMENTS = {
    "Denoised by 15 principal components": denoised,
    "Averaged with the next spectrum, or 2 × 2": lambda data: ndimage.uniform_filter(data, (2, 2, 1)[-data.ndim :]),
    "Smoothed over 7 channels": lambda data: signal.savgol_filter(data, 7, 2),
    "Given a flickering pixel": flickering,
}


def complete(axis, data):
    """Without the channels that hold no value, which a filter would spread."""
    kept = np.isfinite(data).reshape(-1, len(axis)).all(axis=0)
    return axis[kept], data[..., kept]


if __name__ == "__main__":
    sets = [complete(*read(measured.file)) for measured in SETS if not measured.recipe]
    counts, rows = np.array([len(unmixed(*recorded).spectra) for recorded in sets]), []
    for name, treat in TREATMENTS.items():
        found = [unmixed(axis, treat(data).astype("f4")) for axis, data in sets]
        same, warned = counts == [len(own.spectra) for own in found], np.array([bool(own.warnings) for own in found])
        rows.append((name, len(sets), same.sum(), (~same & warned).sum(), (~same & ~warned).sum()))
    table("treated", ("Measured, and then", "Sets", "The same count", "Another, with a warning", "Without"), rows)
