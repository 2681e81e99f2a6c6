"""Every measured map and series, with what is known of it and the figure that says how near a result comes."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import scipy.io
import xarray
from measured import load, path_of
from scipy.ndimage import gaussian_filter1d
from scipy.stats import rankdata

from specloom.kernels.angles import degrees_between, match_spectra


@dataclass(frozen=True)
class Found:
    axis: np.ndarray
    spectra: np.ndarray  # (component, channel)
    amounts: np.ndarray  # (component, spectrum)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class MeasuredSet:
    name: str
    file: str
    substances: int | None  # as its owner or its making says
    judged_by: str = ""
    figure: Callable[[Found], str] = lambda found: ""
    recipe: dict = field(default_factory=dict)


@cache
def read(name):
    """The axis and the intensities."""
    if name.endswith(".npz") and "intensity" in (table := load(name)):
        return table["axis"].astype(float), table["intensity"].astype("f4")
    if name.startswith("jasper"):
        cube = scipy.io.loadmat(path_of(name))["Y"].T.reshape(100, 100, -1)
        return np.arange(cube.shape[-1], dtype=float), cube.astype("f4")
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "cube.zarr")
        subprocess.run(
            [sys.executable, "-m", "specloom", "ingest", path_of(name), store], check=True, capture_output=True
        )
        cube = xarray.open_zarr(store, consolidated=False)["intensity"].sortby("spectral")
        return cube["spectral"].values, cube.values.astype("f4")


def nearest(found, axis, reference):
    """The least angle to a reference. It was measured on a background of its own, so a cubic is taken from both."""
    kept = found.axis > 200
    cubics = np.linalg.qr(np.vander(found.axis[kept] / found.axis.max(), 4))[0]
    rows = np.vstack([np.interp(found.axis, axis, reference), found.spectra])[:, kept]
    rows -= rows @ cubics @ cubics.T
    return f"{degrees_between(rows[0], rows[1:]).min():.1f}°"


def to_wax(found):
    axis, cube = read("maps/wax_references/apifil.wdf")
    return nearest(found, axis, np.median(cube.reshape(-1, len(axis)), axis=0))


def in_silent_range(found):
    """A cell and its water have no bands there."""
    spectra = gaussian_filter1d(found.spectra, 3)
    silent = ((found.axis > 1850) & (found.axis < 2600)) | (found.axis > 3740)
    return f"{(np.ptp(spectra[:, silent], axis=1) / np.ptp(spectra[:, found.axis > 400], axis=1)).max():.0%}"


def on_plate(name):
    def figure(found):
        table = load(name)
        signal = np.nan_to_num(found.amounts) * found.spectra.sum(axis=1)[:, None]
        ranks, marked = rankdata(signal / (signal.sum(axis=0) + 1e-300), axis=1), table["crystalline"]
        area = (ranks[:, marked].mean(axis=1).max() - (marked.sum() + 1) / 2) / (~marked).sum()
        return f"{nearest(found, table['axis'], table['glass'])}; {area:.2f}"

    return figure


def to_spectra(true):
    return lambda found: f"{match_spectra(found.spectra, true())[2].mean():.1f}°"


def to_amounts(found):
    true = load("mixtures/ethanol.npz")["amounts"].T
    return f"{np.corrcoef(true, found.amounts)[: len(true), len(true) :].max(axis=1).min():.2f}"


def polystyrenes(found):
    return str(np.count_nonzero(abs(found.axis[found.spectra.argmax(axis=1)] - 1001) < 8))


_PLATE = "Angle to the glass; AUC of crystalline wells"
_SILENT, _PURE = "Tallest feature where there are no bands", "Angle to the pure spectra"
SETS = (
    MeasuredSet("Emulsion", "emulsion/emulsion.npz", 4),
    MeasuredSet("Cartilage", "chondro/chondro.xz", None),
    MeasuredSet("StreamLine", "renishaw/renishaw_test_streamline.wdf", None, "Polystyrene components", polystyrenes),
    MeasuredSet("Reaction", "reaction/raman.csv.xz", 4),
    *(MeasuredSet(f"Drug in wax {k}", f"maps/wax_{k}.wdf", 2, "Angle to the wax", to_wax) for k in (1, 2, 3)),
    MeasuredSet("Cell in water", "maps/cell.mat", None, _SILENT, in_silent_range),
    MeasuredSet("Cell, by depth", "maps/cell_depths.mat", None),
    MeasuredSet("Laminate", "maps/laminate.npz", 6),
    MeasuredSet("Bladder", "maps/bladder.npz", 3),
    *(MeasuredSet(f"Plate {k}", f"maps/plate_{k}.npz", None, _PLATE, on_plate(f"maps/plate_{k}.npz")) for k in (1, 2)),
    MeasuredSet("Solutions", "mixtures/ethanol.npz", 2, "Worse correlation with the amounts", to_amounts),
    *(
        MeasuredSet(name.title(), file, count, _PURE, to_spectra(lambda file=file: load(file)["spectra"]))
        for name, count in [("sugars", 3), ("solvents", 13)]
        for file in [f"mixtures/{name}.npz"]
    ),
    MeasuredSet(
        "Jasper Ridge, told 4",
        "jasper/jasperRidge2_R198.mat",
        4,
        _PURE,
        to_spectra(lambda: scipy.io.loadmat(path_of("jasper/Jasper_GT.mat"))["M"].T),
        {"baseline.method": "none", "despike.enabled": False, "unmix.components": 4},
    ),
)
