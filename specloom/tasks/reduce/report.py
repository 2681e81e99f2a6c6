"""What the report says of the number of components."""

from collections.abc import Iterator

from specloom.report.parts import Plot, Section
from specloom.report.plots import draw_scree, drawing
from specloom.storage.groups import Record
from specloom.storage.result import Result


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["reduce"]
    plots: list[Plot] = []
    with drawing(plots, "Scree", 3.2, left=1.05) as axes:
        draw_scree(axes, result.read("reduce/eigenvalues"), summary["components"], summary["above_noise"])
    text = f"{summary['above_noise']} stand above the noise, and {summary['components']} were kept."
    if summary.get("is_wide") and "unmix" in record["stages"]:
        count = record["stages"]["unmix"]["components"]
        text = f"{summary['above_noise']} directions stand above the noise, and {count} are counted as substances."
        text += " The others are shifts, broadening, the detector, or slight." * (summary["above_noise"] > count)
    yield Section("How many components", text, plots)
