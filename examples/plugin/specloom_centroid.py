"""A Specloom plug-in: a stage that maps each spectrum's centroid, and a reader of spectra saved as JSON."""

import json
from functools import partial
from typing import Any

import numpy as np

from specloom import plugins


class Centroid(plugins.Settings):
    enabled: bool = plugins.setting(False, "true or false", "Map the mean of the axis, weighted by each spectrum")


def per_block(job: plugins.Job) -> Any:
    """Runs once, in the client. What it returns is sent to the workers, and called for each block."""
    position = job.group().create("position", units=job.plan.units)
    return partial(measure, job.plan.axis, position)


def measure(axis: np.ndarray, position: Any, block: tuple[slice, ...], cleaned: plugins.CleanedBlock) -> dict:
    # The default baseline leaves each spectrum averaging zero, which would make useless weights.
    spectra, unconverged = cleaned.baseline_free()
    total = spectra.sum(axis=1, dtype=float)
    centroids = cleaned.as_map(spectra @ axis / np.where(total > 0, total, np.nan))
    position.write(block, centroids)
    return {"sum": np.nansum(centroids), "count": np.isfinite(centroids).sum(), "unconverged": unconverged}


def run(job: plugins.Job) -> plugins.Outcome:
    """Runs after the last block, on what `measure` returned."""
    blocks = list(job.block_results())
    total, count, unconverged = (sum(found[key] for found in blocks) for key in ("sum", "count", "unconverged"))
    if not count:
        return plugins.Outcome(warnings=["No spectrum has a positive sum, so none has a centroid."])
    warnings = [f"The baseline under {unconverged} centroids did not converge."] if unconverged else []
    return plugins.Outcome({"mean": total / count}, warnings)


STAGE = plugins.Stage(
    name="centroid",
    revision=1,
    settings={"centroid": Centroid},
    wanted=lambda recipe: recipe.centroid.enabled,
    arrays={"position": plugins.Output("*", "The mean of the axis, weighted by each cleaned spectrum")},
    per_block=per_block,
    run=run,
    columns=lambda summary: {"centroid": summary.get("mean")},
)


def read(file: plugins.SourceFile) -> plugins.Acquisition:
    """Reads {"format": "spectra", "units": "1/cm", "axis": [...], "spectra": [[...], ...]}."""
    content = json.load(file.stream)
    axis, spectra = np.array(content["axis"], float), np.array(content["spectra"], float)
    if spectra.shape[1:] != axis.shape:
        raise plugins.Unreadable(f"its spectra do not have the {len(axis)} values of its axis")
    spectral = plugins.Coordinate("spectral", axis, content.get("units", ""))
    return plugins.Acquisition(spectra, ("sample", "spectral"), {"spectral": spectral}, {"format": "JSON spectra"})


READER = plugins.Reader(
    name="JSON spectra",
    endings=(".spectra.json",),
    recognises=lambda file: b"".join(file.start.split()).startswith(b'{"format":"spectra"'),
    read=read,
)
