"""Library fingerprinting: a name for every spectrum, and for every unmixed component."""

from typing import Any

import numpy as np

from specloom.runtime.job import UNMIXING_KEYS, Job, Outcome, Plan, Stage, Visitor
from specloom.runtime.preprocessing import Cleaning
from specloom.storage.arrays import Array, Coordinate, numbered
from specloom.storage.checkpoints import Entry
from specloom.storage.flags import MASKED, STATUSES, TENTATIVE, UNKNOWN, flags
from specloom.storage.library import read_library
from specloom.storage.location import Location
from specloom.tasks.fingerprint.naming import CLEAR_EVIDENCE, Namer, Tally, describe_match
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
    return {"library": find_overlap(library, plan.cleaning.axis, plan.cube.spectral.units, settings.watch)}


def _shift_limit(plan: Plan) -> float:
    limit, axis = plan.recipe.fingerprint.max_shift, plan.cleaning.axis
    return max(3 * float(np.median(np.diff(axis))), float(np.ptp(axis)) / 300) if limit == "auto" else limit


def _references(job: Job) -> tuple[References, float]:
    overlap: Overlap = job.plan.inputs["library"]
    cleaning, shift = job.plan.cleaning, 0.0
    if limit := _shift_limit(job.plan):
        places = np.unique(((np.arange(_SAMPLED_BLOCKS) + 0.5) * len(cleaning.grid) / _SAMPLED_BLOCKS).astype(int))
        entries = job.each(
            "shift-sample", "Calibrating", sample_block, cleaning, [cleaning.grid[k] for k in places.tolist()]
        )
        sample = np.vstack([entry["spectra"] for entry in entries])
        if (known := job.ledger("shift").load(0)) is None:  # here, since the library is: it need not travel twice
            unshifted = make_references(overlap.spectra, overlap.channels, cleaning)
            job.ledger("shift").save(0, known := {"shift": find_shift(overlap, cleaning, unshifted, sample, limit)})
        shift = float(known["shift"])
    return make_references(overlap.spectra, overlap.channels, cleaning, shift), shift


def _coordinates(plan: Plan) -> dict[str, Coordinate]:
    overlap, settings = plan.inputs["library"], plan.recipe.fingerprint
    spectral = Coordinate("spectral", plan.cleaning.axis[overlap.channels], plan.cube.spectral.units)
    coordinates = plan.cube.coordinates | {"spectral": spectral} | numbered(match=settings.max_components)
    return coordinates | ({"watched": Coordinate("watched", np.array(settings.watch))} if settings.watch else {})


def visitor(job: Job) -> Visitor:
    plan, settings = job.plan, job.plan.recipe.fingerprint
    group, chunks = job.result.group("fingerprint", _coordinates(plan)), plan.cleaning.grid.block_shape
    matches, watched = {"match": settings.max_components}, {"watched": len(settings.watch)}
    layout = {"index": (matches, "i4"), "amount": (matches, "f4"), "fraction": (matches, "f4")}
    layout |= {"alternative": ({}, "i4"), "residual": ({}, "f4"), "unexplained": ({}, "f4"), "status": ({}, "u1")}
    layout |= {"watch_amount": (watched, "f4"), "watch_evidence": (watched, "f4")} if settings.watch else {}
    notes = {"status": flags(STATUSES)}
    arrays = {
        name: group.create(name, leading | plan.sizes, (*leading.values(), *chunks), dtype, **notes.get(name, {}))
        for name, (leading, dtype) in layout.items()
    }
    substances, owners = plan.inputs["library"].substances
    return Namer(
        _references(job)[0], settings, owners, np.array([substances.index(n) for n in settings.watch], int), arrays
    )


def run(job: Job) -> Outcome:
    plan, settings = job.plan, job.plan.recipe.fingerprint
    overlap: Overlap = plan.inputs["library"]
    (references, shift), substances = _references(job), overlap.substances[0]
    tally, names = Tally(len(substances)), [spectrum.name for spectrum in overlap.spectra]
    for entry in job.visits("fingerprint", "Adding up the names"):
        tally.add(entry)
    usable = int(tally.statuses[:MASKED].sum())
    order = np.lexsort((-tally.shares[:, UNKNOWN], -tally.shares[:, : TENTATIVE + 1].sum(axis=1)))
    order = order[tally.shares[order].any(axis=1)]

    group = job.result.group("fingerprint", _coordinates(plan))
    group.write("names", ("entry",), np.array(names))
    if shown := [k for k in (*order[:_SHOWN].tolist(), -1) if k in tally.examples]:
        group.write("example_names", ("example",), np.array([substances[k] if k >= 0 else "unknown" for k in shown]))
        for part, name in enumerate(("measured", "fitted"), 1):
            group.write(f"example_{name}", ("example", "spectral"), np.array([tally.examples[k][part] for k in shown]))
    summary: dict[str, Any] = {
        "entries": len(names),
        "shift": shift,
        "statuses": dict(zip(STATUSES, tally.statuses.tolist())),
        "substances": [[substances[k], *(tally.shares[k] / usable).tolist()] for k in order[:_LISTED]],
        "watch": [list(row) for row in zip(settings.watch, tally.watch_count.tolist(), tally.watch_highest.tolist())],
    }
    if job.result.finished_stage("unmix"):
        summary["components"] = _name_components(job.result.read("unmix/spectra"), plan.cleaning, references, names)
        group.write("component_names", ("component",), np.array([name or "unknown" for name in summary["components"]]))
    return Outcome(summary, overlap.warnings + _warnings(plan, summary, usable))


def _name_components(spectra: Array, cleaning: Cleaning, references: References, names: list[str]) -> list[str]:
    if cleaning.removed is not None:
        spectra = spectra - (spectra @ cleaning.removed.T) @ cleaning.removed
    found = references.match(references.comparable(spectra), cleaning.recipe.fingerprint)
    return [describe_match(found, k, references, names, cleaning.recipe.fingerprint) for k in range(len(spectra))]


def _warnings(plan: Plan, summary: Entry, usable: int) -> list[str]:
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


STAGE = Stage(
    name="fingerprint",
    wanted=lambda recipe: recipe.fingerprint.library is not None,
    keys=(*UNMIXING_KEYS, "fingerprint"),
    check=check,
    visitor=visitor,
    run=run,
)
