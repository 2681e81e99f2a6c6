"""Library fingerprinting: a name for every spectrum, and for every unmixed component."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.kernels.fingerprint.instrument import Instrument
from specloom.models.naming.adapting import adapt, sample_block, shift_limit
from specloom.models.naming.identifying import RANKS, identify
from specloom.models.naming.overlap import Overlap, check_watched, find_overlap
from specloom.models.naming.references import Adaptation, References, make_references
from specloom.models.naming.statuses import MASKED, STATUSES, TENTATIVE, UNKNOWN, flags
from specloom.preprocessing.chain import baseline_warnings
from specloom.runtime.job import BlockFunction, Job, Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Coordinate, numbered, with_dimensions
from specloom.storage.files.location import Location
from specloom.storage.libraries.cache import kept_library
from specloom.storage.libraries.library import as_absorbance
from specloom.storage.results.result import Group
from specloom.tasks.fingerprint.classes import classes_of
from specloom.tasks.fingerprint.naming import CLEAR_EVIDENCE, COUNTS, BlockMatcher, MatchTotals, describe

_SAMPLED_BLOCKS = 4
_LISTED = 500
_SHOWN = 8
_MAIN_ENTRIES = 16
_RANKED = 20_000  # the longest series whose every spectrum gets candidates


def check(plan: Plan) -> dict[str, Any]:
    settings = plan.recipe.fingerprint
    table = Location.of(settings.classes) if settings.classes else None
    library = kept_library(Location.of(settings.library or ""), table)
    if plan.cube.metadata.get("quantity") != "transmittance":
        library = replace(library, entries=[as_absorbance(entry) for entry in library.entries])
    classes = classes_of(library.entries, table, settings.class_folders)
    overlap = find_overlap(library, classes, plan.axis, plan.units, bool(plan.recipe.crop.range))
    check_watched(overlap, settings.watch)
    return {"library": overlap}


def _adapted(job: Job) -> References:
    """The fit is made here, since the library is: it need not travel twice."""
    overlap, preprocessing = job.plan.inputs["library"], job.plan.preprocessing
    places = np.unique(((np.arange(_SAMPLED_BLOCKS) + 0.5) * len(preprocessing.grid) / _SAMPLED_BLOCKS).astype(int))
    if (known := job.checkpoints("adapted").load(0)) is None:
        blocks = [preprocessing.grid[k] for k in places.tolist()]
        parts = job.each("sample", "Adapting the library", sample_block, (preprocessing, len(blocks)), blocks)
        sample = np.vstack([part["spectra"] for part in parts])
        known = _flattened(adapt(overlap, preprocessing, sample, shift_limit(preprocessing, job.plan.units)))
        job.checkpoints("adapted").save(0, known)
    return make_references(overlap, preprocessing, _adaptation(known))


def _flattened(adaptation: Adaptation) -> BlockResult:
    fields = asdict(adaptation)
    return dict(fields.pop("instrument") | fields)


def _adaptation(known: BlockResult) -> Adaptation:
    shift, stretch, blur = (float(known[name]) for name in ("shift", "stretch", "blur"))
    instrument = Instrument(shift, stretch, blur, tuple(map(float, known["response"])))
    return Adaptation(instrument, float(known["band_width"]), float(known["usual_misfit"]))


def references_of(job: Job) -> References:
    """The library as the finished stage used it, for later stages."""
    return make_references(job.plan.inputs["library"], job.plan.preprocessing, _adaptation(job.summary("fingerprint")))


def _is_ranked(plan: Plan) -> bool:
    return len(plan.cube.shape) == 1 and plan.cube.count <= _RANKED


def _coordinates(plan: Plan) -> dict[str, Coordinate]:
    overlap, settings = plan.inputs["library"], plan.recipe.fingerprint
    spectral = Coordinate("spectral", plan.axis[overlap.channels], plan.units)
    coordinates = plan.cube.coordinates | {"spectral": spectral} | numbered(match=settings.max_components)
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
        *(["watch_amount", "watch_evidence"] * bool(settings.watch)),
    ]
    arrays = {name: group.create(name) for name in floats}
    arrays |= {name: group.create(name, dtype="i4") for name in ("index", "alternative")}
    arrays["status"] = group.create("status", dtype="u1", **flags(STATUSES))
    arrays["foreign_bands"] = group.create("foreign_bands", dtype=bool)
    if _is_ranked(plan):
        arrays |= {
            "candidate": group.create("candidate", dtype="i4"),
            "candidate_score": group.create("candidate_score"),
        }
    substances = plan.inputs["library"].substances[0]
    return BlockMatcher(_adapted(job), settings, np.array([substances.index(n) for n in settings.watch], int), arrays)


def run(job: Job) -> Outcome:
    plan, settings = job.plan, job.plan.recipe.fingerprint
    overlap: Overlap = plan.inputs["library"]
    references, substances = _adapted(job), overlap.substances[0]
    totals = MatchTotals(len(substances))
    for entry in job.block_results("Adding up the names"):
        totals.add(entry)
    usable = int(totals.statuses[:MASKED].sum())
    order = np.lexsort((-totals.shares[:, UNKNOWN], -totals.shares[:, : TENTATIVE + 1].sum(axis=1)))
    order = order[totals.shares[order].any(axis=1)]

    group = job.group(_coordinates(plan))
    group.write("names", np.array(overlap.classes))
    group.write("entry_names", np.array([spectrum.name for spectrum in overlap.spectra]))
    group.write("response", references.adaptation.instrument.gain(plan.axis[overlap.channels]))
    if main := [entry for entry, _ in totals.used.most_common(_MAIN_ENTRIES)]:
        group.write("main_entries", np.array(main))
        group.write("main_spectra", references.entries[main] * references.norms[main, None].astype("f4"))
    summary: dict[str, Any] = _flattened(references.adaptation) | {
        "entries": len(overlap.spectra),
        "statuses": dict(zip(STATUSES, totals.statuses.tolist())),
        **dict(zip(COUNTS, totals.counts.tolist())),
        "substances": [[substances[k], *(totals.shares[k] / usable).tolist()] for k in order[:_LISTED]],
        "watch": [list(row) for row in zip(settings.watch, totals.watch_count.tolist(), totals.watch_highest.tolist())],
    }
    if shown := [k for k in (*order[:_SHOWN].tolist(), -1) if k in totals.examples]:
        group.write("example_names", np.array([substances[k] if k >= 0 else "unknown" for k in shown]))
        measured, fitted = (np.array([totals.examples[k][part] for k in shown]) for part in (1, 2))
        group.write("example_measured", measured)
        group.write("example_fitted", fitted)
        summary["example_matches"] = describe(references, measured, overlap, settings)
    if job.result.finished_stage("unmix"):
        summary |= _name_components(job, references, group)
    unconverged = baseline_warnings(plan.recipe, references.unconverged, "library entries")
    return Outcome(summary, overlap.warnings + unconverged + _warnings(plan, summary, usable))


def _name_components(job: Job, references: References, group: Group) -> BlockResult:
    whole, removed = job.result.read("unmix/spectra"), job.plan.preprocessing.removed
    spectra = references.comparable(whole if removed is None else whole - (whole @ removed.T) @ removed)
    settings = job.plan.recipe.fingerprint
    matches = describe(references, spectra, job.plan.inputs["library"], settings)
    found = identify(references, spectra, settings).found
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
    if counts["no signal"] == usable:
        warnings.append("No spectrum stands above its noise, so nothing was named.")
    if summary["shift"] and abs(summary["shift"]) > 0.97 * shift_limit(plan.preprocessing, plan.units):
        warnings.append(f"The calibration shift ({summary['shift']:.3g}) is at its limit. Raise fingerprint.max_shift.")
    for name, count, highest in summary["watch"]:
        if highest >= CLEAR_EVIDENCE:
            warnings.append(
                f"The watched substance {name} is in {count:,} spectra, at up to {highest:.0f} times its uncertainty."
            )
    return warnings
