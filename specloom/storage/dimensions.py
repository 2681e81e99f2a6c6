"""How anyone's labelled array, in a store or in memory, maps onto a cube."""

import re
from typing import Any

import numpy as np

from specloom.declarations.registry import reserved_names
from specloom.errors import InputError
from specloom.storage.arrays import Coordinate

_SPECTRAL_NAME = re.compile(r"spectral.*|wave.*|.*shift|bands?|channels?|energy|lambda", re.IGNORECASE)


def check_holds_spectra(what: object, array: Any) -> None:
    if not 1 <= array.ndim <= 3 or array.dtype.kind not in "iuf" or 0 in array.shape:
        raise InputError(
            f"{what} holds {array.dtype} values of shape {array.shape}; "
            "a cube holds real numbers of shape (y, x, spectral) or (sample, spectral)"
        )


def cube_order(names: tuple[str, ...]) -> list[int]:
    """Where the spatial dimensions lie among `names`, then the spectral one: the last, unless another is named so."""
    likely = [k for k, name in enumerate(names) if _SPECTRAL_NAME.fullmatch(name)]
    spectral = names.index("spectral") if "spectral" in names else max(likely, default=len(names) - 1)
    spatial = [k for k in range(len(names)) if k != spectral]
    is_transposed = [names[k].lower() for k in spatial] == ["x", "y"]
    return [*(spatial[::-1] if is_transposed else spatial), spectral]


def unlabelled(dimension: str, size: int) -> Coordinate:
    return Coordinate(dimension, np.arange(size), {"spectral": "channel", "sample": ""}.get(dimension, "pixel"))


def free_name(name: str) -> str:
    """The name of a series' further coordinate, changed if an array of a result would collide with it."""
    return f"sample_{name}" if name in reserved_names() else name
