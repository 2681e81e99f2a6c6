"""What a subspace leaves of each spectrum: all of it, and the part that is no white noise."""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import leave_residuals


@kernel
def score_with_remainders(spectra: Array, frame: Array, scores: Array, remainders: Array) -> None:
    """Fills the `scores` on the orthonormal rows of `frame`, and (spectrum, 2) squared `remainders`. Spoils `spectra`.

    The second multiplies neighbouring channels. Noise cancels in that, however loud it is, and a foreign band does not.
    """
    for row in range(len(spectra)):
        if row % 4 == 0:
            leave_residuals(frame, spectra[row : row + 4], scores[row : row + 4])
        left, following = spectra[row], spectra[row, 1:]
        whole, shared = np.float64(left[-1]) ** 2, 0.0
        for j in range(len(following)):
            whole += np.float64(left[j]) ** 2
            shared += np.float64(left[j]) * following[j]
        remainders[row, 0], remainders[row, 1] = whole, max(shared, 0.0)
