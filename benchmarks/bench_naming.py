"""How often measured spectra get the right name, and how often a substance that the library lacks gets one."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from tables import table

import specloom

if "SPECLOOM_TEST_DATA" not in os.environ:
    print("The naming rates need SPECLOOM_TEST_DATA.")
    sys.exit()
DATA, rng, rows = Path(os.environ["SPECLOOM_TEST_DATA"]), np.random.default_rng(0), []


def named(spectra, axis, library):
    """The first name and the status of each. `library` is its axis, spectra and names."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        np.savez(f"{folder}/library.npz", **dict(zip(("axis", "spectra", "names"), library)))
        source = xarray.DataArray(spectra, {"spectral": axis}, ("sample", "spectral"))
        recipe = {"unmix.method": "none", "fingerprint.library": f"{folder}/library.npz"}
        found = specloom.run(source, f"{folder}/result.zarr", recipe, prefect=False)["fingerprint"]
        return np.append(found["names"].values, "")[found["index"].values[0]], found["status"].values


def add_row(label, right, status):
    shares = [right & (status == 0), right & (status == 1), ~right & (status == 0), ~right & (status == 1), status > 1]
    rows.append((label, len(status), *(f"{share.mean():.0%}" for share in shares)))


def with_and_without(label, spectra, axis, truth, library, folds):
    """Each fold of the library is left out in turn."""
    names, status = named(spectra, axis, library)
    add_row(label, names == truth, status)
    for fold in np.array_split(rng.permutation(library[2]), folds):
        kept, lacking = ~np.isin(library[2], fold), np.isin(truth, fold)
        status[lacking] = named(spectra, axis, (library[0], library[1][kept], library[2][kept]))[1][lacking]
    add_row("The same, left out", np.zeros(len(status), bool), status)


def read_plastics(name):
    heading, *body = (line.rstrip(";").split(";") for line in (DATA / "rampp" / name).read_text().splitlines())
    numbers = np.array([row[: len(heading)] for row in body if row[0]], float)
    return numbers[:, 0], numbers[:, 1:].T, np.array([cell.split()[0] for cell in heading[1:]])


def counted(light, peak):
    return rng.poisson(peak * (np.maximum(light, 0) / light.max(axis=1, keepdims=True) + 0.3)).astype("f4")


axis, particles, labels = read_plastics("Microplasbial MP variants FW.CSV")
with_and_without("Plastics, against 11 references", particles, axis, labels, read_plastics("References.CSV"), 11)

biomolecules = np.load(DATA / "ramanbiolib/library.npz")
axis, spectra, names = library = tuple(biomolecules[key] for key in ("axis", "spectra", "names"))
along = np.linspace(-1, 1, len(axis))
other = CubicSpline(axis, gaussian_filter1d(spectra, 3, axis=1), axis=1)(np.clip(axis - 3 + 2 * along, *axis[[0, -1]]))
other *= np.exp(0.8 * along - 0.3 * along**2)
with_and_without("RamanBiolib, with 200 counts at the top", counted(spectra, 200), axis, names, library, 10)
with_and_without("RamanBiolib through another instrument", counted(other, 5000), axis, names, library, 10)
singly = [named(counted(other[k : k + 1], 5000), axis, library) for k in range(0, len(names), 3)]
add_row("Through that, one spectrum at a time", np.hstack(singly)[0] == names[::3], np.hstack([s for _, s in singly]))

sugars = np.load(DATA / "mixtures/sugars.npz")
found, status = named(sugars["intensity"], sugars["axis"], library)
right = [
    any(sugar in name for sugar in sugars["names"][amounts > 0]) for name, amounts in zip(found, sugars["amounts"])
]
add_row("Another laboratory's sugar mixtures, against RamanBiolib", np.array(right), status)
header = ("", "Spectra", "Right, confident", "Right, tentative", "Wrong, confident", "Wrong, tentative", "Unknown")
table("names", header, rows)
