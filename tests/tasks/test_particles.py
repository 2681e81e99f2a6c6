import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import run, warned, write_cube
from scipy import ndimage
from skimage.measure import regionprops

from specloom import InputError
from specloom.kernels.simulation.scenes import make_scene
from specloom.report.export import export
from specloom.storage.files.location import Location
from specloom.tasks.particles import work

SCENE = make_scene("mixed", (8, 8), 300, 4, seed=3)
SPECTRA, NAMES = SCENE.spectra / SCENE.spectra.max(axis=1, keepdims=True), ["PE", "PP", "=PET", "filter"]
Y, X = np.mgrid[:64, :80]
BY_LIBRARY = {"fingerprint.library": "library.npz", "unmix.method": "none", "particles.enabled": True}


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) <= radius


# The substance, brightness and outline: bright, faint, two that touch, a curved fibre, and one at the edge.
PARTICLES = [
    (0, 1.0, disc(12, 12, 7)),
    (0, 0.1, disc(12, 34, 7)),
    (1, 0.6, disc(32, 28, 6) & (X < 32)),
    (2, 0.6, disc(32, 35, 6) & (X >= 32)),
    (1, 0.8, (np.abs(np.hypot(Y - 30, X - 50) - 22) < 2) & (X > 52)),
    (2, 0.5, disc(62, 10, 6)),
]


def on_a_filter(particles, shines=0.0):
    amounts = np.zeros((4, *Y.shape))
    for substance, brightness, outline in particles:
        amounts[substance] += brightness * ndimage.gaussian_filter(1.0 * outline, 0.7, mode="nearest")
        amounts[3] -= shines * outline
    amounts[3] += shines
    np.savez("library.npz", spectra=SPECTRA, axis=SCENE.axis, names=NAMES)
    return np.random.default_rng(0).poisson(100 + 2000 * np.tensordot(amounts, SPECTRA, (0, 0))).astype("f4")


def assert_outlined(found, particles):
    numbers = [np.bincount(found["label"].values[outline]).argmax() for _, _, outline in particles]
    assert sorted(numbers) == list(range(1, len(found["particle"]) + 1))
    for number, (_, _, outline) in zip(numbers, particles):
        assert ((found["label"] == number) ^ outline).sum() < 0.15 * outline.sum()
    return found.isel(particle=np.array(numbers) - 1)


@pytest.mark.parametrize("shines", [0, 0.3])
def test_particles_on_a_filter(shines, monkeypatch):
    data = on_a_filter(PARTICLES, shines)
    data[12, 41:43] = np.nan
    source = write_cube("in.zarr", data, SCENE.axis, pixel=2.0)
    tree = run(source, BY_LIBRARY | {"particles.classes": [25, 20]})
    found = assert_outlined(tree["particles"].to_dataset(), PARTICLES)
    assert found["substance"].values.tolist() == [NAMES[k] for k, _, _ in PARTICLES] and not found["status"].any()
    assert [np.flatnonzero(found[name]).tolist() for name in ("touches_gap", "fibre", "touches_edge")] == [
        [1],
        [4],
        [5],
    ]
    assert found["length"][4] == pytest.approx(2 * 22 * (np.pi - 0.2), rel=0.06) and "particles" not in warned(tree)
    regions = regionprops(tree["particles/label"].values, spacing=2.0)
    for name, key in {
        "area": "area",
        "diameter": "equivalent_diameter_area",
        "feret_max": "feret_diameter_max",
    }.items():
        np.testing.assert_allclose(tree[f"particles/{name}"], [region[key] for region in regions], 0.02)
    centres = np.c_[tree["particles/centre_y"], tree["particles/centre_x"]]
    np.testing.assert_allclose(centres, [region.centroid for region in regions])

    export(Location.of("result.zarr"), Location.of("files"), False)
    rows = list(csv.DictReader(Path("files/particle-statistics.csv").read_text("utf-8-sig").splitlines()))
    assert {row["substance"]: row["count"] for row in rows} == {"PE": "2", "PP": "2", "'=PET": "2", "all": "6"}
    assert list(map(int, list(rows[-1].values())[-3:])) == np.histogram(found["diameter"], [0, 20, 25, 99])[0].tolist()

    monkeypatch.setattr(work, "TILE", 32)
    tiled = run(source, BY_LIBRARY, "tiled.zarr")["particles"].to_dataset()
    np.testing.assert_allclose(assert_outlined(tiled, PARTICLES)["length"], found["length"], 0.02)


@pytest.mark.parametrize("shines", [0, 0.3])
def test_an_empty_filter_has_none(shines):
    tree = run(write_cube("in.zarr", on_a_filter([], shines), SCENE.axis), BY_LIBRARY)
    assert tree["particles"].sizes["particle"] == 0 and not tree["particles/label"].any()
    assert "particles.csv" in export(Location.of("result.zarr"), Location.of("files"), False)


def test_grains_in_a_tablet_need_no_library():
    source = write_cube("in.zarr", on_a_filter(PARTICLES, 0.6), SCENE.axis, pixel=1.0)
    found = run(source, {"particles.enabled": True, "particles.least_size": 10.5})["particles"].to_dataset()
    large = [particle for particle in PARTICLES if particle[2].sum() > 87]
    names = assert_outlined(found, large)["substance"].values
    assert len(set(names)) == len({kind for kind, _, _ in large}) == len(set(zip(names, (k for k, _, _ in large))))


def test_mistakes():
    data = on_a_filter([])
    with pytest.raises(InputError, match="is a series of 80 spectra"):
        run(write_cube("series.zarr", data[0], SCENE.axis), BY_LIBRARY)
    with pytest.raises(InputError, match="no substance 'filtre'; there are 'filter'"):
        run(write_cube("in.zarr", data, SCENE.axis), BY_LIBRARY | {"particles.matrix": "filtre"})
