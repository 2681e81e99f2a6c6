"""What the report says of bands: a table, and for each band its maps, their histograms and three of its fits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.geometry.geometry import place_words
from specloom.report.charts import axis_label
from specloom.report.layout import Layout, add_series_plot, layout_of
from specloom.report.parts import Plot, Section, colour
from specloom.report.pictures import map_picture, pretty_units, preview
from specloom.report.plots import drawing, panels
from specloom.report.wording import percent
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result

_TITLES = {"position": "Position", "fwhm": "FWHM", "height": "Height", "area": "Area"}
_BACKGROUNDS = ("a constant", "a straight line", "a parabola", "a cubic")
_SHAPES = {
    "lorentzian": "A Lorentzian",
    "gaussian": "A Gaussian",
    "voigt": "A pseudo-Voigt",
    "integral": "The integral",
}


@dataclass(frozen=True)
class _Shown:
    title: str
    values: Array
    errors: Array | None  # of a series
    figures: Record
    limits: tuple[float, float]
    palette: str
    layer: str


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary, layout = record["stages"]["bands"], layout_of(result, "bands/area")
    bands, units = summary["bands"], pretty_units(result.coordinate("bands/spectral").units)
    titles = _TITLES | {key: f"{_TITLES[key]} ({units})" for key in ("position", "fwhm") if units}
    rows = [(band["name"], percent(band["found"]), *(_cell(band.get(key)) for key in titles)) for band in bands]
    text = "The median over the spectra that have the band, ± the median standard error of one spectrum."
    yield Section("Bands", text, rows=rows, header=("Band", "Found in", *titles.values()))

    def read(key: str) -> tuple[Array, Any]:
        values = preview(result.array(f"bands/{key}"))
        return values, [None] * len(values) if layout.extent else preview(result.array(f"bands/{key}_std"))

    maps = {key: read(key) for key in titles}
    for k, band in enumerate(bands):
        if band["found"]:
            shown = [
                _Shown(
                    title,
                    maps[key][0][k],
                    maps[key][1][k],
                    band[key],
                    _limits(bands, k, key),
                    palette_of(key),
                    f"bands/{key}/{k}",
                )
                for key, title in titles.items()
                if key in band
            ]
            others = [other["name"] for other in bands if other is not band and other.get("window") == band["window"]]
            text = f"{_SHAPES[band['shape']]} on {_BACKGROUNDS[band['order']]}"
            text += f", fitted together with {', '.join(others)}" * bool(others) + "."
            *parts, last = _sections(f"Band {band['name']}", text, layout, shown, k)
            _add_fits(last.plots, result, band, k)
            yield from (*parts, last)
    if found := [(k, ratio) for k, ratio in enumerate(summary["ratios"]) if "ratio" in ratio]:
        values, errors = read("ratio")
        shown = [
            _Shown(
                r["name"],
                values[k],
                errors[k],
                r["ratio"],
                (r["ratio"]["low"], r["ratio"]["high"]),
                "viridis",
                f"bands/ratio/{k}",
            )
            for k, r in found
        ]
        yield from _sections(
            "Ratios", "; ".join(f"{r['name']}: {_cell(r['ratio'])}" for _, r in found) + ".", layout, shown, None
        )


def _cell(figures: Record | None) -> str:
    if not figures:
        return ""
    digits = int(np.clip(1 - np.floor(np.log10(figures["error"] or 1e-300)), 0, 12))
    return f"{figures['median']:,.{digits}f} ± {figures['error']:,.{digits}f}"


def palette_of(key: str) -> str:
    return "coolwarm" if key == "position" else "viridis"


def _limits(bands: list[Record], k: int, key: str) -> tuple[float, float]:
    """From the 1st to the 99th percentile. Bands share the span, unless a map would use under half of it."""
    from_zero = key in ("height", "area")
    spans = {j: b[key]["high"] - b[key]["low"] * (not from_zero) for j, b in enumerate(bands) if key in b}
    span = 0.0
    for own in sorted(spans.values(), reverse=True):
        span = span if 2 * own >= span > 0 else own
        if own == spans[k]:
            break
    middle = (bands[k][key]["low"] + bands[k][key]["high"]) / 2
    low = 0.0 if from_zero else max(middle - span / 2, 0) if key == "fwhm" else middle - span / 2
    return low, low + span


def _sections(title: str, text: str, layout: Layout, shown: list[_Shown], index: int | None) -> list[Section]:
    plots: list[Plot] = []
    shade = "#4a5360" if index is None else colour(index)
    if layout.points or layout.labels:
        add_series_plot(plots, title, layout, [item.values for item in shown], [item.title for item in shown])
    elif not layout.extent and len(layout.position) > 1:
        with drawing(plots, title, 2.3 * -(-len(shown) // 2)) as axes:
            for panel, item in zip(panels(axes, len(shown), 2), shown):
                panel.fill_between(
                    layout.position, item.values - item.errors, item.values + item.errors, color=shade, alpha=0.25, lw=0
                )
                panel.plot(
                    layout.position, item.values, color=shade, marker="o" * (len(item.values) < 60), markersize=3
                )
                panel.set(xlabel=layout.label)
                panel.set_title(item.title, size=10)
    if shown[0].values.size >= 20:
        with drawing(plots, f"{title}: histograms", 1.9 * -(-len(shown) // 4)) as axes:
            for panel, item in zip(panels(axes, len(shown), 4), shown):
                counts, (low, high) = item.figures["counts"], item.figures["edges"]
                panel.stairs(counts, np.linspace(low, high, len(counts) + 1), fill=True, color=shade)
                panel.set(xlabel=item.title)
                panel.locator_params(nbins=3)
                panel.ticklabel_format(useOffset=False)
    if not layout.extent:
        return [Section(title, text, plots)]
    pictures = [
        map_picture(f"{title}: {s.title}", s.values, layout.extent, index, s.palette, limits=s.limits, layer=s.layer)
        for s in shown
    ]
    text += " Colours and histograms leave out the extreme 1% at each end. Grey is where a band is absent."
    return [Section(title, text, pictures=pictures, columns=4), Section("", plots=plots)]


def _add_fits(plots: list[Plot], result: Result, band: Record, k: int) -> None:
    axis, shape = result.coordinate("bands/spectral"), result.array("bands/area").header.shape[1:]
    names = ("measured", "background", "line", "fitted")
    measured, background, line, fitted = (result.read(f"bands/example_{name}")[k] for name in names)
    with drawing(plots, f"Fits of {band['name']}", 2.6) as axes:
        for row, (panel, rank) in enumerate(zip(panels(axes, 3, 3), ("Best", "Median", "Worst"))):
            where = place_words(np.unravel_index(band["examples"][row], shape))
            panel.fill_between(
                axis.values, background[row], background[row] + line[row], color=colour(k), alpha=0.2, lw=0
            )
            panel.plot(axis.values, measured[row], ".", label="measured", color="#7f8c99", markersize=3)
            panel.plot(axis.values, fitted[row], color=colour(k), label="fitted")
            panel.set(xlabel=axis_label(axis))
            panel.set_title(f"{rank} fit: {where}", size=10)
