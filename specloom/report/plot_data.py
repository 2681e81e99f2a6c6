"""The numbers that a plot shows, as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from specloom.storage.arrays.stored import Array
from specloom.storage.export.exchange import safe_cell

Series = tuple[str, Array, Array]


def stands_for(artist: Any, name: str, x: Array, y: Array) -> None:
    """Give the true numbers of something that is drawn scaled or stacked."""
    artist.true_series = (name, x, y)


def csv_of(curves: Iterable[tuple[str, str, Array, Array]]) -> str:
    """Of curves as the names of x and y, and their values. Neighbours on the same x share that column."""
    columns: list[list[str]] = []
    last_x: Any = None
    for x_label, name, x, y in curves:
        if not np.array_equal(x, last_x):
            columns.append(_column(x_label, last_x := x))
        columns.append(_column(name, y))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip_longest(*columns, fillvalue=""))
    return text.getvalue()


def data_of(figure: Any) -> str:
    """The same for a figure of Matplotlib's."""

    def heading(axes: Any, name: str) -> str:
        words = (axes.get_title(), "" if name.startswith("_") else name.strip())
        return ": ".join(filter(None, words)) or axes.get_ylabel() or "y"

    return csv_of(
        (axes.get_xlabel() or "x", heading(axes, name), x, y) for axes in figure.axes for name, x, y in _series_of(axes)
    )


def _column(heading: str, values: Array) -> list[str]:
    cells = np.asarray(values).tolist()
    return [safe_cell(heading), *(safe_cell(v) if isinstance(v, str) else f"{v:.7g}" if v == v else "" for v in cells)]


def _series_of(axes: Any) -> Iterator[Series]:
    from matplotlib.collections import PathCollection
    from matplotlib.patches import StepPatch

    for artist in (*axes.lines, *axes.patches, *axes.collections):
        if hasattr(artist, "true_series"):
            yield artist.true_series
        elif isinstance(artist, StepPatch):
            values, edges, _ = artist.get_data()
            yield "count", (edges[1:] + edges[:-1]) / 2, values
        elif isinstance(artist, PathCollection):
            x, y = np.asarray(artist.get_offsets()).T
            yield "y", x, y
            yield "", x, np.ma.filled(np.ma.array(artist.get_array()), np.nan)
        elif artist in axes.lines and artist.get_transform() is axes.transData:
            x, y = artist.get_xydata().T
            yield str(artist.get_label()), x, y
    for bars in axes.containers:
        yield "count", np.array([label.get_text() for label in axes.get_xticklabels()]), bars.datavalues
