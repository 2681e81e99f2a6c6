"""Each spectrum's quality and scores."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from specloom.declarations.stage import Deferred, Output, Stage, nothing

if TYPE_CHECKING:
    from specloom.storage.arrays.groups import Record


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["scan"]
    if record["recipe"]["despike"]["enabled"]:
        yield "Cosmic rays", f"{summary['spikes']:,} removed"
    if summary.get("infrared"):
        baseline = record["recipe"]["baseline"]
        yield "Infrared", "not despiked" + f", {baseline['splines']} splines" * (baseline["method"] == "project")
    if summary.get("reflectance"):
        kept = ", and no baseline removed" * (record["recipe"]["baseline"]["method"] == "none")
        yield "Reflectance", f"not despiked{kept}"
    if summary.get("broad"):
        yield "Broad spectra", "like reflectance, so no baseline was removed; read.technique = other removes it"
    if laser := summary.get("laser"):
        yield "Laser's line", f"left out up to {laser[1]:.0f} 1/cm; --crop keeps it"
    if left_out := summary["masked"].get("left out", 0):
        yield "Left out", f"{left_out:,} spectra, by the recipe's mask"
    if masked := sum(summary["masked"].values()) - summary.get("partial", 0) - left_out:
        yield "Masked", f"{masked:,} spectra"


STAGE = Stage(
    name="scan",
    revision=5,
    wanted=lambda recipe: True,
    after=("reduce",),
    arrays={
        "quality": Output(
            "*",
            "0 usable, 1 lacks over a fifth of its channels, 2 all zero, 3 saturated, 4 left out, 5 failed a step",
        ),
        "spikes": Output("*", "Cosmic rays removed"),
        "scores": Output("pc, *", "Each spectrum in the subspace"),
        "remainder": Output("*", "Its distance from the subspace"),
        "spline_scores": Output("spline, *", "How much of each smooth curve the `project` baseline took from it"),
        "splines": Output("spline, spectral", "Those curves"),
        "kept_spectra": Output("kept, spectral", "Cleaned: all spectra if they are few, or else the worst fitted"),
        "kept_place": Output("kept", "The number of each, counted row by row"),
    },
    check=Deferred(f"{__name__}.work:check"),
    per_block=Deferred(f"{__name__}.work:per_block"),
    takes_gaps=lambda recipe: recipe.reduce.method == "none",  # scores need whole spectra
    late_warnings=Deferred(f"{__name__}.doubts:late_warnings"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    report=nothing,
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=nothing,
    appendix=True,
)
