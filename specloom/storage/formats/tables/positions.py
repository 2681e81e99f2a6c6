"""The columns of a table that say where or when each spectrum was measured."""

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.dimensions import free_name
from specloom.storage.formats.common.acquisition import Unreadable, give
from specloom.storage.formats.common.labels import coordinate_name, split_label


def name_positions(
    columns: list[Array], labels: list[str], options: Read
) -> tuple[dict[str, Coordinate], tuple[str, ...]]:
    """Coordinates, and a warning if their names had to be assumed."""
    labels, warnings = list(labels), []
    if options.columns:
        if len(options.columns) != len(columns):
            raise Unreadable(
                f"it has {len(columns)} columns of coordinates, but {len(options.columns)} names were given"
            )
        labels = list(options.columns)
    unnamed = [k for k, values in enumerate(columns) if not labels[k] and values.dtype.kind == "f"]
    if len(unnamed) in (2, 3) and not {"x", "y"} & set(map(coordinate_name, labels)):
        for k, name in zip(unnamed, "xyz"):
            labels[k] = name
        warnings.append(
            f"The coordinates have no names, and were taken as x, then y. If not, {give('columns', 'y,x')}."
        )
    coordinates: dict[str, Coordinate] = {}
    for k, (values, label) in enumerate(zip(columns, labels)):
        name, is_text = free_name(coordinate_name(label)), values.dtype.kind == "U"
        name = "sample_number" if name == "name" and not is_text else name or ("name" if is_text else "coordinate")
        name = f"{name}_{k + 1}" if name in coordinates else name
        coordinates[name] = Coordinate("sample", values, split_label(label)[1], label)
    return coordinates, tuple(warnings)


def is_axis(values: Array) -> bool:
    """Whether values run one way. Rounding may repeat a few."""
    if values.dtype.kind != "f" or len(values) < 2 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and np.count_nonzero(steps) > 0.8 * len(steps))
