"""The report's section for a stage that draws none of its own, or is not installed: a picture of each map."""

from collections.abc import Iterator

from specloom.report.layout import add_series_plot, layout_of
from specloom.report.parts import Picture, Plot, Section
from specloom.report.pictures import map_picture, pretty_units, preview
from specloom.report.stages import maps_in
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result

_MOST_MAPS = 12  # of one array


def sections(result: Result, record: Record, stage: str) -> Iterator[Section]:
    plots: list[Plot] = []
    pictures: list[Picture] = []
    sentences = []
    for name, labels in maps_in(result, stage).items():
        array, layout = result.array(f"{stage}/{name}"), layout_of(result, f"{stage}/{name}")
        units, meaning = (array.header.attrs.get(key, "") for key in ("units", "description"))
        title = f"{name} ({pretty_units(units)})" if units else name
        maps = list(preview(array))[:_MOST_MAPS] if labels else [preview(array)]
        titles = [f"{title}: {label}" for label in labels[:_MOST_MAPS]] if labels else [title]
        sentences.append(f"{title[0].upper()}{title[1:]}: {meaning}.")
        if layout.extent:
            pictures += [
                map_picture(
                    titles[k], values, layout.extent, stretch=True, layer=f"{stage}/{name}" + f"/{k}" * bool(labels)
                )
                for k, values in enumerate(maps)
            ]
        else:
            add_series_plot(plots, title, layout, maps, titles)
    if package := record.get("plugins", {}).get(stage):
        sentences.append(f"Made by the plug-in {package}.")
    summary = record["stages"][stage]
    rows = [(key, f"{value:.6g}" if isinstance(value, float) else str(value)[:300]) for key, value in summary.items()]
    yield Section(stage.replace("_", " ").capitalize(), " ".join(sentences), plots, pictures, rows)
