"""How to show one number for each spectrum: as a map, as scattered points, or along a series."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.report.charts import axis_label
from specloom.report.parts import Plot
from specloom.report.pictures import Extent, bin_factor
from specloom.report.plots import draw_by_label, draw_points, draw_profiles, drawing
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.labels import kind_in
from specloom.storage.results.result import Result

_MOST_LABELS = 24


@dataclass(frozen=True)
class Labels:
    """What kind of sample each spectrum of a series is."""

    title: str
    names: list[str]
    numbers: Array


@dataclass(frozen=True)
class Layout:
    extent: Extent | None  # None for a series
    position: Array  # of each point of a series' preview
    label: str
    factor: int  # spectra averaged along each side of a preview's pixel
    points: tuple[Coordinate, Coordinate] | None = None  # y and x of samples that are scattered over a plane
    labels: Labels | None = None
    is_ordered: bool = True  # whether one sample follows from the one before, so that a line may join them


def layout_of(result: Result, path: str, factor: int = 0) -> Layout:
    """`factor` is that of a preview, unless it is given."""
    array, group = result.array(path).header, path.partition("/")[0]
    if not array.geometry.is_series:
        extent = Extent.of(*result.geometry(path).plane)
        return Layout(extent, np.zeros(0), "", bin_factor(array.geometry))
    factor = factor or bin_factor(array.geometry)
    names = array.attrs.get("coordinates", "").split()
    if {"x", "y"} <= set(names) and array.shape[-1] >= 8 and factor == 1:
        y, x = result.coordinate(f"{group}/y"), result.coordinate(f"{group}/x")
        if y.values.dtype.kind == x.values.dtype.kind == "f" and np.isfinite([y.values, x.values]).all():
            narrow, wide = np.linalg.eigvalsh(np.cov(y.values, x.values))
            if narrow > 0.01 * wide:
                return Layout(None, np.zeros(0), "", 1, (y, x))
    own = {name: result.coordinate(f"{group}/{name}") for name in sorted(names, key=lambda name: name == "time")}
    texts = {name: np.array(c.values.tolist(), str) for name, c in own.items() if c.values.dtype.kind not in "iuf"}
    # Names that differ only in their numbers are one sequence, as are rows with a time or a place.
    is_sequence = any(name in own for name in ("time", "z", "x", "y")) or not texts
    if not is_sequence and factor == 1 and (set(texts) != {"name"} or len(set(map(kind_in, texts["name"]))) > 1):
        return Layout(None, np.arange(array.shape[-1]), "Sample", 1, labels=_labels_among(texts), is_ordered=False)
    for name in [*own, "sample"]:
        coordinate = own.get(name) or result.coordinate(f"{group}/{name}")
        if coordinate.values.dtype.kind in "iuf":
            steps = np.diff(coordinate.values.astype(float))
            if (steps > 0).all() or (steps < 0).all():
                return Layout(None, coordinate.values[::factor], axis_label(coordinate, name.capitalize()), factor)
    return Layout(None, np.arange(0, array.shape[-1], factor), "Sample", factor)


def _labels_among(columns: dict[str, Array]) -> Labels | None:
    """The first column of text that sorts the samples into a few kinds."""
    if "name" in columns:
        columns = columns | {"kind": np.array([kind_in(name) for name in columns["name"]])} | columns
    for title, texts in columns.items():
        names, numbers = np.unique(texts, return_inverse=True)
        if 2 <= len(names) <= min(_MOST_LABELS, len(texts) / 2):
            return Labels(title.removeprefix("sample_"), [name or "none" for name in names.tolist()], numbers)
    return None


def add_series_plot(
    plots: list[Plot],
    title: str,
    layout: Layout,
    profiles: list[Array],
    names: list[str],
    bands: Array | None = None,
    colours: list[int | None] | None = None,
) -> None:
    height = 3.4 * -(-len(profiles) // 3) if layout.points else 3.4 if len(profiles) > 1 else 2.2
    height = 2.5 * -(-len(profiles) // 2) if layout.labels else height
    with drawing(plots, title, height) as axes:
        if layout.points:
            draw_points(axes, *layout.points, profiles, names)
        elif layout.labels:
            draw_by_label(axes, layout.labels.title, layout.labels.names, layout.labels.numbers, profiles, names)
        else:
            draw_profiles(axes, layout.position, layout.label, profiles, names, bands, colours, layout.is_ordered)
