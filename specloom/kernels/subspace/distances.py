"""How far spectra lie from a training set, found while their scores for a model are taken."""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import aligned, analyse_four, leave_residuals


def scores_and_distances(
    spectra: Array, centre: Array, directions: Array, frame: Array, deviations: Array
) -> tuple[Array, Array]:
    """The scores on `directions` about `centre`, and three distances from the orthonormal rows of `frame`.

    These are: within them, in their `deviations` (Hotelling's T); away from them; and the same less the noise. The last
    multiplies neighbouring channels. Noise cancels in that, however loud it is, and a foreign band does not.
    """
    real, scores, distances = spectra.dtype, np.empty((len(spectra), len(directions))), np.empty((len(spectra), 3))
    directions, frame, left = (aligned(rows, real) for rows in (directions, frame, np.zeros((4, len(centre)))))
    within = np.empty((len(left), len(frame)))
    _measure(spectra, centre.astype(real), directions, frame, left, within, deviations, scores, distances)
    return scores, distances


@kernel
def _measure(
    spectra: Array,
    centre: Array,
    directions: Array,
    frame: Array,
    left: Array,
    within: Array,
    deviations: Array,
    scores: Array,
    distances: Array,
) -> None:
    for start in range(0, len(spectra), len(left)):
        count = min(len(left), len(spectra) - start)
        for row in range(count):
            for j in range(len(centre)):
                left[row, j] = spectra[start + row, j] - centre[j]
        analyse_four(directions, left[:count], 0, scores[start:])
        leave_residuals(frame, left[:count], within)
        for row in range(count):
            own, following = left[row], left[row, 1:]
            inside, whole, shared = 0.0, np.float64(own[-1]) ** 2, 0.0
            for k in range(len(frame)):
                inside += (within[row, k] / deviations[k]) ** 2
            for j in range(len(following)):
                whole += np.float64(own[j]) ** 2
                shared += np.float64(own[j]) * following[j]
            for k, square in enumerate((inside, whole, max(shared, 0.0))):
                distances[start + row, k] = np.sqrt(square)
