"""The top of a ranking, without sorting the rest."""

import numpy as np

from specloom.kernels.jit import Array


def highest_first(values: Array, count: int) -> Array:
    """The places of the `count` highest values. Equal ones keep their order."""
    falling = -values
    is_beaten = falling > np.partition(falling, count)[count] if count < len(values) else np.zeros(len(values), bool)
    places = np.flatnonzero(~is_beaten)
    return places[np.argsort(falling[places], kind="stable")[:count]]
