"""Algorithm 1 of Yaghoobi et al. (2016), line by line, on SciPy's NNLS."""

import numpy as np
from scipy.optimize import nnls


def canonical_nnomp(spectrum, library, most, noise_floor=0.0):
    """`library` has unit columns. Returns the coefficient of every column."""
    support, residual, amounts = [], spectrum, np.zeros(library.shape[1])
    while len(support) < most and (correlations := library.T @ residual).max() > noise_floor:
        support.append(int(correlations.argmax()))
        amounts[support] = nnls(library[:, support], spectrum)[0]
        residual = spectrum - library[:, support] @ amounts[support]
    return amounts
