"""The read of the whole cube: each spectrum's quality and scores, and whatever other stages want of it."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import shape_of
from specloom.kernels.cleaning.quality import QUALITY_NAMES, USABLE
from specloom.kernels.subspace.reduction import score_spectra
from specloom.models.naming.statuses import flags
from specloom.models.subspace.checking import EvidenceFunction, Trial
from specloom.preprocessing.chain import (
    CubePreprocessing,
    baseline_warnings,
    clean_block,
    nothing_usable,
    settings_for_infrared,
)
from specloom.runtime.job import PER_BLOCK, BlockFunction, Job, Plan, added
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints
from specloom.storage.arrays.stored import StoredArray, numbered
from specloom.tasks.scan.kept import Kept, kept_of_block, oddities_of


@dataclass(frozen=True)
class _Scan:
    preprocessing: CubePreprocessing
    arrays: dict[str, StoredArray]
    subspace: BlockResult  # empty if nothing is reduced
    block_functions: list[tuple[BlockFunction, Checkpoints]]
    evidence: EvidenceFunction | None  # if the subspace is on trial


def run(job: Job) -> Outcome:
    trial = Trial.of(job)
    totals, kept = _read_cube(job, trial)
    while trial and (trial := trial.settle(totals)):
        job.progress.note("The sample missed something, so the cube is read again")
        totals, kept = _read_cube(job, trial)
    kept.write(job.group(job.plan.spectral))
    return _outcome(job.plan, totals)


def _subspace(job: Job) -> BlockResult:
    if not (record := job.result.finished_stage("reduce")):
        return {}
    found = {name: job.result.read(f"reduce/{name}") for name in ("weights", "eigenvalues")}
    return found | {"basis": job.result.read("reduce/projection" if "sampled" in record["summary"] else "reduce/basis")}


def _read_cube(job: Job, trial: Trial | None) -> tuple[BlockResult, Kept]:
    plan, grid, coordinates = job.plan, job.plan.preprocessing.grid, dict(job.plan.cube.coordinates)
    subspace = trial.found if trial else _subspace(job)
    if (basis := subspace.get("basis")) is not None:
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
    scan = _Scan(plan.preprocessing, arrays, subspace, block_functions, trial.evidence if trial else None)
    is_again = trial.is_mended if trial else basis is not None and job.summary("reduce").get("mended")
    step, kept = "again" if is_again else "blocks", Kept(plan.cube.count, len(plan.axis))
    totals: BlockResult = {}
    for entry in job.each(step, "Cleaning each spectrum", _scan_block, scan, range(len(grid))):
        kept.add(entry)
        totals = added(totals, {key: value for key, value in entry.items() if not key.startswith("kept")})
    if not totals["quality"][USABLE]:
        raise nothing_usable(plan.preprocessing, totals["gaps"])
    return totals, kept


def _outcome(plan: Plan, totals: BlockResult) -> Outcome:
    counts = dict(zip(QUALITY_NAMES, totals["quality"].tolist()))
    summary = {
        "spectra": plan.cube.count,
        "masked": {name: count for name, count in counts.items() if name != QUALITY_NAMES[USABLE]},
        "spikes": int(totals["spikes"]),
        "filled": int(totals["filled"]),
        "absent_chunks": plan.cube.absent_chunks,
    }
    if "remainder" in totals:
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
    cleaned, shape = clean_block(scan.preprocessing, block, scan.subspace.get("basis")), shape_of(block)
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
    if scan.subspace:
        weights = scan.subspace["weights"]
        scores, remainder = score_spectra(cleaned.spectra, scan.subspace["basis"] * weights, weights)
        if scan.evidence:
            entry |= scan.evidence(index, cleaned, scores, remainder)
        entry |= {"remainder": remainder @ remainder, "power": (scores**2).sum(axis=0)}
        oddities = oddities_of(scores, remainder, scan.subspace["eigenvalues"])
        scores[~cleaned.usable] = remainder[~cleaned.usable] = np.nan
        scan.arrays["scores"].write((slice(None), *block), scores.T.reshape(-1, *shape))
        scan.arrays["remainder"].write(block, remainder.reshape(shape))
    if "spline_scores" in scan.arrays:
        background = np.where(cleaned.usable, cleaned.background.T, np.nan)
        scan.arrays["spline_scores"].write((slice(None), *block), background.reshape(-1, *shape))
    for function, checkpoints in scan.block_functions:
        checkpoints.save(index, function(block, cleaned) or {})
    return entry | kept_of_block(cleaned, oddities, block, scan.preprocessing.grid)
