"""The default run on every measured map and series: how near it comes to what is known, and whether it holds still."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray
from measured import CLEANING
from measured_sets import SETS, Found, read
from sklearn.decomposition import NMF
from tables import table

import specloom
from specloom.kernels.angles import match_spectra
from specloom.kernels.cleaning.projection import spline_basis

warnings.simplefilter("ignore")
SEEDS = range(4)
SAME_DEGREES = 10
MAIN_SHARE = 0.05


def run(axis, data, recipe, *names):
    dimensions = ("y", "x", "spectral") if data.ndim == 3 else ("sample", "spectral")
    with tempfile.TemporaryDirectory() as folder:
        cube = xarray.DataArray(data, {"spectral": axis}, dimensions)
        tree = specloom.run(cube, Path(folder, "result.zarr"), recipe, prefect=False)
        return *(tree[name].load() for name in names), tuple(tree.attrs["specloom"]["warnings"])


def unmixed(axis, data, recipe=None):
    spectra, maps, doubts = run(axis, data, recipe, "unmix/spectra", "unmix/concentrations")
    return Found(spectra["spectral"].values, spectra.values, maps.values.reshape(len(maps), -1), doubts)


def by_nmf(axis, data, count, cleans=True):
    if cleans:
        cleaned = run(axis, data, CLEANING, "baseline/intensity")[0]
        axis, data = cleaned["spectral"].values, cleaned.values
    nmf = NMF(count, init="nndsvda", max_iter=1000)
    amounts = nmf.fit_transform(np.nan_to_num(data.reshape(-1, len(axis))).clip(0).astype(float))
    return Found(axis, nmf.components_, amounts.T)


def changed(axis, data, seed):
    """Every other row; 1 to 3% off each end of the axis; and 4% more noise."""
    rng = np.random.default_rng([seed, 7])
    kept = slice(*(rng.uniform(0.01, 0.03, 2) * [len(axis), -len(axis)]).astype(int))
    deviation = 1.4826 * np.nanmedian(np.abs(np.diff(data, 2))) / np.sqrt(6)
    noisier = data + rng.normal(0, 0.3 * deviation, data.shape).astype("f4")
    return (axis, data[seed % 2 :: 2]), (axis[kept], data[..., kept]), (axis, noisier)


def bands(found, axis):
    spectra, splines = np.array([np.interp(axis, found.axis, row) for row in found.spectra]), spline_basis(axis)
    return spectra - spectra @ splines.T @ splines


def is_same(first, second):
    if len(first.spectra) != len(second.spectra):
        return False
    signal = np.nansum(np.abs(first.amounts), axis=1) * np.abs(first.spectra).sum(axis=1)
    angles = match_spectra(bands(second, second.axis), bands(first, second.axis))[2]
    return bool((angles[signal > MAIN_SHARE * signal.sum()] < SAME_DEGREES).all())


def steadiness(measured, whole, seeds=SEEDS):
    """(seed, change): whether the answer is the same; and whether it is not, and one of the two has no warning."""
    others = [[unmixed(*data, measured.recipe) for data in changed(*read(measured.file), seed)] for seed in seeds]
    same = np.array([[is_same(whole, other) for other in row] for row in others])
    return same, ~same & np.array([[not (whole.warnings and other.warnings) for other in row] for row in others])


if __name__ == "__main__":
    rows, judged = [], []
    for measured in SETS:
        found = unmixed(*read(measured.file), measured.recipe)
        count = measured.substances or len(found.spectra)
        peers = [
            by_nmf(*read(measured.file), count, cleans) if measured.judged_by else found for cleans in (False, True)
        ]
        judged.append(steadiness(measured, found))
        counts = measured.substances or "", len(found.spectra), len(found.warnings)
        figures = measured.judged_by, *map(measured.figure, [found, *peers])
        rows.append([measured.name, *counts, *figures, ", ".join(map(str, judged[-1][0].sum(axis=0)))])
    same = f"Same answer of {len(SEEDS)}: half, trimmed, noisier"
    header = "Measured", "Known", "Found", "Warnings", "Judged by", "Specloom", "NMF", "NMF after arPLS", same
    table("maps", header, rows)
    same, silent = np.concatenate(judged, axis=1)
    changes = ("Every other row", "1 to 3% off each end of the axis", "4% more noise")
    rows = zip(changes, [len(same)] * 3, same.sum(axis=0), (~same & ~silent).sum(axis=0), silent.sum(axis=0))
    table("steadiness", ("Change", "Pairs of runs", "The same", "Not, and both warn", "Not, and one is quiet"), rows)
