"""What a subspace leaves of each spectrum: all of it, and the part that is no white noise."""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import leave_residual


@kernel
def score_with_remainders(spectra: Array, frame: Array, scores: Array, remainders: Array) -> None:
    """Fills the negated `scores` on the orthonormal rows of `frame`, and (spectrum, 2) squared `remainders`.

    The second multiplies neighbouring channels. Noise cancels in that, however loud it is, and a foreign band does not.
    """
    left = np.empty(spectra.shape[1], spectra.dtype)
    for row in range(len(spectra)):
        for j in range(len(left)):
            left[j] = spectra[row, j]
        leave_residual(frame, frame, left, scores[row])
        whole = shared = 0.0
        for j in range(len(left)):
            whole += np.float64(left[j]) ** 2
        for j in range(len(left) - 1):
            shared += np.float64(left[j]) * left[j + 1]
        remainders[row, 0], remainders[row, 1] = whole, max(shared, 0.0)
