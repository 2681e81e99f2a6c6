"""A step's record comes back from its checkpoint as it went in."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from helpers import run, write_cube
from samples import lines

from specloom import RunError
from specloom.kernels.simulation.effects import with_effects
from specloom.kernels.simulation.scenes import make_scene
from specloom.models.unmixing import sampling
from specloom.runtime import pipeline


@pytest.mark.parametrize(
    "recipe",
    [
        {"fingerprint.library": "library.csv"},
        {"unmix.model": "phases", "unmix.sum_to_one": True},
        {"unmix.method": "mcr"},
    ],
)
def test_a_run_in_which_every_stage_is_resumed_at_its_end_equals_a_fresh_one(recipe, monkeypatch):
    monkeypatch.setattr(sampling, "_SAMPLE", 600)  # so that the steps for a large map run too
    scene = with_effects(make_scene("grains", (30, 36), 300, 3, snr=26, seed=3), ["drift", "strain", "fringes"])
    source, stopped, complete = write_cube("in.zarr", scene.measure(), scene.axis), set(), pipeline.complete_stage
    Path("library.csv").write_text(lines([["shift", *"abc"], *np.c_[scene.axis, scene.spectra.T].tolist()]))
    fresh = run(source, recipe, "fresh.zarr")

    def once_failing(result, stage, *rest):
        if stage.name not in stopped:
            stopped.add(stage.name)
            raise RunError("interrupted")
        return complete(result, stage, *rest)

    monkeypatch.setattr(pipeline, "complete_stage", once_failing)
    for _ in fresh.children:
        with contextlib.suppress(RunError):
            run(source, recipe, overwrite=False)
    resumed = run(source, recipe, overwrite=False)
    assert stopped == set(fresh.children) and resumed.equals(fresh)
    assert [resumed.attrs["specloom"][key] == fresh.attrs["specloom"][key] for key in ("stages", "warnings")] == [
        True
    ] * 2
    assert Path("result.zarr/unmix/model.npz").read_bytes() == Path("fresh.zarr/unmix/model.npz").read_bytes()
