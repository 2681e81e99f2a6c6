"""A spectral axis from what an image calls its bands."""

import re
from collections.abc import Sequence

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.labels import standard_units

# A hyphen after a word, as in `Lambda-500`, is no minus sign.
_NAME = re.compile(r"\D*?((?:(?<!\w)-)?\d+(?:\.\d+)?(?:e[-+]?\d+)?)\s*(.*)")


def axis_from_names(names: Sequence[object], size: int, units: str = "") -> Coordinate | None:
    """From names such as `1001.4 cm-1`. Names that only count the bands are no axis."""
    found = [match for name in names if (match := _NAME.fullmatch(str(name).strip()))]
    if len(found) != size or len({match[2] for match in found}) != 1:
        return None
    values = np.array([float(match[1]) for match in found])
    if (values[0] in (0, 1) and (np.diff(values) == 1).all()) or len(set(values)) < size:
        return None
    return Coordinate("spectral", values, standard_units(units or found[0][2].strip("()[] ")))
