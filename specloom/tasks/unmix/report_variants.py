"""What the report says of substances that have several forms."""

from collections.abc import Iterator

from specloom.report.charts import spectra_plot
from specloom.report.layout import add_series_plot, layout_of
from specloom.report.parts import Section
from specloom.report.pictures import map_picture, preview
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names

_TEXT = (
    "These have their bands in the same places, at other heights, as a crystal has when it is turned. The component's "
    "spectrum is their mean, and its map their sum. If they are different substances, set unmix.variants = components."
)


def variant_sections(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["unmix"]
    if "variant_of" not in summary:
        return
    axis, spectra = result.coordinate("unmix/spectral"), result.read("unmix/variant_spectra")
    layout, maps = layout_of(result, "unmix/residual"), preview(result.array("unmix/variant_concentrations"))
    for number, component in enumerate(sorted(set(summary["variant_of"]))):
        rows = [row for row, k in enumerate(summary["variant_of"]) if k == component]
        labels = [f"Variant {n + 1}: {summary['variant_weights'][row]:.0%}" for n, row in enumerate(rows)]
        title = f"Variants of {component_names(record)[component]}"
        plots, pictures = [spectra_plot(title, axis, spectra[rows], labels)], []
        if layout.extent:
            pictures = [
                map_picture(label, maps[row], layout.extent, n, layer=f"unmix/variant_concentrations/{row}")
                for n, (label, row) in enumerate(zip(labels, rows))
            ]
        else:
            add_series_plot(plots, f"{title}: how much", layout, list(maps[rows]), labels)
        yield Section(title, "" if number else _TEXT, plots, pictures)
