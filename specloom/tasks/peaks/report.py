"""What the report says of drifting peaks."""

from collections.abc import Iterator

import numpy as np

from specloom.report.charts import axis_label
from specloom.report.layout import add_series_plot, layout_of
from specloom.report.parts import Plot, Section, colour
from specloom.report.pictures import map_picture, pretty_units, preview
from specloom.report.plots import drawing
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary, axis = record["stages"]["peaks"], result.coordinate("peaks/spectral")
    layout = layout_of(result, "peaks/residual")
    names, units = [f"Peak {k + 1}" for k in range(summary["count"])], pretty_units(axis.units)
    spectra, tracks = result.read("peaks/preview"), result.read("peaks/preview_position")
    along = np.arange(len(spectra)) if layout.extent else result.read("peaks/preview_place")
    plots: list[Plot] = []
    with drawing(plots, "Tracks over the data", 4.6) as axes:
        axes.pcolormesh(
            axis.values,
            along,
            spectra,
            cmap="Greys",
            vmin=0,
            vmax=max(np.nanpercentile(spectra, 99.8), 0) * 1.5 or 1,
            rasterized=True,
        )
        for k, name in enumerate(names):
            axes.plot(tracks[k], along, color=colour(k), label=name, marker="o" if len(along) < 8 else "")
        axes.set(xlabel=axis_label(axis), ylabel="Spectra along a path through the map" if layout.extent else "Sample")
        axes.invert_yaxis()
        axes.legend(loc="upper right", ncols=1 + len(names) // 9)
    columns = zip(names, summary["position"], summary["fwhm"], result.read("peaks/lorentzian"), summary["detected"])
    rows = [
        (name, f"{place:.6g}", f"{fwhm:.4g}", f"{share:.0%}", f"{seen:.0%}")
        for name, place, fwhm, share, seen in columns
    ]
    header = ("", f"Mean position {units}", f"FWHM {units}", "Lorentzian", "Spectra in which it is seen")
    text = f"Each peak's track over the data, less their background. Lack of fit: {summary['lack_of_fit']:.1%}."
    yield Section("Peaks", text, plots, rows=rows, header=header)

    positions, heights = (preview(result.array(f"peaks/{name}")) for name in ("position", "height"))
    widths = list(preview(result.array("peaks/local_fwhm"))) if summary.get("widths_change") else []
    if layout.extent:
        pictures = [
            map_picture(
                f"{n}: position {units}", p, layout.extent, k, "coolwarm", stretch=True, layer=f"peaks/position/{k}"
            )
            for k, (n, p) in enumerate(zip(names, positions))
        ]
        pictures += [
            map_picture(f"{n}: height", h, layout.extent, k, layer=f"peaks/height/{k}")
            for k, (n, h) in enumerate(zip(names, heights))
        ]
        pictures += [
            map_picture(f"{n}: FWHM {units}", w, layout.extent, k, stretch=True, layer=f"peaks/local_fwhm/{k}")
            for k, (n, w) in enumerate(zip(names, widths))
        ]
        yield Section("Peak maps", "A position is grey where its peak is lost in the noise.", pictures=pictures)
    else:
        plots = []
        add_series_plot(plots, "Peak heights", layout, list(heights), names)
        yield Section("Peak heights", "", plots)
        if widths:
            plots = []
            add_series_plot(plots, "Peak widths", layout, widths, names)
            yield Section("Peak widths", f"FWHM {units}. The table above gives the typical ones.", plots)
