"""The names that the dimensions before `spectral` may have. Declarations import this, so it loads no NumPy."""

from collections.abc import Collection

SERIES, MAP = ("sample",), ("y", "x")
VOLUME, TIME_LAPSE = ("z", *MAP), ("time", *MAP)  # stacks, whose first dimension counts their layers
# A series may have further coordinates called y and x, so it is looked for first.
LAYOUTS = (SERIES, VOLUME, TIME_LAPSE, MAP)
LAYERS = (VOLUME[0], TIME_LAPSE[0])
PLACE_DIMENSIONS = (*LAYERS, *MAP, *SERIES)  # in the order in which a cube has them
MOST_DIMENSIONS = max(map(len, LAYOUTS))


def dimensions_among(names: Collection[str]) -> tuple[str, ...]:
    """Those of the layout that these names of dimensions or coordinates describe. Empty if there is none."""
    return next((layout for layout in LAYOUTS if set(layout) <= set(names)), ())


def dimensions_for(count: int) -> tuple[str, ...]:
    """For an array with `count` unnamed dimensions beside the spectral one. A lone spectrum is a series of one."""
    return next(layout for layout in LAYOUTS if len(layout) == max(count, 1))
