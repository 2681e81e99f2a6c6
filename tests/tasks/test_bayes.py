from pathlib import Path

import numpy as np
import pytest
from helpers import CLEAN, RAW, accuracy, measured, run, warned, write_cube

from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene
from specloom.report.export import export
from specloom.storage.files.location import Location
from specloom.tasks.unmix import bayes

BAYES = {"unmix.method": "bayes", "bayes.chains": 2, "bayes.burn_in": 400, "bayes.sweeps": 400}


@pytest.mark.parametrize("prior", ["gamma", "exponential", "gaussian"])
def test_a_reaction(prior):
    spectra, t = make_scene("mixed", (8, 8), 400, 3).spectra, np.linspace(0, 1, 25)
    amounts = np.stack([np.exp(-6 * t), 2 * (np.exp(-3 * t) - np.exp(-6 * t)), (1 - np.exp(-3 * t)) ** 2])
    data = amounts.T @ spectra + np.random.default_rng(0).normal(0, 10, (25, 400))
    data[7] = np.nan
    found = run(data, RAW | BAYES | {"bayes.prior": prior})["unmix"]
    _, order, angles = match_spectra(found["spectra"].values, spectra)
    assert angles.mean() < (4 if prior == "gamma" else 12) and found["psrf"].max() < 1.2
    assert np.nanmax(np.abs(found["concentrations"].values[order] - amounts)) < (0.06 if prior == "gamma" else 0.25)
    np.testing.assert_allclose(found["concentrations"].sum("component"), np.arange(25) != 7, atol=1e-6)
    assert (found["spectra_low"] >= 0).all() and (found["spectra_low"] <= found["spectra_high"]).all()
    assert "spectra-low.csv" in export(Location.of("result.zarr"), Location.of("files"), False)


def test_a_large_map_is_sampled_on_a_subset_and_then_by_blocks(monkeypatch):
    monkeypatch.setattr(bayes, "SUBSET", 200)
    scene = make_scene("grains", (66, 40), 300, 3, seed=2)
    tree = run(write_cube("in.zarr", scene.measure()), BAYES)
    found, (angle, worst) = tree["unmix"], accuracy(tree, scene)
    assert angle < 5 and worst > 0.998 and tree.attrs["specloom"]["stages"]["unmix"]["subset"] == 200
    errors = (
        found["concentrations"].values[match_spectra(found["spectra"].values, scene.spectra)[1]] - scene.concentrations
    )
    assert 0.3 < float(found["concentrations_std"].mean()) / errors.std() < 2 and found["psrf"].max() < 1.2
    assert "Posterior deviation" in Path("result.zarr/report.html").read_text()


def test_unconverged_chains_and_varying_brightness_are_warned_of():
    short = RAW | BAYES | {"bayes.burn_in": 0, "bayes.sweeps": 10, "bayes.chains": 4}
    scenes = (make_scene("mixed", (10, 10), 200, 3, snr=35, seed=seed, **CLEAN) for seed in range(6))
    texts = [warned(run(scene.measure(), short)) for scene in scenes]
    assert sum("have not converged" in text for text in texts) >= 4  # ten draws may agree by chance
    assert all("sum to one" in text for text in texts)


def test_the_measured_reaction_has_successive_profiles():
    amounts = run(measured("reaction/raman.csv.xz"), BAYES)["unmix/concentrations"].values
    assert len(amounts) == 4 and np.diff(np.sort(amounts.argmax(axis=1))).min() > 20
