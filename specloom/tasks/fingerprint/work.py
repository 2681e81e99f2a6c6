"""Library fingerprinting: a name for every spectrum, and for every unmixed component."""

from dataclasses import asdict
from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.coordinates import Coordinate, numbered
from specloom.kernels.ahead import compile_ahead
from specloom.models.naming.identifying import LIKELY, RANKS, identify
from specloom.models.naming.model import Naming
from specloom.models.naming.overlap import check_watched, find_overlap
from specloom.models.naming.references import Adaptation
from specloom.models.naming.statuses import CONFIDENT, MASKED, STATUSES, TENTATIVE, UNKNOWN
from specloom.runtime.job import BlockFunction, Job
from specloom.runtime.machine import cores
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import flags, with_dimensions
from specloom.storage.results.result import Group
from specloom.tasks.fingerprint.inputs import load_library, technique_wanted
from specloom.tasks.fingerprint.matching import CLEAR_EVIDENCE, COUNTS, BlockMatcher, MatchTotals
from specloom.tasks.fingerprint.output import library_of, summary_of
from specloom.tasks.unmix.output import load_forms

_LISTED = 500
_SHOWN = 8
_MANY = 10  # spectra, of which some should be like an entry if the library suits them
_MAIN_ENTRIES = 16
_RANKED = 20_000  # the longest series whose every spectrum gets candidates


def check(plan: Plan) -> dict[str, Any]:
    settings = plan.recipe.fingerprint
    wanted = technique_wanted(plan.recipe.read.technique, plan.cube.metadata)
    library = load_library(settings, wanted, plan.cube.is_transmittance)
    stated = "" if plan.recipe.read.technique == "other" else wanted  # which does not say that they are Raman
    overlap = find_overlap(library, plan.axis, plan.units, bool(plan.recipe.crop.range), stated)
    check_watched(overlap, settings.watch)
    if cores() > 1:
        compile_ahead("naming")
    return {"library": overlap}


def _fitted(job: Job) -> Naming:
    plan, overlap, settings = job.plan, library_of(job.plan), job.plan.recipe.fingerprint
    adaptation = job.remembered(
        "adapted", Adaptation, lambda: Naming.fit(plan.cleaned, overlap, settings, plan.units, job).adaptation
    )
    return Naming(plan.chain, overlap, settings, adaptation)


def _is_ranked(plan: Plan) -> bool:
    return plan.geometry.is_series and plan.geometry.count <= _RANKED


def _coordinates(plan: Plan) -> dict[str, Coordinate]:
    overlap, settings = library_of(plan), plan.recipe.fingerprint
    spectral = Coordinate("spectral", plan.axis[overlap.channels], plan.units)
    coordinates = plan.geometry.coordinates | {"spectral": spectral} | numbered(match=settings.max_components)
    if _is_ranked(plan):
        coordinates = with_dimensions(coordinates, numbered(rank=RANKS))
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
        "certainty",
        *(["watch_amount", "watch_evidence"] * bool(settings.watch)),
    ]
    arrays = {name: group.create(name) for name in floats}
    arrays |= {name: group.create(name, dtype="i4") for name in ("index", "best", "alternative")}
    arrays["status"] = group.create("status", dtype="u1", **flags(STATUSES))
    arrays["foreign_bands"] = group.create("foreign_bands", dtype=bool)
    if _is_ranked(plan):
        arrays |= {
            "candidate": group.create("candidate", dtype="i4"),
            "candidate_score": group.create("candidate_score"),
        }
    substances = library_of(plan).substances[0]
    return BlockMatcher(
        _fitted(job).references, settings, np.array([substances.index(n) for n in settings.watch], int), arrays
    )


def run(job: Job) -> Outcome:
    plan, settings = job.plan, job.plan.recipe.fingerprint
    model = _fitted(job)
    overlap, references, substances = model.overlap, model.references, model.overlap.substances[0]
    totals = MatchTotals(len(substances))
    for entry in job.block_results("Adding up the names"):
        totals.add(entry)
    usable = int(totals.statuses[:MASKED].sum())
    order = np.lexsort((-totals.shares[:, UNKNOWN], -totals.shares[:, : TENTATIVE + 1].sum(axis=1)))
    order = order[totals.shares[order].any(axis=1)]

    commonest = np.argsort(-totals.named.sum(axis=1), kind="stable")

    group = job.group(_coordinates(plan))
    group.write("names", np.array(overlap.classes))
    group.write("entry_names", np.array([spectrum.name for spectrum in overlap.entries]))
    group.write("response", references.adaptation.instrument.gain(plan.axis[overlap.channels]))
    if main := [entry for entry, _ in totals.used.most_common(_MAIN_ENTRIES)]:
        group.write("main_entries", np.array(main))
        group.write("main_spectra", references.entries[main] * references.norms[main, None].astype("f4"))
    summary: dict[str, Any] = summary_of(model.adaptation) | {
        "entries": len(overlap.entries),
        "statuses": dict(zip(STATUSES, totals.statuses.tolist())),
        **dict(zip(COUNTS, totals.counts.tolist())),
        "substances": [[substances[k], *(totals.shares[k] / usable).tolist()] for k in order[:_LISTED]],
        "counts": [[substances[k], *totals.named[k].tolist()] for k in commonest[:_LISTED] if totals.named[k].any()],
        "highest": totals.highest,
        "is_series": plan.geometry.is_series,
        "watch": [list(row) for row in zip(settings.watch, totals.watch_count.tolist(), totals.watch_highest.tolist())],
    }
    if shown := [k for k in (*order[:_SHOWN].tolist(), -1) if k in totals.examples]:
        group.write("example_names", np.array([substances[k] if k >= 0 else "unknown" for k in shown]))
        measured, fitted = (np.array([totals.examples[k][part] for k in shown]) for part in (1, 2))
        group.write("example_measured", measured)
        group.write("example_fitted", fitted)
        summary["example_matches"] = [asdict(match) for match in model.describe(measured)]
    if job.result.finished_stage("unmix"):
        summary |= _name_components(job, model, group)
    return Outcome(
        summary, model.library_warnings() + _warnings(plan, summary, usable) + model.shift_warnings(plan.units)
    )


def _name_components(job: Job, model: Naming, group: Group) -> BlockResult:
    """A library holds a crystal in one orientation, so a component has the surest name of its mean or any variant."""
    (whole, owners), references = load_forms(job.result), model.references
    spectra = references.comparable(model.chain.linear_part(whole))
    described = model.describe(spectra)
    rows = [min(np.flatnonzero(owners == k), key=lambda row: described[row].status) for k in np.unique(owners)]
    whole, spectra, matches = whole[rows], spectra[rows], [asdict(described[row]) for row in rows]
    found = identify(references, spectra, model.settings).found
    group.write("component_names", np.array([match["name"] or "unknown" for match in matches]))
    group.write(
        "component_match", references.fitted(found.entry, found.amount) + whole[:, references.channels] - spectra
    )
    return {"components": [match["name"] for match in matches], "component_matches": matches}


def _warnings(plan: Plan, summary: BlockResult, usable: int) -> list[str]:
    counts, warnings = summary["statuses"], []
    if counts["unknown"]:
        warnings.append(
            f"The library does not explain {counts['unknown']:,} of {usable:,} spectra; they are marked unknown."
        )
    # Some faint spectra, as at the rim of every particle, are no fault.
    if summary["rough"] > 0.01 * usable or counts["tentative"] > counts["confident"] / 2:
        warnings.append(
            f"{counts['tentative']:,} of {usable:,} spectra are faint, fit the library only roughly, or fit two of "
            "its substances nearly alike; their names are tentative."
        )
    if summary["foreign"] > 0.01 * usable:
        warnings.append(
            f"{summary['foreign']:,} of {usable:,} spectra have a name, and also something unexplained, such as a "
            "pigment or fouling. Their fractions leave that out."
        )
    if summary["crowded"] > 0.001 * usable:
        warnings.append(
            f"{summary['crowded']:,} of {usable:,} spectra hold more than {plan.recipe.fingerprint.max_components} of "
            "the library's entries, so some are left out and the others' amounts are off. "
            "Raise fingerprint.max_components."
        )
    # If every spectrum is mixed with something unknown, only an unmixed component can show that the library fits.
    fits = counts["confident"] or any(match["status"] == CONFIDENT for match in summary.get("component_matches", ()))
    if not fits and counts["tentative"] + counts["unknown"] >= _MANY and summary["highest"] < LIKELY:
        warnings.append(
            "No spectrum is clearly like any entry, so do not rely on these names. Check that the library is of the "
            "same technique as the data, Raman or infrared."
        )
    if counts["no signal"] == usable:
        warnings.append("No spectrum stands above its noise, so nothing was named.")
    for name, count, highest in summary["watch"]:
        if highest >= CLEAR_EVIDENCE:
            warnings.append(
                f"The watched substance {name} is in {count:,} spectra, at up to {highest:.0f} times its uncertainty."
            )
    return warnings
