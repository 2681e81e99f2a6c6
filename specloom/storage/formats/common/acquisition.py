"""What every reader returns: spectra as the file holds them, read only when asked for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.storage.arrays import Array, Coordinate

MOST_CHANNELS = 2**20


@dataclass(frozen=True)
class Acquisition:
    values: Any  # has `shape` and `dtype`, and gives an array for a tuple of slices
    dimensions: tuple[str, ...]  # of `values`: y, x and spectral, or sample and spectral, in any order
    coordinates: dict[str, Coordinate]  # any that are missing are numbered
    metadata: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dimensions, self.values.shape))

    def read(self, **parts: slice) -> Array:
        """The values in these parts of these dimensions, as (y, x, spectral) or (sample, spectral)."""
        index = tuple(slice(*parts.get(name, slice(None)).indices(size)[:2]) for name, size in self.sizes.items())
        order = [self.dimensions.index(name) for name in ("y", "x", "sample", "spectral") if name in self.dimensions]
        return np.asarray(self.values[index]).transpose(order)


@dataclass(frozen=True)
class Spectrum:
    """One spectrum on an axis of its own."""

    name: str
    axis: Array
    values: Array
    units: str = ""


class Unreadable(InputError):
    """A reader's complaint. Whoever opened the file puts its name in front."""


def give(option: str, value: str) -> str:
    """How to set a reading option, in either command."""
    return f"give --{option.replace('_', '-')} {value} (for `run`: --set read.{option}={value})"


def spectral_axis(values: Any, units: str = "") -> dict[str, Coordinate]:
    return {"spectral": Coordinate("spectral", np.asarray(values, float), units)}


def per_sample(values: Any, units: str = "") -> Coordinate:
    return Coordinate("sample", np.asarray(values), units)
