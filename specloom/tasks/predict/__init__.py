"""A trained model's amounts and classes, for each spectrum."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from specloom.declarations.stage import Deferred, Output, Stage
from specloom.models.predicting.settings import Predict, Train
from specloom.report.parts import Overview
from specloom.report.wording import percent

if TYPE_CHECKING:
    from specloom.storage.arrays.groups import Record


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["predict"]
    for row in summary["amounts"]:
        words = "none" if row["mean"] is None else f"{row['mean']:.4g} on average; the model errs by {row['error']:.2g}"
        yield f"Predicted {row['name']}", words
    if classes := sorted((row for row in summary["classes"] if row["share"]), key=lambda row: -row["share"]):
        yield (
            "Classes",
            ", ".join(f"{row['name']} {percent(row['share'])}" for row in classes[:8]) + ", …" * (len(classes) > 8),
        )
    if summary["outside"]:
        yield "Unlike the training set", f"{summary['outside']:,} of the spectra, left out of those figures"


def _figures(summary: "Record") -> dict[str, Any]:
    means = {f"mean {row['name']}": row["mean"] for row in summary["amounts"]}
    shares = {f"share of {row['name']}": row["share"] for row in summary["classes"]}
    return means | shares | {"share outside the model": summary["outside"] / max(summary["spectra"], 1)}


def _overview(record: "Record") -> Overview:
    summary = record["stages"]["predict"]
    seen = tuple(row["name"] for row in summary["classes"] if row["share"])
    return Overview(seen, trends=tuple((name, value) for name, value in _figures(summary).items() if value is not None))


STAGE = Stage(
    name="predict",
    revision=2,
    wanted=lambda recipe: recipe.predict.model is not None,
    settings={"predict": Predict, "train": Train},
    arrays={
        "value": Output("target, *", "Of a model of amounts"),
        "value_std": Output(
            "target, *", "Its error: that of the model, and more for a spectrum at the edge of its range"
        ),
        "class": Output("*", "Of a model of classes: the likeliest among `classes`, or -1 where masked"),
        "classes": Output("label", "Their names"),
        "probability": Output("label, *", "Of each, if all were equally common"),
        "outside": Output("*", "Whether the spectrum is unlike those that the model was trained on"),
        "distance": Output("*", "How unlike. Above 1 is outside"),
    },
    check=Deferred(f"{__name__}.work:check"),
    per_block=Deferred(f"{__name__}.work:per_block"),
    takes_gaps=True,
    takes_recorded=True,
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    columns=_figures,
    overview=_overview,
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
