"""Draws the manual's figures: what Specloom makes of simulated data. Name some to draw only those."""

import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray
from PIL import Image
from scipy.ndimage import gaussian_filter

import specloom
from specloom import kernels
from specloom.estimators import Cleaner, Regressor
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene

SCENE = make_scene("grains", (64, 64), 500, 3, seed=1)
AXIS, PURE, SHIFT = SCENE.axis, SCENE.spectra, "Raman shift (1/cm)"
ALONE, FIGURES = {"unmix.method": "none"}, {}


def figure(draw):
    FIGURES[draw.__name__] = draw


def labelled(cube, axis=AXIS):
    names = ("sample", "spectral") if cube.ndim == 2 else ("z", "y", "x", "spectral")[-cube.ndim :]
    return xarray.DataArray(cube, {"spectral": ("spectral", axis, {"units": "1/cm"})}, names)


def run(cube, recipe=None, axis=AXIS):
    with tempfile.TemporaryDirectory() as folder:
        return specloom.run(labelled(cube, axis), f"{folder}/result.zarr", recipe, prefect=False).load()


def noisy(clean, deviation=8.0):
    return clean + np.random.default_rng(0).normal(0, deviation, clean.shape)


def panels(*titles):
    axes = np.atleast_1d(plt.subplots(1, len(titles), figsize=(3 + 2.2 * len(titles), 2.7), layout="constrained")[1])
    for panel, title in zip(axes, titles):
        panel.set_title(title)
    return axes


def stacked(panel, spectra):
    panel.plot(AXIS, (spectra / np.max(spectra, axis=1, keepdims=True)).T + np.arange(len(spectra)))
    panel.set(xlabel=SHIFT, yticks=[])


def picture(panel, values, **options):
    panel.set(xticks=[], yticks=[])
    return panel.imshow(values, **options)


def composite(maps):
    colours = np.array([plt.matplotlib.colors.to_rgb(f"C{k}") for k in range(len(maps))])
    return np.clip(np.moveaxis(np.asarray(maps), 0, -1) @ colours, 0, 1)


@figure
def unmixing():
    result, (left, middle, right) = run(cube := SCENE.measure()), panels("As recorded", "The substances", "Where")
    left.plot(AXIS, cube[[5, 30, 55], [9, 30, 50]].T, "grey")
    left.set(xlabel=SHIFT, yticks=[])
    stacked(middle, result["unmix/spectra"].values)
    picture(right, composite(result["unmix/concentrations"]))


@figure
def preprocessing():
    cube = SCENE.measure()
    cube[30, 30, 150] += 1200
    cleaned = Cleaner(AXIS).fit_transform(cube)[30, 30]
    curves = cube[30, 30], cleaned, kernels.derivative(cleaned[None], AXIS, order=2)[0]
    for panel, curve in zip(panels("As recorded", "Cleaned", "--step derivative:order=2"), curves):
        panel.plot(AXIS, curve)
        panel.set_xlabel(SHIFT)


@figure
def clusters():
    cube = noisy(PURE[SCENE.concentrations.argmax(axis=0)] * np.linspace(0.3, 1.5, 64)[:, None])
    result, (left, middle, right) = (
        run(cube, ALONE | {"cluster.count": "auto"}),
        panels("Brightness", "Clusters", "Means"),
    )
    picture(left, cube.sum(axis=-1), cmap="grey")
    picture(middle, composite([result["cluster/label"] == k for k in (1, 2, 3)]))
    stacked(right, result["cluster/spectra"].values)


@figure
def models():
    shares = np.random.default_rng(0).dirichlet([3, 3, 6], 100)
    spectra, assay = noisy(shares @ PURE, 30), 100 * shares[:, 0]
    model, (panel,) = Regressor(AXIS).fit(spectra[:70], assay[:70], np.arange(70)), panels("Thirty new tablets")
    panel.errorbar(assay[70:], model.predict(spectra[70:]), 2 * np.ravel(model.predict_std(spectra[70:])), fmt=".")
    panel.axline((20, 20), slope=1, color="grey")
    panel.set(xlabel="True (%)", ylabel="Predicted (%), ± 2 errors")


@figure
def superresolution():
    y, x = np.indices((48, 48))
    wires = gaussian_filter(sum(np.exp(-((x - centre - (y - 24) / 6) ** 2)) for centre in (20, 27)), 7 / 2.355)
    result = run(noisy(wires[..., None] * PURE[0]), {"unmix.components": 1, "superres.fwhm": 7})
    for panel, stage in zip(panels("Measured", "Restored"), ("unmix", "superres")):
        picture(panel, result[f"{stage}/concentrations"][0])


@figure
def fingerprinting():
    library = make_scene("mixed", (8, 8), 500, 8, seed=4).spectra
    blend = noisy(0.7 * library[2] + 0.3 * library[5])
    found, (panel,) = kernels.match_library(blend[None], library), panels("A blend, against eight entries")
    panel.plot(AXIS, blend, "grey", label="Measured")
    for entry, amount in zip(found.entry[0, :2], found.amount[0]):
        panel.plot(AXIS, amount * library[entry], label=f"{amount:.2f} × entry {entry + 1}")
    panel.set(xlabel=SHIFT, yticks=[])
    panel.legend()


@figure
def bands():
    axis, (y, x) = np.linspace(480, 560, 80), np.indices((40, 40))
    centre = 520.7 - 3 * np.exp(-((y - 20) ** 2 + (x - 15) ** 2) / 90)
    cube = noisy(200 / (1 + ((axis - centre[..., None]) / 3) ** 2) + axis / 4)
    result, (left, right) = run(cube, ALONE | {"bands.windows": "Si=490,550"}, axis), panels("One pixel", "Position")
    left.plot(result["bands/spectral"], result["bands/example_measured"][0, 1], ".", color="grey")
    left.plot(result["bands/spectral"], result["bands/example_fitted"][0, 1])
    left.set_xlabel(SHIFT)
    plt.colorbar(picture(right, result["bands/position"][0]), label="1/cm")


@figure
def particles():
    rng, (y, x) = np.random.default_rng(2), np.indices((90, 90))
    grains = zip(np.mgrid[9:90:18, 9:90:18].reshape(2, -1).T + rng.uniform(-3, 3, (25, 2)), rng.uniform(2, 6, 25))
    signal = sum(rng.uniform(0.2, 1) * np.exp(-((np.hypot(y - a, x - b) / size) ** 4)) for (a, b), size in grains)
    result = run(noisy(signal[..., None] * PURE[0]), {"particles.enabled": True})
    left, middle, right = panels("Signal", "Particles", "Sizes")
    picture(left, signal)
    picture(middle, result["particles/label"] > 0, cmap="Blues")
    right.hist(result["particles/diameter"])
    right.set_xlabel("Diameter (pixels)")


@figure
def bayes():
    time = np.linspace(0, 12, 40)
    first, second = np.exp(-time), (np.exp(-0.4 * time) - np.exp(-time)) / 0.6
    true = np.array([first, second, 1 - first - second])
    recipe = {"unmix.method": "bayes", "unmix.components": 3, "baseline.method": "none"}
    result, (panel,) = run(noisy(true.T @ PURE, 25), recipe), panels("A → B → C; the truth is dashed")
    for low, high in zip(result["unmix/concentrations_low"], result["unmix/concentrations_high"]):
        panel.fill_between(time, low, high, alpha=0.6)
    panel.plot(time, true.T, "k--")
    panel.set(xlabel="Time", ylabel="Concentration")


@figure
def peaks():
    axis, time = np.linspace(400, 600, 200), np.linspace(0, 1, 40)[:, None]
    tracks = [(430 + 15 * time, 6), (490 + 80 * time, 3), (570 - 70 * time**2, 8)]
    series = noisy(sum(100 * np.exp(-(((axis - centre) / width) ** 2)) for centre, width in tracks))
    result, (panel,) = run(series, ALONE | {"peaks.count": 3}, axis), panels("Tracks")
    panel.pcolormesh(axis, np.arange(40), series, cmap="Greys")
    panel.plot(result["peaks/position"].T, np.arange(40))
    panel.set(xlabel=SHIFT, ylabel="Spectrum")


@figure
def streaming():
    stream, counts, angles = specloom.Stream(AXIS, 3), np.unique(np.geomspace(30, 3000, 25).astype(int)), []
    spectra = noisy(np.random.default_rng(0).dirichlet([0.7] * 3, 3000) @ PURE, 20)
    for batch in np.split(spectra, counts[:-1]):
        stream.add(batch)
        angles.append(match_spectra(stream.estimate()[0], PURE)[2].mean())
    panels("Three components")[0].semilogx(counts, angles)
    plt.gca().set(xlabel="Spectra so far", ylabel="Angle to the truth (°)", ylim=0)


@figure
def calibration():
    lines, axis = np.array([620.9, 795.8, 1001.4, 1031.8, 1155.3, 1450.5, 1583.1, 1602.3]), np.arange(500, 1700.0)
    seen = lines + 2 + (lines - 500) * 0.003
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/ps.txt", np.c_[axis, noisy((500 / (1 + ((axis - seen[:, None]) / 3) ** 2)).sum(axis=0))])
        command = ("specloom", "calibrate", "ps.txt", "--standard", "polystyrene", "-o", "c.json")
        subprocess.run([sys.executable, "-m", *command], cwd=folder, check=True)
        found = json.loads(Path(folder, "c.json").read_text())
    measured, true = np.array([(line["measured"], line["true"]) for line in found["lines"]]).T
    (panel,) = panels("Eight lines of polystyrene")
    panel.plot(measured, true - measured, "o")
    panel.plot(found["span"], np.polynomial.polynomial.polyval([-1, 1], found["correction"]))
    panel.set(xlabel=SHIFT, ylabel="True less measured (1/cm)")


@figure
def volumes():
    (z, y, x), kinds = np.indices((9, 40, 40)), np.zeros((9, 40, 40), int)
    for k, centre in enumerate([(2, 12, 12), (4, 28, 14), (6, 14, 29), (4, 30, 31)]):
        kinds[(3 * (z - centre[0])) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2 < 50] = 1 + k % 2
    maps = run(noisy(PURE[kinds]))["unmix/concentrations"]
    for panel, layer in zip(panels("Layer 3", "Layer 5", "Layer 7"), (2, 4, 6)):
        picture(panel, composite(maps[:, layer]))


if __name__ == "__main__":
    plt.rc("axes", prop_cycle=plt.cycler(color=["#0072b2", "#e69f00", "#009e73"]))
    plt.rc("axes.spines", top=False, right=False)
    plt.rc("lines", linewidth=1)
    for name in sys.argv[1:] or FIGURES:
        FIGURES[name]()
        plt.savefig(buffer := io.BytesIO(), format="png", dpi=90)
        Image.open(buffer).convert("RGB").quantize(96).save(
            Path(__file__).parent / f"figures/{name}.png", optimize=True
        )
        plt.close()
