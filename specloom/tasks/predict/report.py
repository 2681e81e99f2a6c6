"""The report's section on a trained model's answers."""

from collections.abc import Iterator

import numpy as np

from specloom.report.kinds import kinds_figures
from specloom.report.layout import add_series_plot, layout_of
from specloom.report.parts import Picture, Plot, Section
from specloom.report.pictures import map_picture, preview
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.predict.explore import class_layer


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary, layout = record["stages"]["predict"], layout_of(result, "predict/distance")
    plots: list[Plot] = []
    pictures: list[Picture] = []
    distance = preview(result.array("predict/distance"))
    rows = [
        (row["name"], *(("none", "") if row["mean"] is None else (f"{row['mean']:.4g}", f"{row['spread']:.2g}")))
        for row in summary["amounts"]
    ]
    rows += [(row["name"], f"{row['share']:.1%}", f"{row['count']:,} spectra") for row in summary["classes"]]
    if summary["classes"]:
        plots, pictures = kinds_figures(class_layer(result, [row["name"] for row in summary["classes"]]), layout)
    for k, row in enumerate(summary["amounts"]):
        values, title = (
            np.where(distance > 1, np.nan, preview(result.array("predict/value"))[k]),
            f"Predicted {row['name']}",
        )
        if layout.extent:
            pictures.append(map_picture(title, values, layout.extent, stretch=True, layer=f"predict/value/{k}"))
        else:
            add_series_plot(plots, title, layout, [values], [title])
    if layout.extent:
        title = "Distance from the training set; over 1 is outside"
        pictures.append(
            map_picture(title, distance, layout.extent, None, "magma", limits=(0, 2), layer="predict/distance")
        )
    text = " ".join(
        f"For {own['target']}: {own['method']}, with "
        + (
            f"an error of {own['rmse']:.3g}"
            if "rmse" in own
            else f"a balanced accuracy of {own['balanced_accuracy']:.0%}"
        )
        + " on groups that it had not seen."
        for own in summary["model"]
    )
    if summary["outside"]:
        text += f" Left out here, as unlike its training set: {summary['outside']:,} of the spectra."
    header = ("Target or class", "Mean or share", "Deviation among the spectra, or count")
    yield Section("The model's answers", text, plots, pictures, rows, header)
