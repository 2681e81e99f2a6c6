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


def named(spectra, axis, library, **settings):
    """The first name and the status of each. `library` is its axis, spectra and names."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        np.savez(f"{folder}/library.npz", **dict(zip(("axis", "spectra", "names"), library)))
        source = xarray.DataArray(spectra, {"spectral": axis}, ("sample", "spectral"))
        recipe = {"unmix.method": "none", "fingerprint.library": f"{folder}/library.npz"} | settings
        found = specloom.run(source, f"{folder}/result.zarr", recipe, prefect=False)["fingerprint"]
        return np.append(found["names"].values, "")[found["best"].values], found["status"].values


def correlated(spectra, axis, library):
    """The names from correlating square roots, and first derivatives, on the shared range without carbon dioxide."""
    order, own = np.argsort(library[0]), library[0]
    shared = (axis >= max(own.min(), 200 * (axis.min() < 60))) & (axis <= own.max()) & (np.abs(axis - 2340) > 60)
    entries = np.array([np.interp(axis, own[order], row[order]) for row in library[1]])
    for form in (lambda x: np.sqrt(np.maximum(x, 0)), lambda x: np.gradient(x, axis=1)):
        with np.errstate(invalid="ignore"):  # an entry may be flat there
            alike = np.nan_to_num(np.corrcoef(*(form(part.astype(float))[:, shared] for part in (entries, spectra))))
        yield library[2][alike[len(entries) :, : len(entries)].argmax(axis=1)]


def add_row(label, right, status, peers=()):
    shares = [right & (status == 0), right & (status == 1), ~right & (status == 0), ~right & (status == 1), status > 1]
    nearest = [f"{share.mean():.1%}" for share in (right, *peers)] if peers else ["", "", ""]
    rows.append((label, len(status), *(f"{share.mean():.0%}" for share in shares), *nearest))


def with_and_without(label, spectra, axis, truth, library, folds, **settings):
    """Each fold of the library's substances is left out in turn."""
    names, status = named(spectra, axis, library, **settings)
    add_row(label, names == truth, status, [found == truth for found in correlated(spectra, axis, library)])
    for fold in np.array_split(rng.permutation(np.unique(truth)), folds):
        kept, lacking = ~np.isin(library[2], fold), np.isin(truth, fold)
        status[lacking] = named(spectra, axis, (library[0], library[1][kept], library[2][kept]), **settings)[1][lacking]
    add_row("The same, left out", np.zeros(len(status), bool), status)


def other_specimens(label, reference):
    """`reference` makes an entry of the spectra of one specimen of each mineral, which is drawn at random."""
    minerals = np.load(DATA / "minerals/minerals.npz")
    axis, names, specimens, spectra = (minerals[key] for key in ("axis", "names", "specimens", "spectra"))
    drawn = [rng.choice(np.unique(specimens[names == name])) for name in np.unique(names)]
    library = axis, np.array([reference(spectra[specimens == one].astype(float)) for one in drawn]), np.unique(names)
    asked = ~np.isin(specimens, drawn)
    with_and_without(label, spectra[asked].astype("f4"), axis, names[asked], library, 10)


def read_plastics(name):
    heading, *body = (line.rstrip(";").split(";") for line in (DATA / "rampp" / name).read_text().splitlines())
    numbers = np.array([row[: len(heading)] for row in body if row[0]], float)
    return numbers[:, 0], numbers[:, 1:].T, np.array([cell.split()[0] for cell in heading[1:]])


def counted(light, peak):
    return rng.poisson(peak * (np.maximum(light, 0) / light.max(axis=1, keepdims=True) + 0.3)).astype("f4")


axis, particles, labels = read_plastics("Microplasbial MP variants FW.CSV")
with_and_without("Plastics, against 11 references", particles, axis, labels, read_plastics("References.CSV"), 11)

other_specimens("Minerals, against the mean of another specimen", lambda spectra: spectra.mean(axis=0))
other_specimens("Against one orientation of another specimen", lambda spectra: spectra[0])

sea, polymers = (np.load(DATA / f"labelled/{name}.npz") for name in ("tara", "primpke_library"))
CLASSES = {"polyethylene": "PE", "polyethylene oxidized": "PE", "polyethylene-chlorinated": "PE", "polyamide": "PA"}
CLASSES |= {"polypropylene": "PP", "polystyrene": "PS", "ethylene-vinyl-acetate": "EVA", "rubber type 3": "EPR"}
CLASSES |= {"cellulose chemical modified": "CA", "plant fibres": "cellulose"}
library = polymers["axis"], polymers["intensity"], np.array([CLASSES.get(name, name) for name in polymers["label"]])
known, infrared = sea["label"] != "other", {"read.technique": "infrared"}
with_and_without(
    "Sea plastics in the infrared", sea["intensity"][known], sea["axis"], sea["label"][known], library, 8, **infrared
)

biomolecules = np.load(DATA / "ramanbiolib/library.npz")
axis, spectra, names = library = tuple(biomolecules[key] for key in ("axis", "spectra", "names"))
along = np.linspace(-1, 1, len(axis))
other = CubicSpline(axis, gaussian_filter1d(spectra, 3, axis=1), axis=1)(np.clip(axis - 3 + 2 * along, *axis[[0, -1]]))
other *= np.exp(0.8 * along - 0.3 * along**2)
with_and_without("RamanBiolib, with 200 counts at the top", counted(spectra, 200), axis, names, library, 10)
with_and_without("RamanBiolib through another instrument", counted(other, 5000), axis, names, library, 10)
singly = [named(counted(other[k : k + 1], 5000), axis, library) for k in range(0, len(names), 3)]
add_row("Through that, one spectrum at a time", np.hstack(singly)[0] == names[::3], np.hstack([s for _, s in singly]))

# No threshold was set on this: every other spectrum of that infrared library, against the rest of it.
axis, spectra, names = polymers["axis"], polymers["intensity"], polymers["label"]
asked = (np.arange(len(names)) % 2 == 1) & np.isin(names, names[::2])
half = axis, spectra[::2], names[::2]
with_and_without(
    "Half of an infrared library, against the rest", spectra[asked], axis, names[asked], half, 6, **infrared
)

sugars = np.load(DATA / "mixtures/sugars.npz")
found, status = named(sugars["intensity"], sugars["axis"], library)
right = [
    any(sugar in name for sugar in sugars["names"][amounts > 0]) for name, amounts in zip(found, sugars["amounts"])
]
add_row("Another laboratory's sugar mixtures, against RamanBiolib", np.array(right), status)
header = ("", "Spectra", "Right, confident", "Right, tentative", "Wrong, confident", "Wrong, tentative", "Unknown")
table("names", (*header, "Nearest is right", "By square roots", "By derivatives"), rows)
