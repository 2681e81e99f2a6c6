"""What the report says of the number of components."""

from collections.abc import Iterator

from specloom.report.charts import scree_plot
from specloom.report.parts import Section
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.reduce.output import keeps_variation


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["reduce"]
    plots = [scree_plot(result.read("reduce/eigenvalues"), summary["components"], summary["above_noise"])]
    text = f"{summary['above_noise']} stand above the noise, and {summary['components']} were kept."
    if keeps_variation(summary) and "unmix" in record["stages"]:
        count = record["stages"]["unmix"]["components"]
        text = f"{summary['above_noise']} directions stand above the noise, and {count} are counted as substances."
        text += " The others are shifts, broadening, the detector, or slight." * (summary["above_noise"] > count)
    if "sampled" in summary:
        text += f" The scree is of {summary['sampled']:,} spectra, and all the others were checked against them."
    yield Section("How many components", text, plots)
