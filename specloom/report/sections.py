"""What the report says of each stage."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from specloom.recipe import flatten, make_recipe, settings
from specloom.report.layout import add_series_plot, layout_of
from specloom.report.names import component_names
from specloom.report.parts import Plot, Section
from specloom.report.peaks import peak_sections
from specloom.report.pictures import Extent, composite_picture, map_picture, preview
from specloom.report.plots import draw_scree, draw_spectra, drawing
from specloom.report.streaming import stream_sections
from specloom.report.substances import fingerprint_sections
from specloom.storage.result import Result

Record = dict[str, Any]
_DETAIL = 192  # measured pixels along each side of the part shown before and after


def unmix_sections(result: Result, record: Record) -> Iterator[Section]:
    summary, names = record["stages"]["unmix"], component_names(record)
    plots: list[Plot] = []
    is_bayes, text = "psrf" in summary, "The spectrum of each component, scaled to its own height."
    with drawing(
        plots, "Component spectra", 0.8 + 1.15 * len(names), left=0.3 + 0.085 * min(max(map(len, names)), 22)
    ) as axes:
        bands = (result.read("unmix/spectra_high") - result.read("unmix/spectra_low")) / 2 if is_bayes else None
        draw_spectra(axes, result.coordinate("unmix/spectral"), result.read("unmix/spectra"), names, bands)
    if is_bayes:
        text += (
            f" Posterior means with 95% intervals, from chains on {summary['subset']:,} spectra. "
            f"The largest PSRF of the noise is {summary['psrf']:.2f}, "
            f"and the median for the concentrations {summary['concentration_psrf']:.2f}."
        )
    yield Section("What is there", text, plots)

    layout = layout_of(result, "unmix/residual")
    maps = list(preview(result.array("unmix/concentrations")))
    residual = preview(result.array("unmix/residual"))
    titles = [f"{name}: {100 * share:.3g}% of the signal" for name, share in zip(names, summary["shares"])]
    recipe = record["recipe"]["unmix"]
    text = "Concentrations are relative: each peaks at 1."
    if recipe["sum_to_one"] or is_bayes:
        text = "Concentrations sum to 1."
    elif recipe["spectra"]:
        text = "Concentrations are on the earlier result's scale."
    if layout.factor > 1:
        text += f" Each point shown is a mean over {layout.factor} spectra along each side."
    fit = (
        f"The residual is the share of each spectrum that the components leave unexplained, noise included: "
        f"{summary['lack_of_fit']:.1%} overall. It is high where the signal is weak, or something else is present."
    )
    if layout.extent:
        pictures = [map_picture(title, m, layout.extent, k) for k, (title, m) in enumerate(zip(titles, maps))]
        masked = " Grey pixels were masked." if np.isnan(residual).any() else ""
        yield Section("Where, and how much", text + masked, pictures=pictures)
        if is_bayes:
            spreads = enumerate(zip(names, preview(result.array("unmix/concentrations_std"))))
            pictures = [map_picture(name, values, layout.extent, k, "cividis") for k, (name, values) in spreads]
            yield Section("Posterior deviation of the concentrations", pictures=pictures)
        overview = [
            composite_picture("Colour composite", maps, names, layout.extent),
            map_picture("Residual", residual, layout.extent, palette="magma", percent=True),
        ]
        yield Section("Composite and residual", fit, pictures=overview, columns=2)
        return
    for title, words, profiles, labels in [("How much", text, maps, titles), ("Residual", fit, [residual], [""])]:
        plots = []
        ends = ("low", "high") if is_bayes and profiles is maps else ()
        intervals = np.array([preview(result.array(f"unmix/concentrations_{end}")) for end in ends]) if ends else None
        add_series_plot(plots, title, layout, profiles, labels, intervals)
        yield Section(title, words, plots)


def superres_sections(result: Result, record: Record) -> Iterator[Section]:
    summary, names = record["stages"]["superres"], component_names(record)
    measured, restored = result.array("unmix/concentrations"), result.array("superres/concentrations")
    layout, shape, upsample = layout_of(result, "unmix/residual"), measured.open().shape[1:], summary["upsample"]
    assert layout.extent
    before, after, previews = [], [], np.nan_to_num(preview(measured))
    for k, name in enumerate(names):
        small = previews[k]
        centre = np.array(np.unravel_index(small.argmax(), small.shape)) * layout.factor
        starts = np.maximum(np.minimum(centre - _DETAIL // 2, np.array(shape) - _DETAIL), 0).tolist()
        coarse = measured.read(k, *(slice(start, start + _DETAIL) for start in starts))
        fine = restored.read(k, *(slice(start * upsample, (start + _DETAIL) * upsample) for start in starts))
        height, width = np.array(coarse.shape) / shape
        extent: Extent = replace(layout.extent, width=layout.extent.width * width, height=layout.extent.height * height)
        before.append(map_picture(f"{name}, as measured", coarse, extent, k))
        after.append(map_picture(f"{name}, restored", fine, extent, k))
    text = (
        f"Each map with the blur undone{f', {upsample} times finer' * (upsample > 1)}. Lack of fit: "
        f"{record['stages']['unmix']['lack_of_fit']:.1%} from unmixing, {summary['lack_of_fit']:.1%} from restoring "
        f"the maps, {summary['total_lack_of_fit']:.1%} in all."
    )
    if max(shape) > _DETAIL:
        text += " Only the part around each map's peak is shown."
    pairs = [picture for pair in zip(before, after) for picture in pair]
    yield Section("Before and after super-resolution", text, pictures=pairs, columns=4 if len(names) > 1 else 2)


def reduce_sections(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["reduce"]
    plots: list[Plot] = []
    with drawing(plots, "Scree", 3.2, left=0.9) as axes:
        draw_scree(axes, result.read("reduce/eigenvalues"), summary["components"], summary["above_noise"])
    text = f"{summary['above_noise']} stand above the noise, and {summary['components']} were kept."
    yield Section("How many components", text, plots)


def recipe_sections(result: Result, record: Record) -> Iterator[Section]:
    used, asked = flatten(record["recipe"]), flatten(record["requested"])
    defaults, rows = flatten(make_recipe().model_dump(mode="json")), []
    for key, field in settings():
        value = used.get(key)
        idle = key.partition(".")[0] not in (*record["stages"], "despike", "baseline", used["unmix.method"])
        if value not in (None, []) and not (idle and value == defaults[key]):
            origin = "chosen" if value != asked[key] else "default" if value == defaults[key] else "set"
            shown = str(value).lower() if isinstance(value, bool) else str(value)
            rows.append((key, shown, origin, (field.description or "").replace("`", "")))
    yield Section("Recipe", rows=rows, header=("Setting", "Value", "Origin", "Meaning"))
    if metadata := flatten(record["source"]["metadata"]):
        yield Section("Acquisition", rows=[(key, str(value)[:300]) for key, value in metadata.items()])


# In the order of the page. Every run has a scan.
SECTIONS: dict[str, Callable[[Result, Record], Iterator[Section]]] = {
    "unmix": unmix_sections,
    "fingerprint": fingerprint_sections,
    "superres": superres_sections,
    "stream": stream_sections,
    "peaks": peak_sections,
    "reduce": reduce_sections,
    "scan": recipe_sections,
}
