"""What the report says of all that is no substance: shifts, drift, and the detector's patterns."""

from collections.abc import Iterator

import numpy as np

from specloom.report.charts import curve_plot
from specloom.report.layout import add_series_plot, layout_of
from specloom.report.parts import Plot, Section
from specloom.report.pictures import map_picture, pretty_units, preview
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names

_WORTH_SHOWING = 0.1  # the deviation of a substance's own shifts, in channels


def variation_sections(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["unmix"]
    if "shift_spread" in summary:
        yield from _shifts(result, record)
    if "gain" in summary or "artefacts" in summary:
        yield _detector(result, summary)


def _shifts(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["unmix"]
    axis = result.coordinate("unmix/spectral")
    layout = layout_of(result, "unmix/shift")
    units, least = pretty_units(axis.units), _WORTH_SHOWING * np.median(np.diff(axis.values))
    drift = preview(result.array("unmix/axis_drift")) if "drift" in summary else 0.0
    shown: list[tuple[str, Array, int | None]] = []
    if "drift" in summary or max(summary["shift_spread"]) > least:
        for k, (name, own) in enumerate(zip(component_names(record), preview(result.array("unmix/shift")) - drift)):
            if np.isfinite(own).sum() >= 10 and np.ptp(np.nanpercentile(own, [16, 84])) > 2 * least:
                shown.append((name, own, k))
    text = "How far each substance's bands lie from its spectrum above, where it is strong enough to tell." * bool(
        shown
    )
    if "drift" in summary:
        shown.insert(0, ("The instrument", np.asarray(drift), None))
        text = (
            f"All substances shift together along the scan, by {summary['drift']:.2g} {units} in all, so that is a "
            f"drift of the instrument's axis. {text}{' The drift has been taken out of those.' * bool(text)}"
        )
    if not shown:
        return
    title = f"Band shifts ({units})" if units else "Band shifts"
    if layout.extent:
        pictures = [
            map_picture(
                name,
                values,
                layout.extent,
                k,
                "plasma",
                stretch=True,
                layer="unmix/axis_drift" if k is None else f"unmix/shift/{k}",
            )
            for name, values, k in shown
        ]
        yield Section(title, text, pictures=pictures)
        return
    plots: list[Plot] = []
    names, profiles, indices = (list(part) for part in zip(*shown))
    add_series_plot(plots, title, layout, profiles, names, colours=indices)
    yield Section(title, text, plots)


def _detector(result: Result, summary: Record) -> Section:
    axis, text = result.coordinate("unmix/spectral"), "These patterns were allowed for, and are in no component."
    curves = []
    if "gain" in summary:
        curves.append(("Detector gain (%)", 100 * result.read("unmix/detector_gain")))
        text += f" Fringes and uneven pixels change the light by {summary['gain']:.1%}, as a root mean square."
    if "artefacts" in summary:
        curves += [(f"Artefact {k + 1}", pattern) for k, pattern in enumerate(result.read("unmix/artefacts"))]
        text += " An artefact has no bands: it is a spike, or a ripple or step under a strong background."
    plots = [curve_plot(label, axis, values) for label, values in curves]
    return Section("The instrument, which is no substance", text, plots)
