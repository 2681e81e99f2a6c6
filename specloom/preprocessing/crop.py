"""Which channels are kept. This comes before the steps, so that the others need not be read."""

import numpy as np

from specloom.declarations.preprocessing import Crop
from specloom.geometry.coordinates import Array


def within_crop(axis: Array, settings: Crop) -> Array:
    low, high = sorted(settings.range or (-np.inf, np.inf))
    kept = (axis >= low) & (axis <= high)
    for span in settings.exclude:
        kept &= (axis < min(span)) | (axis > max(span))
    return kept
