"""What the report says of the components and their maps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry
from specloom.report.charts import overlaid_plot, spectra_plot
from specloom.report.layers import layers_of, means
from specloom.report.layout import add_series_plot, layout_of
from specloom.report.parts import Plot, Section
from specloom.report.pictures import composite_picture, map_picture, preview
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names
from specloom.tasks.unmix.report_variants import variant_sections
from specloom.tasks.unmix.report_variation import variation_sections


def sections(result: Result, record: Record) -> Iterator[Section]:
    yield _spectra(result, record)
    yield from _concentrations(result, record)
    yield from variant_sections(result, record)
    yield from variation_sections(result, record)


def _spectra(result: Result, record: Record) -> Section:
    summary, names = record["stages"]["unmix"], component_names(record)
    is_bayes, text = "psrf" in summary, "The spectrum of each component, scaled to its own height."
    bands = (result.read("unmix/spectra_high") - result.read("unmix/spectra_low")) / 2 if is_bayes else None
    plots = [
        spectra_plot(
            "Component spectra", result.coordinate("unmix/spectral"), result.read("unmix/spectra"), names, bands
        )
    ]
    if is_bayes:
        text += (
            f" Posterior means with 95% intervals, from chains on {summary['subset']:,} spectra. "
            f"The largest PSRF of the noise is {summary['psrf']:.2f}, "
            f"and the median for the concentrations {summary['concentration_psrf']:.2f}."
        )
    if "expected_error" in summary:
        errors = ", ".join(f"{max(error, 1):.0f}°" for error in summary["expected_error"])
        text += f" Noise, and the broad part that is hard to tell from the background, may put them off by {errors}."
    if "unsteadiness" in summary:
        moves = ", ".join(f"{move:.0f}°" for move in summary["unsteadiness"])
        text += f" Found again from either half of the spectra, their bands turn by up to {moves}."
    if "matrix" in summary:
        text += (
            f" {names[summary['matrix'] - 1]} is a matrix: it is never absent, and its bands have been taken out of "
            "the other spectra. Set unmix.matrix = never to leave them in."
        )
    for number in summary.get("rare", ()):
        text += f" {names[number - 1]} is rare. Its map is set to zero where noise alone would explain it."
    return Section("What is there", text, plots)


def _through_layers(result: Result, layers: Coordinate, names: list[str]) -> Section:
    maps = layers_of(result, "unmix/concentrations", names)
    plane = Geometry.of_shape(maps[0].shape).flat
    profiles = np.transpose([means(maps, (slice(k, k + 1), *plane.whole)) for k in range(len(layers.values))])
    along = replace(layers, values=layers.values if layers.step else np.arange(len(layers.values)))
    plot = overlaid_plot("Mean concentration", along, profiles, names, layers.dimension)
    return Section("Through the layers", "Each component's mean in each layer.", [plot])


def _concentrations(result: Result, record: Record) -> Iterator[Section]:
    summary, names = record["stages"]["unmix"], component_names(record)
    layout, is_bayes = layout_of(result, "unmix/residual"), "psrf" in summary
    maps = list(preview(result.array("unmix/concentrations")))
    residual = preview(result.array("unmix/residual"))
    titles = [f"{name}: {100 * share:.3g}% of the signal" for name, share in zip(names, summary["shares"])]
    recipe = record["recipe"]["unmix"]
    text = "Concentrations are relative: each peaks at 1."
    if recipe["sum_to_one"] or is_bayes or (recipe["method"] == "mcr" and record["recipe"]["mcr"]["closure"]):
        text = "Concentrations sum to 1."
    elif recipe["spectra"]:
        text = "Concentrations are multiples of the spectra that were given, and so on their scale."
    elif "known" in summary:
        text = "Concentrations of the known spectra are multiples of those. The others peak at 1."
    if layout.factor > 1:
        text += f" Each point shown is a mean over {layout.factor} spectra along each side."
    fit = (
        f"The residual is the share of each spectrum that the components leave unexplained, noise included: "
        f"{summary['lack_of_fit']:.1%} overall. It is high where the signal is weak, or something else is present."
    )
    if "is_exact" in summary:
        fit = "With a component for each spectrum, nothing is left over. That says nothing of how good the result is."
    if layout.extent:
        parts = [
            map_picture(title, m, layout.extent, k, layer=f"unmix/concentrations/{k}")
            for k, (title, m) in enumerate(zip(titles, maps))
        ]
        masked = " Grey pixels were masked." if np.isnan(residual).any() else ""
        yield Section("Where, and how much", text + masked, pictures=parts)
        if (layers := result.geometry("unmix/residual").layers) is not None:
            yield _through_layers(result, layers, names)
        if is_bayes:
            spreads = enumerate(zip(names, preview(result.array("unmix/concentrations_std"))))
            pictures = [
                map_picture(name, values, layout.extent, k, "cividis", layer=f"unmix/concentrations_std/{k}")
                for k, (name, values) in spreads
            ]
            yield Section("Posterior deviation of the concentrations", pictures=pictures)
        overview = [
            composite_picture("Colour composite", maps, names, layout.extent, [p.layers[0] for p in parts]),
            map_picture("Residual", residual, layout.extent, palette="magma", percent=True, layer="unmix/residual"),
        ]
        yield Section("Composite and residual", fit, pictures=overview, columns=2)
        return
    for title, words, profiles, labels in [("How much", text, maps, titles), ("Residual", fit, [residual], [""])]:
        plots: list[Plot] = []
        ends = ("low", "high") if is_bayes and profiles is maps else ()
        intervals = np.array([preview(result.array(f"unmix/concentrations_{end}")) for end in ends]) if ends else None
        add_series_plot(plots, title, layout, profiles, labels, intervals)
        yield Section(title, words, plots)
