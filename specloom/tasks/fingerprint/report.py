"""What the report says of fingerprinting."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from specloom.report.charts import axis_label, short
from specloom.report.layout import Layout, add_series_plot, layout_of
from specloom.report.parts import Plot, Section, colour
from specloom.report.pictures import map_picture, pretty_units, preview
from specloom.report.plot_data import stands_for
from specloom.report.plots import draw_shares, drawing
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result
from specloom.tasks.fingerprint.candidates_report import candidate_sections
from specloom.tasks.fingerprint.substances import main_substances, status_shares, substance_maps

_ROWS, _MAPS, _COLOURS = 25, 8, 12


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["fingerprint"]
    statuses = status_shares(summary)
    rows = [(name, *map(_percent, shares)) for name, *shares in summary["substances"][:_ROWS]]
    text = (
        f"Each substance's mean fraction, as the entries are scaled, from a library of {summary['entries']:,} entries. "
        + ", ".join(f"{statuses[kind]:.1%} {words}" for kind, words in _STATUS_WORDS.items() if statuses[kind])
        + ". The last column is no identification: it says what the unknown spectra are nearest to."
    )
    if summary.get("foreign"):
        text += f" {summary['foreign']:,} of the named spectra also hold something unexplained."
    if summary.get("is_series"):
        counts = [
            (name, *(f"{n:,}" for n in (sure + doubted, sure, doubted))) for name, sure, doubted in summary["counts"]
        ]
        told = f"How many spectra got each name. {summary['statuses']['unknown']:,} are unknown."
        yield Section("Counts", told, rows=counts, header=("Substance", "Spectra", "Confident", "Tentative"))
    yield Section("Substances", text, rows=rows, header=("Substance", "Confident", "Tentative", "Nearest to unknown"))
    yield from candidate_sections(result, record)

    layout = layout_of(result, "fingerprint/status")
    names = shown_substances(summary, layout)
    maps = list(preview(substance_maps(result, names), result.array("fingerprint/status").header.chunks))
    titles = [*names, "unknown"] if statuses["unknown"] else names
    title, text = "Where each substance is", "Its fraction in each spectrum that was named."
    if titles and (layout.extent or layout.points):
        yield _spread(title, text, layout, maps, titles, 1.0, "fraction")
    elif titles:
        plots: list[Plot] = []
        with drawing(plots, title, 3.0) as axes:
            draw_shares(axes, layout.position, layout.label, maps[: len(titles)], titles, bool(statuses["unknown"]))
        yield Section(title, text, plots)
    if summary["watch"]:
        evidence = result.array("fingerprint/watch_evidence")
        watched = [name for name, _, _ in summary["watch"]]
        text = "Evidence is the amount in units of its uncertainty. Noise alone reaches about 4 in a large map."
        section = _spread("Watch list", text, layout, list(preview(evidence)), watched, 5.0, "watch_evidence")
        rows = [(name, f"{highest:.1f}", f"{count:,}") for name, count, highest in summary["watch"]]
        yield replace(section, rows=rows, header=("Substance", "Highest evidence", "Spectra with 5 or more"))
    if (result.location / "fingerprint/example_names").exists():
        yield _examples(result)
    yield from _instrument(result, summary)


_STATUS_WORDS = {
    "confident": "are named with confidence",
    "tentative": "tentatively",
    "unknown": "are unknown",
    "no signal": "hold only noise",
}


def shown_substances(summary: Record, layout: Layout) -> list[str]:
    return main_substances(summary, _MAPS if layout.extent or layout.points else _COLOURS)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-5 else "< 0.001%" if share else ""


def _spread(
    title: str, text: str, layout: Layout, maps: list[Array], names: list[str], least_top: float, array: str
) -> Section:
    if layout.extent:
        pictures = [
            map_picture(
                name, values, layout.extent, least_top=least_top / layout.factor, layer=f"fingerprint/{array}/{k}"
            )
            for k, (name, values) in enumerate(zip(names, maps))
        ]
        return Section(title, text, pictures=pictures)
    plots: list[Plot] = []
    add_series_plot(plots, title, layout, maps[: len(names)], names)
    return Section(title, text, plots)


def _examples(result: Result) -> Section:
    axis, names = result.coordinate("fingerprint/spectral"), result.read("fingerprint/example_names")
    measured, fitted = (result.read(f"fingerprint/example_{name}") for name in ("measured", "fitted"))
    plots: list[Plot] = []
    with drawing(plots, "Measured and fitted spectra", 0.9 + 1.1 * len(names), left=1.9) as axes:
        for k, name in enumerate(names):
            low, span = measured[k].min(), np.ptp(measured[k]) or 1.0
            for label, values, shade, width in [
                ("measured", measured, "#9aa3ad", 1.6),
                ("fitted", fitted, colour(0), 0.8),
            ]:
                (line,) = axes.plot(
                    axis.values,
                    (values[k] - low) / span - 1.15 * k,
                    color=shade,
                    linewidth=width,
                    label="_" * k + label,
                )
                stands_for(line, f"{name}, {label}", axis.values, values[k])
            axes.text(-0.008, 0.3 - 1.15 * k, short(str(name)), transform=axes.get_yaxis_transform(), ha="right")
        axes.set(xlabel=axis_label(axis), yticks=[], ylim=(1.05 - 1.15 * len(names), 1.3))
        axes.margins(x=0.005)
        axes.spines["left"].set_visible(False)
        axes.legend(frameon=False, ncols=2, loc="upper right", borderaxespad=0)
    text = "The clearest spectrum of each substance, and the strongest unknown one, after baseline removal."
    return Section("Measured against fitted", text, plots)


def _instrument(result: Result, summary: Record) -> Iterator[Section]:
    axis, plots = result.coordinate("fingerprint/spectral"), list[Plot]()
    units, shift, stretch, blur = pretty_units(axis.units), *(summary.get(k, 0) for k in ("shift", "stretch", "blur"))
    rows = []
    if shift or stretch:
        ends = f"{shift - stretch:+.2f} at {axis.values[0]:.0f}, {shift + stretch:+.2f} at {axis.values[-1]:.0f}"
        rows.append(("The data's bands lie higher by", f"{ends if stretch else f'{shift:+.2f}'} {units}"))
    if blur:
        fwhm = 2.355 * abs(blur) ** 0.5 * np.median(np.diff(axis.values))
        rows.append(
            (f"The data are {'blunter' if blur > 0 else 'sharper'}, by a blur of", f"{fwhm:.3g} {units} (FWHM)")
        )
    if summary.get("response"):
        with drawing(plots, "The data's response over the library's", 2.2) as axes:
            axes.plot(axis.values, result.read("fingerprint/response"), color=colour(1))
            axes.set(xlabel=axis_label(axis), ylabel="Relative response", ylim=(0, None))
    if rows or plots:
        text = "The library was adapted to this instrument, by one change for all spectra. The data are as measured."
        yield Section("The other instrument", text, plots, rows=rows)
