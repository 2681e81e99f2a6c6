"""Line plots as SVG."""

import io
import textwrap
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from specloom.report.parts import Plot, colour, data_url
from specloom.report.pictures import pretty_units
from specloom.report.plot_data import data_of, stands_for
from specloom.storage.arrays import Array, Coordinate

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "specloom",
    "text.parse_math": False,  # labels come from users' files
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a929c",
    "xtick.color": "#4a5360",
    "ytick.color": "#4a5360",
    "lines.linewidth": 1.1,
}
_STYLE_IS_GLOBAL = threading.Lock()


@contextmanager
def drawing(plots: list[Plot], title: str, height: float, left: float = 0.75) -> Iterator[Any]:
    """Axes to draw on; the finished plot is appended to `plots`. Sizes are in inches."""
    with _STYLE_IS_GLOBAL, matplotlib.rc_context(_STYLE):
        figure = Figure((11, height))
        yield figure.add_axes((left / 11, 0.55 / height, (10.8 - left) / 11, 1 - 0.65 / height))
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    plots.append(Plot(title, data_url("svg+xml", buffer.getvalue()), data_of(figure)))


def panels(axes: Any, count: int, columns: int) -> list[Any]:
    """Small axes in rows, in place of `axes`, each with room for a title and for labels."""
    figure, rows = axes.figure, -(-count // columns)
    axes.remove()
    width, height = 11 / columns, figure.get_figheight() / rows
    boxes = [
        (column * width + 0.65, (rows - 1 - row) * height + 0.5, width - 0.8, height - 0.85)
        for row, column in (divmod(index, columns) for index in range(count))
    ]
    return [figure.add_axes(box / np.tile(figure.get_size_inches(), 2)) for box in boxes]


def short(name: str) -> str:
    return textwrap.fill(name, 22, max_lines=3, placeholder="…")


def axis_label(axis: Coordinate, name: str = "") -> str:
    units = pretty_units(axis.units)
    if units == "channel":
        return "Channel"
    name = name or {"cm⁻¹": "Wavenumber", "nm": "Wavelength", "eV": "Energy"}.get(units, "Spectral axis")
    return f"{name} ({units})" if units else name


def room_for(names: list[str]) -> float:
    """Inches to the left of `draw_spectra`."""
    return 0.3 + 0.085 * min(max(map(len, names)), 22)


def draw_spectra(
    axes: Any,
    axis: Coordinate,
    spectra: Array,
    names: list[str],
    bands: Array | None = None,
    behind: tuple[Array, Array] | None = None,
) -> None:
    """Draw spectra stacked, each scaled to its own height, with the positions of its main bands.

    `behind` is an axis and curves on it, which are drawn in grey as they are.
    """
    span = np.ptp(axis.values) or 1.0
    gaps = np.flatnonzero(np.diff(axis.values) > 5 * np.median(np.diff(axis.values))) + 1
    for index, (spectrum, name) in enumerate(zip(spectra, names)):
        floor, shape = -1.3 * index, spectrum / (np.abs(spectrum).max() or 1.0)
        if bands is not None:
            reach = np.minimum(bands[index] / (np.abs(spectrum).max() or 1.0), 0.6)
            axes.fill_between(
                axis.values, floor + shape - reach, floor + shape + reach, color=colour(index), alpha=0.25, lw=0
            )
        if behind is not None:
            (line,) = axes.plot(behind[0], floor + behind[1][index], color="#9aa3ad")
            stands_for(line, f"{name}, in grey", behind[0], behind[1][index])
        axes.axhline(floor, color="#e3e6ea", linewidth=0.8)
        broken = (np.insert(values, gaps, np.nan) for values in (axis.values, floor + shape))
        stands_for(axes.plot(*broken, color=colour(index))[0], name, axis.values, spectrum)
        axes.text(
            -0.008, floor + 0.3, short(name), transform=axes.get_yaxis_transform(), ha="right", color=colour(index)
        )
        for band in _main_bands(axis.values, shape):
            label = f"{axis.values[band]:.{0 if span > 100 else 2}f}"
            axes.text(axis.values[band], floor + shape[band] + 0.04, label, ha="center", size=8, color="#4a5360")
    axes.set(xlabel=axis_label(axis), yticks=[], ylim=(-1.3 * len(spectra) + 1.1, 1.25))
    axes.margins(x=0.005)
    axes.spines["left"].set_visible(False)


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


def draw_scree(axes: Any, eigenvalues: Array, kept: int, above_noise: int) -> None:
    shown = eigenvalues[: max(30, kept + 10, above_noise + 5)]
    shown, order = np.maximum(shown / shown[0], 1e-16), np.arange(1, len(shown) + 1)
    for label, part, shade in [
        ("kept", slice(kept), "#2f6fed"),
        ("above the noise, left out", slice(kept, max(above_noise, kept)), "#e0a400"),
        ("noise", slice(max(above_noise, kept), None), "#9aa3ad"),
    ]:
        if len(shown[part]):
            (dots,) = axes.plot(order[part], np.log10(shown[part]), "o", color=shade, label=label, markersize=5)
            stands_for(dots, label, order[part], shown[part])
    axes.set(xlabel="Principal component", ylabel="Eigenvalue, relative to the first")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"{10**power:.2g}"))
    axes.legend(frameon=False, loc="upper right")


def draw_profiles(
    axes: Any,
    position: Array,
    label: str,
    profiles: list[Array],
    names: list[str],
    bands: Array | None = None,
    colours: list[int | None] | None = None,
) -> None:
    """`colours` are the components that the profiles belong to, if not one each in order. None is grey."""
    own = colours or (list(range(len(names))) if len(names) > 1 else [None])
    for index, (profile, name, component) in enumerate(zip(profiles, names, own)):
        shade = "#4a5360" if component is None else colour(component)
        if bands is not None:
            axes.fill_between(position, bands[0, index], bands[1, index], color=shade, alpha=0.25, lw=0)
        axes.plot(
            position, profile, color=shade, label=f" {name}", marker="o" if len(profile) < 60 else "", markersize=3
        )
    axes.set(xlabel=label)
    if len(names) > 1 or colours:
        _legend_above(axes, names)


def draw_shares(axes: Any, position: Array, label: str, shares: list[Array], names: list[str], grey_last: bool) -> None:
    """Draw shares as stacked bars, since one sample need have nothing to do with the next."""
    ends = (
        np.pad(position.astype(float), 1, "reflect", reflect_type="odd")
        if len(position) > 1
        else position + np.arange(-1, 2)
    )
    edges, floor = (ends[1:] + ends[:-1]) / 2, np.zeros(len(position))
    for index, (share, name) in enumerate(zip(np.nan_to_num(shares), names)):
        shade = "#d5d9df" if grey_last and index == len(names) - 1 else colour(index)
        bars = axes.stairs(floor + share, edges, baseline=floor, fill=True, color=shade, linewidth=0, label=f" {name}")
        stands_for(bars, name, position, share)
        floor = floor + share
    axes.set(xlabel=label, ylim=(0, 1), yticks=[0, 0.5, 1])
    _legend_above(axes, names)


def _legend_above(axes: Any, names: list[str]) -> None:
    columns = max(min(130 // (max(map(len, names)) + 10), len(names)), 1)  # about 130 characters fit across
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + (high - low) * 0.16 * -(-len(names) // columns))
    axes.legend(frameon=False, ncols=columns, loc="upper center")


def draw_points(axes: Any, y: Coordinate, x: Coordinate, profiles: list[Array], names: list[str]) -> None:
    """A small map of dots for each profile, in place of `axes`."""
    figure, rows = axes.figure, -(-len(profiles) // 3)
    axes.remove()
    for index, (values, name) in enumerate(zip(profiles, names)):
        row, column = divmod(index, 3)
        panel = figure.add_axes(((column + 0.18) / 3, (rows - row - 0.84) / rows, 0.72 / 3, 0.74 / rows))
        dots = panel.scatter(x.values, y.values, min(12_000 / len(values), 60), values, linewidths=0, rasterized=True)
        panel.set(xlabel=axis_label(x, "x"), ylabel=axis_label(y, "y"), aspect="equal")
        panel.set_title(name, size=10)
        panel.invert_yaxis()
        figure.colorbar(dots, shrink=0.8)
