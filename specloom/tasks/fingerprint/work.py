"""Library fingerprinting: a name for every spectrum, and for every unmixed component."""

from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.runtime.job import BlockFunction, Job, Plan
from specloom.runtime.preprocessing import CubePreprocessing, baseline_warnings
from specloom.storage.arrays import Array, Coordinate, numbered
from specloom.storage.checkpoints import BlockResult
from specloom.storage.flags import MASKED, STATUSES, TENTATIVE, UNKNOWN, flags
from specloom.storage.library import read_library
from specloom.storage.location import Location
from specloom.tasks.fingerprint.naming import CLEAR_EVIDENCE, BlockMatcher, MatchTotals, describe_match
from specloom.tasks.fingerprint.references import (
    Overlap,
    References,
    find_overlap,
    find_shift,
    make_references,
    sample_block,
)

_SAMPLED_BLOCKS = 4
_LISTED = 500
_SHOWN = 8


def check(plan: Plan) -> dict[str, Any]:
    settings = plan.recipe.fingerprint
    library = read_library(Location.of(settings.library or ""))
    return {"library": find_overlap(library, plan.axis, plan.units, settings.watch)}


def _shift_limit(plan: Plan) -> float:
    limit, axis = plan.recipe.fingerprint.max_shift, plan.axis
    return max(3 * float(np.median(np.diff(axis))), float(np.ptp(axis)) / 300) if limit == "auto" else limit


def _references(job: Job) -> tuple[References, float]:
    overlap: Overlap = job.plan.inputs["library"]
    preprocessing, shift = job.plan.preprocessing, 0.0
    if limit := _shift_limit(job.plan):
        places = np.unique(((np.arange(_SAMPLED_BLOCKS) + 0.5) * len(preprocessing.grid) / _SAMPLED_BLOCKS).astype(int))
        entries = job.each(
            "shift-sample", "Calibrating", sample_block, preprocessing, [preprocessing.grid[k] for k in places.tolist()]
        )
        sample = np.vstack([entry["spectra"] for entry in entries])
        if (known := job.checkpoints("shift").load(0)) is None:  # here, since the library is: it need not travel twice
            unshifted = make_references(overlap.spectra, overlap.channels, preprocessing)
            job.checkpoints("shift").save(
                0, known := {"shift": find_shift(overlap, preprocessing, unshifted, sample, limit)}
            )
        shift = float(known["shift"])
    return make_references(overlap.spectra, overlap.channels, preprocessing, shift), shift


def references_of(job: Job) -> References:
    """The library as the finished stage used it, for later stages."""
    overlap: Overlap = job.plan.inputs["library"]
    return make_references(
        overlap.spectra, overlap.channels, job.plan.preprocessing, job.summary("fingerprint")["shift"]
    )


def _coordinates(plan: Plan) -> dict[str, Coordinate]:
    overlap, settings = plan.inputs["library"], plan.recipe.fingerprint
    spectral = Coordinate("spectral", plan.axis[overlap.channels], plan.units)
    coordinates = plan.cube.coordinates | {"spectral": spectral} | numbered(match=settings.max_components)
    return coordinates | ({"watched": Coordinate("watched", np.array(settings.watch))} if settings.watch else {})


def per_block(job: Job) -> BlockFunction:
    plan, settings = job.plan, job.plan.recipe.fingerprint
    group = job.group(_coordinates(plan))
    floats = [
        "amount",
        "fraction",
        "residual",
        "unexplained",
        "signal",
        *(["watch_amount", "watch_evidence"] * bool(settings.watch)),
    ]
    arrays = {name: group.create(name) for name in floats}
    arrays |= {name: group.create(name, dtype="i4") for name in ("index", "alternative")}
    arrays["status"] = group.create("status", dtype="u1", **flags(STATUSES))
    substances, owners = plan.inputs["library"].substances
    return BlockMatcher(
        _references(job)[0], settings, owners, np.array([substances.index(n) for n in settings.watch], int), arrays
    )


def run(job: Job) -> Outcome:
    plan, settings = job.plan, job.plan.recipe.fingerprint
    overlap: Overlap = plan.inputs["library"]
    (references, shift), substances = _references(job), overlap.substances[0]
    totals, names = MatchTotals(len(substances)), [spectrum.name for spectrum in overlap.spectra]
    for entry in job.block_results("Adding up the names"):
        totals.add(entry)
    usable = int(totals.statuses[:MASKED].sum())
    order = np.lexsort((-totals.shares[:, UNKNOWN], -totals.shares[:, : TENTATIVE + 1].sum(axis=1)))
    order = order[totals.shares[order].any(axis=1)]

    group = job.group(_coordinates(plan))
    group.write("names", np.array(names))
    if shown := [k for k in (*order[:_SHOWN].tolist(), -1) if k in totals.examples]:
        group.write("example_names", np.array([substances[k] if k >= 0 else "unknown" for k in shown]))
        for part, name in enumerate(("measured", "fitted"), 1):
            group.write(f"example_{name}", np.array([totals.examples[k][part] for k in shown]))
    summary: dict[str, Any] = {
        "entries": len(names),
        "shift": shift,
        "statuses": dict(zip(STATUSES, totals.statuses.tolist())),
        "substances": [[substances[k], *(totals.shares[k] / usable).tolist()] for k in order[:_LISTED]],
        "watch": [list(row) for row in zip(settings.watch, totals.watch_count.tolist(), totals.watch_highest.tolist())],
    }
    if job.result.finished_stage("unmix"):
        summary["components"] = _name_components(
            job.result.read("unmix/spectra"), plan.preprocessing, references, names
        )
        group.write("component_names", np.array([name or "unknown" for name in summary["components"]]))
    unconverged = baseline_warnings(plan.recipe, references.unconverged, "library entries")
    return Outcome(summary, overlap.warnings + unconverged + _warnings(plan, summary, usable))


def _name_components(
    spectra: Array, preprocessing: CubePreprocessing, references: References, names: list[str]
) -> list[str]:
    if preprocessing.removed is not None:
        spectra = spectra - (spectra @ preprocessing.removed.T) @ preprocessing.removed
    found = references.match(references.comparable(spectra), preprocessing.recipe.fingerprint)
    return [describe_match(found, k, references, names, preprocessing.recipe.fingerprint) for k in range(len(spectra))]


def _warnings(plan: Plan, summary: BlockResult, usable: int) -> list[str]:
    counts, warnings = summary["statuses"], []
    if counts["unknown"]:
        warnings.append(
            f"The library does not explain {counts['unknown']:,} of {usable:,} spectra; they are marked unknown."
        )
    if counts["tentative"] > 0.01 * usable:
        warnings.append(
            f"{counts['tentative']:,} of {usable:,} spectra are faint, or fit the library only roughly; "
            "their names are tentative."
        )
    if counts["no signal"] == usable:
        warnings.append("No spectrum stands above its noise, so nothing was named.")
    if summary["shift"] and abs(summary["shift"]) > 0.97 * _shift_limit(plan):
        warnings.append(f"The calibration shift ({summary['shift']:.3g}) is at its limit. Raise fingerprint.max_shift.")
    for name, count, highest in summary["watch"]:
        if highest >= CLEAR_EVIDENCE:
            warnings.append(
                f"The watched substance {name} is in {count:,} spectra, at up to {highest:.0f} times its uncertainty."
            )
    return warnings
