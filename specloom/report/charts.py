"""The plots that nearly every report has: stacked spectra, the scree, and a single curve."""

import textwrap

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.report.parts import Plot, colour
from specloom.report.pictures import pretty_units
from specloom.report.svg import GREY, INK, WIDTH, Axes, padded, ticks
from specloom.storage.arrays.stored import Array


def short(name: str) -> str:
    return textwrap.fill(name, 22, max_lines=3, placeholder="…")


def axis_label(axis: Coordinate, name: str = "") -> str:
    units = pretty_units(axis.units)
    if units == "channel":
        return "Channel"
    name = name or {"cm⁻¹": "Wavenumber", "nm": "Wavelength", "eV": "Energy"}.get(units, "Spectral axis")
    return f"{name} ({units})" if units else name


def spectra_plot(
    title: str,
    axis: Coordinate,
    spectra: Array,
    names: list[str],
    bands: Array | None = None,
    behind: tuple[Array, Array] | None = None,
) -> Plot:
    """Spectra stacked, each scaled to its own height, with the positions of its main bands.

    `behind` is an axis and curves on it, which are drawn in grey as they are.
    """
    x, left, series = axis.values, 22 + 6.1 * min(max(map(len, names), default=0), 22), []
    axes = Axes(58 + 83 * len(spectra), left, padded(x, 0.005), (1.1 - 1.3 * len(spectra), 1.25))
    gaps = _gaps(x)
    for index, (spectrum, name) in enumerate(zip(spectra, names)):
        floor, top = -1.3 * index, np.abs(spectrum).max() or 1.0
        if spectrum.min() < -0.5 * top:  # it needs room below its floor too
            floor, top = floor + 0.5, 2 * top
        shape = spectrum / top
        axes.line(np.array(axes.x_range), np.full(2, floor), "#e3e6ea", 0.8)
        if bands is not None:
            reach = np.minimum(bands[index] / top, 0.6)
            axes.band(x, floor + shape - reach, floor + shape + reach, colour(index))
        if behind is not None:
            axes.line(behind[0], floor + behind[1][index], GREY)
            series.append((f"{name}, in grey", behind[0], behind[1][index]))
        axes.line(np.insert(x, gaps, np.nan), np.insert(floor + shape, gaps, np.nan), colour(index))
        series.append((name, x, spectrum))
        for row, words in enumerate(reversed(short(name).splitlines())):
            axes.text(left - 6, axes.down(floor + 0.3) - 12 * row, words, "end", colour(index))
        for band in _main_bands(x, shape):
            label = f"{x[band]:.{0 if np.ptp(x) > 100 else 2}f}"
            axes.text(axes.across(x[band]), axes.down(floor + shape[band] + 0.05), label, size=8)
    axes.x_axis(axis_label(axis))
    return axes.plot(title, axis_label(axis), series)


def _main_bands(axis: Array, shape: Array) -> list[int]:
    """The tallest maxima that stand out from their surroundings and are far enough apart to label."""
    bands: list[int] = []
    noise = np.median(np.abs(np.diff(shape, 2))) if len(shape) > 2 else 0.0
    maxima = np.flatnonzero((shape[1:-1] > shape[:-2]) & (shape[1:-1] >= shape[2:]) & (shape[1:-1] > 0.12)) + 1
    for band in maxima[np.argsort(-shape[maxima])].tolist():
        near = shape[np.abs(axis - axis[band]) <= np.ptp(axis) / 60]
        apart = all(abs(axis[band] - axis[other]) > np.ptp(axis) / 32 for other in bands)
        if len(bands) < 8 and apart and shape[band] == near.max() and np.ptp(near) > max(0.06, 6 * noise):
            bands.append(band)
    return bands


def scree_plot(eigenvalues: Array, kept: int, above_noise: int) -> Plot:
    shown = eigenvalues[: max(30, kept + 10, above_noise + 5)]
    shown, order = np.maximum(shown / shown[0], 1e-16), np.arange(1, len(shown) + 1)
    axes, series = Axes(230, 76, padded(order, 0.04), padded(np.log10(shown), 0.05)), []
    for label, part, shade in [
        ("kept", slice(kept), "#2f6fed"),
        ("above the noise, left out", slice(kept, max(above_noise, kept)), "#e0a400"),
        ("noise", slice(max(above_noise, kept), None), GREY),
    ]:
        if len(shown[part]):
            series.append((label, order[part], shown[part]))
            for place, value in zip(order[part], shown[part]):
                axes.dot(axes.across(place), axes.down(np.log10(value)), shade)
            axes.dot(WIDTH - 165, 4 + 15 * len(series), shade)
            axes.text(WIDTH - 155, 7.5 + 15 * len(series), label, "start")
    axes.x_axis("Principal component", 1)
    axes.y_axis(
        "Eigenvalue, relative to the first", {power: f"{10**power:.2g}" for power in ticks(*axes.y_range, 6, 1)}
    )
    return axes.plot("Scree", "Principal component", series)


def overlaid_plot(title: str, axis: Coordinate, curves: Array, names: list[str], along: str = "") -> Plot:
    """Curves on one scale, with their names in columns above them."""
    x, series = axis.values.astype(float), [(name, axis.values, curve) for name, curve in zip(names, curves)]
    rows, span, gaps = -(-len(names) // 3), padded(curves[np.isfinite(curves)], 0.08), _gaps(x)
    axes = Axes(230 + 13 * rows, 76, padded(x, 0.005), span, top=10 + 13 * rows)
    for index, (name, _, curve) in enumerate(series):
        axes.line(np.insert(x, gaps, np.nan), np.insert(curve, gaps, np.nan), colour(index))
        axes.text(76 + 235 * (index % 3), 12 + 13 * (index // 3), name[:40], "start", colour(index))
    axes.x_axis(axis_label(axis, along))
    axes.y_axis(title, {y: f"{y:.6g}" for y in ticks(*axes.y_range, 5)})
    return axes.plot(title, axis_label(axis, along), series)


def scatter_plot(title: str, x_label: str, x: Array, y: Array) -> Plot:
    """Points about the line on which the two are equal."""
    span = padded(np.r_[x, y], 0.04)
    axes = Axes(380, 76, span, span)
    axes.line(np.array(span), np.array(span), GREY)
    for across, down in zip(axes.across(x), axes.down(y)):
        axes.dot(across, down, colour(1))
    axes.x_axis(x_label)
    axes.y_axis(title, {place: f"{place:.6g}" for place in ticks(*span, 7)})
    return axes.plot(title, x_label, [(title, x, y)])


def _gaps(axis: Array) -> Array:
    return (
        np.flatnonzero(np.diff(axis) > 5 * np.median(np.diff(axis))) + 1
        if len(axis) > 2 and axis[1] > axis[0]
        else np.zeros(0, int)
    )


def curve_plot(label: str, axis: Coordinate, values: Array, along: str = "") -> Plot:
    axes = Axes(144, 65, padded(axis.values, 0.005), padded(values, 0.05))
    axes.line(axis.values, values, INK)
    axes.x_axis(axis_label(axis, along))
    axes.y_axis(label, {y: f"{y:.6g}" for y in ticks(*axes.y_range, 5)})
    return axes.plot(label, axis_label(axis, along), [(label, axis.values, values)])
