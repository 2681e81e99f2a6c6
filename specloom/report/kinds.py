"""A layer of codes, such as clusters or classes, as a picture or along a series."""

import numpy as np

from specloom.geometry.geometry import Geometry
from specloom.report.layers import Layer, binned
from specloom.report.layout import Layout
from specloom.report.palettes import levels_of
from specloom.report.parts import Picture, Plot
from specloom.report.pictures import MASKED_SHADE, colour_picture
from specloom.report.plots import draw_shares, drawing


def kinds_figures(layer: Layer, layout: Layout) -> tuple[list[Plot], list[Picture]]:
    geometry, title = Geometry.of_shape(layer.shape), layer.title
    middle = [slice(size // 2, size // 2 + 1) for size in layer.shape[:-2]]
    codes = binned([layer], (*middle, *geometry.flat.whole), geometry.in_plane(layout.factor))[(0,) * (1 + len(middle))]
    title += ", in the middle layer" * geometry.is_stack
    present = [k for k in range(len(layer.kinds)) if (codes == k).any()]
    names, shades = ([layer.kinds[k][part] for k in present] for part in (0, 1))
    if layout.extent:
        pixels = np.round([*(255 * levels_of(shade) for _, shade in layer.kinds), MASKED_SHADE]).astype("u1")
        shown = pixels[np.nan_to_num(codes, nan=-1).astype(int)]
        return [], [colour_picture(title, shown, tuple(zip(shades, names)), layout.extent, [layer.key])]
    plots: list[Plot] = []
    if not present:
        return [], []
    shares, position = (
        [(codes == k) * 1.0 for k in present],
        layout.position if len(layout.position) else np.arange(len(codes)),
    )
    with drawing(plots, layer.title, 3.0) as axes:
        if labels := layout.labels:
            sizes = np.bincount(labels.numbers)
            shares, position = [np.bincount(labels.numbers, share) / sizes for share in shares], np.arange(len(sizes))
        draw_shares(axes, position, labels.title if labels else layout.label, shares, names, False, shades)
        if labels:
            axes.set_xticks(position, [name[: 100 // len(sizes)] for name in labels.names])
    return plots, []
