"""A stage gets the same spectra whichever other stages run."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, run, warned, write_cube
from mixtures import AXIS, lines_of, noisy, spectrum

import specloom
from specloom import plugins
from specloom.declarations import registry
from specloom.geometry import blocks
from specloom.kernels.simulation.scenes import make_scene

BANDS = {"unmix.method": "none", "bands.windows": "A=900,1100"}
OTHERS = [{"baseline.save": True}, {"unmix.method": "bh"}]


def series():
    band = 500 / (1 + ((AXIS - 1000) / 10) ** 2)
    return noisy(np.linspace(1, 2, 40)[:, None] * band + spectrum(lines_of(1, 1)[0]) * (AXIS > 1400) + 100)


def with_gaps():
    data = series()
    data[::4, 250:], data[1, 20:25] = np.nan, np.nan
    return data


@pytest.mark.parametrize("other", OTHERS)
def test_spectra_with_long_gaps(other):
    source = write_cube("in.zarr", with_gaps(), AXIS)
    alone, beside = run(source, BANDS, "alone.zarr"), run(source, BANDS | other)
    np.testing.assert_allclose(alone["bands/height"][0], np.linspace(500, 1000, 40), rtol=0.03)
    np.testing.assert_allclose(beside["bands/height"], alone["bands/height"], rtol=1e-4)
    np.testing.assert_array_equal(beside["scan/quality"], alone["scan/quality"])
    needs_whole = beside["baseline/intensity"][:, 0] if "baseline" in beside else beside["unmix/residual"]
    np.testing.assert_array_equal(np.isnan(needs_whole), np.arange(40) % 4 == 0)
    assert warned(alone) == "" and "10 of 40 spectra" in warned(beside) and "1 spectra lack a few" in warned(beside)


@pytest.mark.parametrize("other", OTHERS)
def test_spectra_with_different_windows(other):
    Path("folder").mkdir()
    for k, values in enumerate(series()[:12]):
        np.savetxt(f"folder/{k:02}.txt", np.c_[AXIS, values][230 * (k % 4 == 3) :])
    alone, beside = run("folder", BANDS, "alone.zarr"), run("folder", BANDS | other)
    np.testing.assert_array_equal(np.isnan(alone["bands/height"][0]), np.arange(12) % 4 == 3)
    assert beside["bands"].equals(alone["bands"])
    np.testing.assert_array_equal(beside["scan/quality"], alone["scan/quality"])
    assert "different windows" in warned(beside) and "different windows" not in warned(alone)


def test_a_campaign_that_drops_a_stage_has_what_a_fresh_run_has(on_threads):
    write_cube("archive/a.zarr", with_gaps(), AXIS)
    words = (
        "campaign",
        "archive",
        "-o",
        "results",
        "--no-prefect",
        "--band",
        "A=900,1100",
        "--set",
        "unmix.method=none",
    )
    cli(*words, "--set", "baseline.save=true")
    cli(*words)
    kept, fresh = specloom.open("results/a.zarr").load(), run("archive/a.zarr", BANDS)
    assert kept.equals(fresh) and warned(kept) == warned(fresh) and np.isfinite(kept["bands/height"]).all()


def test_a_plug_in_can_look_at_a_subspace_that_is_still_being_checked(monkeypatch):
    seen = []

    def per_block(job):
        seen.append((job.summary("reduce")["components"], len(job.result.read("reduce/basis"))))
        return lambda block, cleaned: {"count": cleaned.usable.sum()}

    def count(job):
        return plugins.Outcome({"count": sum(found["count"] for found in job.block_results())})

    stage = plugins.Stage(name="look", revision=1, wanted=lambda recipe: True, per_block=per_block, run=count)
    monkeypatch.setitem(registry.stages(), "look", replace(stage, report=lambda *_: ()))
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 32 * 32 * 100)
    stages = run(make_scene("grains", (192, 192), 100, 3, seed=3).measure()).attrs["specloom"]["stages"]
    assert "sampled" in stages["reduce"] and stages["look"]["count"] == 192**2
    assert seen == [(stages["reduce"]["components"],) * 2]
