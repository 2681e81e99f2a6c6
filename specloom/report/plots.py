"""The plots that need Matplotlib, as SVG."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.report.charts import axis_label
from specloom.report.parts import Plot, colour, data_url
from specloom.report.plot_data import data_of, stands_for
from specloom.storage.arrays.stored import Array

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
    import matplotlib  # slow to import, and most maps need only `charts`
    from matplotlib.figure import Figure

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


def draw_profiles(
    axes: Any,
    position: Array,
    label: str,
    profiles: list[Array],
    names: list[str],
    bands: Array | None = None,
    colours: list[int | None] | None = None,
    is_ordered: bool = True,
) -> None:
    """`colours` are the components that the profiles belong to, if not one each in order. None is grey."""
    own = colours or (list(range(len(names))) if len(names) > 1 else [None])
    for index, (profile, name, component) in enumerate(zip(profiles, names, own)):
        shade = "#4a5360" if component is None else colour(component)
        if not is_ordered:
            axes.plot(position, profile, "o", color=shade, label=f" {name}", markersize=3)
            if bands is not None:
                axes.vlines(position, bands[0, index], bands[1, index], shade, alpha=0.4)
            continue
        if bands is not None:
            axes.fill_between(position, bands[0, index], bands[1, index], color=shade, alpha=0.25, lw=0)
        axes.plot(
            position, profile, color=shade, label=f" {name}", marker="o" if len(profile) < 60 else "", markersize=3
        )
    axes.set(xlabel=label)
    if len(names) > 1 or colours:
        _legend_above(axes, names)


def draw_by_label(
    axes: Any, title: str, labels: list[str], numbers: Array, profiles: list[Array], names: list[str]
) -> None:
    """A panel for each profile, with a column of dots and their median for each label."""
    jitter = np.modf(np.arange(len(numbers)) * 0.618)[0] * 0.5 - 0.25
    for panel, profile, name in zip(panels(axes, len(profiles), min(len(profiles), 2)), profiles, names):
        for k, label in enumerate(labels):
            if (own := (numbers == k) & np.isfinite(profile)).any():
                panel.plot(k + jitter[own], profile[own], "o", color=colour(k), markersize=3, label=f" {label}")
                panel.plot([k - 0.35, k + 0.35], np.full(2, np.median(profile[own])), color="#1c232d", label=" median")
        panel.set_xticks(range(len(labels)), [label[: max(60 // len(labels), 3)] for label in labels])
        panel.set(xlabel=title)
        panel.set_title(name, size=10)


def draw_shares(
    axes: Any,
    position: Array,
    label: str,
    shares: list[Array],
    names: list[str],
    grey_last: bool,
    shades: list[str] | None = None,
) -> None:
    """Draw shares as stacked bars, since one sample need have nothing to do with the next."""
    ends = (
        np.pad(position.astype(float), 1, "reflect", reflect_type="odd")
        if len(position) > 1
        else position + np.arange(-1, 2)
    )
    edges, floor = (ends[1:] + ends[:-1]) / 2, np.zeros(len(position))
    for index, (share, name) in enumerate(zip(np.nan_to_num(shares), names)):
        shade = "#d5d9df" if grey_last and index == len(names) - 1 else shades[index] if shades else colour(index)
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
