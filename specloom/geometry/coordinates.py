"""The values along a dimension."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Coordinate:
    """The values along one dimension.

    Parameters
    ----------
    dimension
        Its name, such as ``spectral``, ``x`` or ``sample``.
    values
        One for each place along it.
    units
        Such as ``1/cm``, ``nm`` or ``um``.
    heading
        That of its column, as a table has it. Users may name it so when they train a model.

    Examples
    --------
    >>> Coordinate("x", np.array([0, 0.5, 1.0]), "um").step
    0.5
    """

    dimension: str
    values: Array
    units: str = ""
    heading: str = ""

    @property
    def step(self) -> float:
        """The mean step, with its sign; 0 if there is none."""
        values = self.values
        has_steps = len(values) > 1 and values.dtype.kind in "iuf" and np.isfinite(values[[0, -1]]).all()
        return (float(values[-1]) - float(values[0])) / (len(values) - 1) if has_steps else 0.0


def numbered(**sizes: int) -> dict[str, Coordinate]:
    """Coordinates that count from 1, as the report does."""
    return {name: Coordinate(name, np.arange(1, size + 1)) for name, size in sizes.items()}


def unlabelled(dimension: str, size: int) -> Coordinate:
    """For a dimension that its source gives no values."""
    units = {"spectral": "channel", "sample": "", "z": "layer", "time": "frame"}
    return Coordinate(dimension, np.arange(size), units.get(dimension, "pixel"))
