"""The second and last read of the cube: each spectrum's quality and scores, and whatever other stages want of it."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.kernels.cleaning.quality import QUALITY_NAMES, USABLE
from specloom.kernels.subspace.reduction import score_spectra
from specloom.runtime.job import PER_BLOCK, BlockFunction, Job, Plan
from specloom.runtime.preprocessing import (
    CubePreprocessing,
    baseline_warnings,
    clean_block,
    nothing_usable,
    settings_for_infrared,
)
from specloom.storage.arrays import Array, StoredArray, numbered
from specloom.storage.blocks import shape_of
from specloom.storage.checkpoints import BlockResult, Checkpoints
from specloom.storage.flags import flags
from specloom.tasks.scan.kept import Kept, kept_of_block, oddities_of


@dataclass(frozen=True)
class _Scan:
    preprocessing: CubePreprocessing
    arrays: dict[str, StoredArray]
    basis: Array | None
    weights: Array | None
    eigenvalues: Array
    block_functions: list[tuple[BlockFunction, Checkpoints]]


def run(job: Job) -> Outcome:
    plan, grid = job.plan, job.plan.preprocessing.grid
    basis, weights, eigenvalues = None, None, np.zeros(0)
    coordinates = dict(plan.cube.coordinates)
    if job.result.finished_stage("reduce"):
        basis, weights = job.result.read("reduce/basis"), job.result.read("reduce/weights")
        eigenvalues = job.result.read("reduce/eigenvalues")
        coordinates |= numbered(pc=len(basis))
    removed = None if basis is None else plan.preprocessing.removed
    group = job.group(coordinates | ({} if removed is None else numbered(spline=len(removed))))
    arrays = {
        "quality": group.create("quality", dtype="u1", **flags(QUALITY_NAMES)),
        "spikes": group.create("spikes", dtype="u1", long_name="cosmic rays removed"),
    }
    if basis is not None:
        arrays["scores"] = group.create("scores")
        arrays["remainder"] = group.create("remainder", long_name="norm of what the scores leave")
    if removed is not None:
        arrays["spline_scores"] = group.create("spline_scores")
    block_functions = [
        (stage.per_block(replace(job, stage=stage)), replace(job, stage=stage).checkpoints(PER_BLOCK))
        for stage in job.plan.stages
        if stage.per_block and stage.joins_scan(plan.recipe) and not job.result.finished_stage(stage.name)
    ]
    scan = _Scan(plan.preprocessing, arrays, basis, weights, eigenvalues, block_functions)
    totals: BlockResult = {}
    kept = Kept(plan.cube.count, len(plan.axis))
    for entry in job.each("blocks", "Cleaning each spectrum", _scan_block, scan, range(len(grid))):
        kept.add(entry)
        totals |= {key: totals.get(key, 0) + value for key, value in entry.items() if not key.startswith("kept")}

    counts = dict(zip(QUALITY_NAMES, totals["quality"].tolist()))
    if not counts["usable"]:
        raise nothing_usable(plan.preprocessing, totals["gaps"])
    kept.write(job.group(plan.spectral))
    summary = {
        "spectra": plan.cube.count,
        "masked": {name: count for name, count in counts.items() if name != QUALITY_NAMES[USABLE]},
        "spikes": int(totals["spikes"]),
        "filled": int(totals["filled"]),
        "absent_chunks": plan.cube.absent_chunks,
    }
    if basis is not None:
        summary["remainder"] = float(np.sqrt(totals["remainder"] / counts["usable"]))
        summary["power"] = (totals["power"] / counts["usable"]).tolist()
    chosen = {}
    if settings_for_infrared(plan.cube, plan.recipe):
        summary["infrared"] = True
        chosen = {"despike.enabled": False, "baseline.splines": plan.recipe.baseline.splines}
    return Outcome(summary, _warnings(plan, summary, int(totals["unconverged"])), chosen)


def usable_count(job: Job) -> int:
    summary = job.summary("scan")
    return int(summary["spectra"] - sum(summary["masked"].values()))


def _warnings(plan: Plan, summary: BlockResult, unconverged: int) -> list[str]:
    cube, warnings = plan.cube, list(plan.cube.warnings)
    if dead := plan.preprocessing.dead:
        warnings.append(f"{dead} channels hold no value in any spectrum, and were left out.")
    if plan.preprocessing.is_cut:
        warnings.append(
            f"The spectra have different windows, so only the part that they share was used: {plan.axis[0]:g} to "
            f"{plan.axis[-1]:g}. --crop chooses another, and masks the spectra that lack it."
            + " With only bands or peaks, and unmix.method = none, each spectrum is used whole."
            * any(stage.takes_gaps for stage in plan.stages if stage.name != "scan")
        )
    if cube.absent_chunks:
        warnings.append(
            f"{cube.absent_chunks} of the source's {cube.total_chunks} chunks are absent, and were read as its fill "
            f"value ({cube.fill_value}). Check that the store was copied whole."
        )
    if masked := sum(summary["masked"].values()):
        reasons = ", ".join(f"{count:,} {name}" for name, count in summary["masked"].items() if count)
        warnings.append(f"{masked:,} of {cube.count:,} spectra were masked ({reasons}), and are NaN in the maps.")
    if summary["filled"] and not plan.preprocessing.takes_gaps:
        warnings.append(f"{summary['filled']:,} spectra lack a few channels, which were filled in from the rest.")
    warnings += baseline_warnings(plan.recipe, unconverged, "spectra")
    if any(step > size for step, size in zip(np.minimum(cube.chunks, cube.shape), plan.preprocessing.grid.block_shape)):
        warnings.append("The source's chunks span too many spectra to hold at once, so each was read several times.")
    return warnings


def _scan_block(scan: _Scan, index: int) -> BlockResult:
    block = scan.preprocessing.grid[index]
    cleaned, shape = clean_block(scan.preprocessing, block, scan.basis), shape_of(block)
    scan.arrays["quality"].write(block, cleaned.quality.reshape(shape))
    scan.arrays["spikes"].write(block, cleaned.spikes.reshape(shape))
    entry = {
        "quality": np.bincount(cleaned.quality, minlength=len(QUALITY_NAMES)),
        "spikes": int(cleaned.spikes.sum()),
        "unconverged": cleaned.unconverged,
        "gaps": cleaned.gaps,
        "filled": len(cleaned.filled),
    }
    oddities = None
    if scan.basis is not None and scan.weights is not None:
        scores, remainder = score_spectra(cleaned.spectra, scan.basis * scan.weights, scan.weights)
        entry |= {"remainder": remainder @ remainder, "power": (scores**2).sum(axis=0)}
        oddities = oddities_of(scores, remainder, scan.eigenvalues)
        scores[~cleaned.usable] = remainder[~cleaned.usable] = np.nan
        scan.arrays["scores"].write((slice(None), *block), scores.T.reshape(-1, *shape))
        scan.arrays["remainder"].write(block, remainder.reshape(shape))
    if "spline_scores" in scan.arrays:
        background = np.where(cleaned.usable, cleaned.background.T, np.nan)
        scan.arrays["spline_scores"].write((slice(None), *block), background.reshape(-1, *shape))
    for function, checkpoints in scan.block_functions:
        checkpoints.save(index, function(block, cleaned) or {})
    return entry | kept_of_block(cleaned, oddities, block, scan.preprocessing.grid)
