"""What every reader returns: spectra as the file holds them, read only when asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import PLACE_DIMENSIONS
from specloom.storage.arrays.stored import Array

MOST_CHANNELS = 2**20


@dataclass(frozen=True)
class Acquisition:
    """The spectra in a file, as the file holds them.

    Parameters
    ----------
    values
        An array, or anything with a `shape` and a `dtype` that gives an array for a tuple of slices.
    dimensions
        Of `values`, in any order: ``y``, ``x`` and ``spectral``, perhaps with ``z`` or ``time``; or ``sample`` and
        ``spectral``.
    coordinates
        By name. Any that is missing is numbered. Samples with an ``x`` and a ``y`` that lie on
        a grid become a map.
    metadata
        Plain text and numbers, for the report. ``substance`` names a lone spectrum in a library.
    warnings
        Doubts about the reading, as sentences.
    in_place
        Whether opening the file is quick, and any block of whole spectra costs no more than its own bytes.
        Workers then read a large file where it lies. Otherwise it is first copied to a cube.
    picture
        Gives the file of the microscope's picture. ``picture_extent`` in the metadata then has the x of its left and
        right edges, and the y of its top and bottom.

    Examples
    --------
    >>> axis = Coordinate("spectral", np.array([500.0, 501, 502]), "1/cm")
    >>> Acquisition(np.ones((2, 3)), ("sample", "spectral"), {"spectral": axis}).sizes
    {'sample': 2, 'spectral': 3}
    """

    values: Any
    dimensions: tuple[str, ...]
    coordinates: dict[str, Coordinate]
    metadata: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    readers: dict[str, int] = field(default_factory=dict)  # the revision of each that was used; filled in afterwards
    in_place: bool = False
    picture: Callable[[], bytes] = bytes

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dimensions, self.values.shape))

    def read(self, **parts: slice) -> Array:
        """The values in these parts of these dimensions, with those in a cube's order."""
        index = tuple(slice(*parts.get(name, slice(None)).indices(size)[:2]) for name, size in self.sizes.items())
        order = [self.dimensions.index(name) for name in (*PLACE_DIMENSIONS, "spectral") if name in self.dimensions]
        return np.asarray(self.values[index]).transpose(order)


@dataclass(frozen=True)
class Spectrum:
    """One spectrum on an axis of its own."""

    name: str
    axis: Array
    values: Array
    units: str = ""


class Unreadable(InputError):
    """Raised by a reader for a faulty file. The message follows "cannot read FILE: ", as in "it is truncated"."""


def give(option: str, value: str) -> str:
    """The words that tell a user how to set a reading option, for `ingest` and for `run`."""
    return f"give --{option.replace('_', '-')} {value} (for `run`: --set read.{option}={value})"


def spectral_axis(values: Any, units: str = "") -> dict[str, Coordinate]:
    return {"spectral": Coordinate("spectral", np.asarray(values, float), units)}


def per_sample(values: Any, units: str = "") -> Coordinate:
    return Coordinate("sample", np.asarray(values), units)
