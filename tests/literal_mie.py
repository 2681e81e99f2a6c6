"""ME-EMSC as Solheim et al. (2019) give it, in plain NumPy, and spheres that scatter so. The axis is even."""

import numpy as np
from scipy.signal import hilbert

RADII, INDICES = np.linspace(2e-4, 7.1e-4, 10), np.linspace(1.1, 1.4, 10)  # cm


def extinction(absorbance, axis, alpha, gamma):
    longer = axis[0] + (axis[1] - axis[0]) * np.arange(-200, len(axis) + 200)
    imaginary = np.pad(absorbance, 200, "edge") / longer
    imaginary, real = imaginary[200:-200], -hilbert(imaginary).imag[200:-200]
    rho, beta = alpha * (1 + gamma * real) * axis, np.arctan(imaginary / (1 / gamma + real))
    damping, ratio = np.exp(-rho * np.tan(beta)), np.cos(beta) / rho
    return (
        2
        - 4 * damping * ratio * np.sin(rho - beta)
        - 4 * damping * ratio**2 * np.cos(rho - 2 * beta)
        + 4 * ratio**2 * np.cos(2 * beta)
    )


def emsc(spectrum, reference, additive):
    terms = np.vstack([reference, additive])
    amounts = np.linalg.lstsq(terms.T, spectrum)[0]
    return (spectrum - amounts[1:] @ additive) / amounts[0], np.std(spectrum - amounts @ terms) / amounts[0]


def me_emsc(spectrum, axis, reference, weights=1.0):
    alpha = (4 * np.pi * RADII * (INDICES - 1))[:, None, None]
    gamma = (0.25 * np.log(10) / (4 * np.pi * 0.5 * np.pi * RADII * (INDICES - 1)))[:, None]
    powers, best, least, count = np.vander(np.linspace(-1, 1, len(axis)), 3).T, reference, np.inf, 0
    for _ in range(45):
        pure = np.maximum(emsc(best, reference, powers)[0] * weights, 0)
        curves = extinction(pure, axis, alpha, gamma).reshape(100, -1)
        _, strength, components = np.linalg.svd(curves - np.outer(curves @ pure, pure) / (pure @ pure), False)
        count = count or np.argmax(np.cumsum(strength**2) > 0.9996 * np.sum(strength**2)) + 1
        estimate, misfit = emsc(spectrum, pure, np.vstack([np.ones(len(axis)), components[:count]]))
        best, gain, least = estimate if misfit < least else best, least - misfit, misfit
        if gain < 1e-4:
            break
    return best


def protein(axis, lipid=0.0):
    bands = [(1080, 0.15, 35), (1240, 0.2, 30), (1400, 0.15, 25), (1545, 0.6, 28), (1655, 1, 30), (3290, 0.55, 130)]
    bands += [(2925, 0.2 + lipid, 35), (1740, lipid / 2, 12)]
    return sum(height * np.exp(-(((axis - place) / width) ** 2)) for place, height, width in bands)


def cells(axis, count, seed=0):
    """The apparent absorbance of spheres of random size, and what they would absorb without scattering."""
    rng = np.random.default_rng(seed)
    pure = np.array([protein(axis, lipid) for lipid in rng.uniform(0, 0.3, count)])
    seen = []
    for absorbance, radius, index in zip(pure, rng.uniform(3e-4, 6e-4, count), rng.uniform(1.2, 1.35, count)):
        gamma = 0.25 * np.log(10) / (2 * np.pi**2 * radius * (index - 1))
        seen.append(0.15 * extinction(absorbance, axis, 4 * np.pi * radius * (index - 1), gamma) + 0.3 * absorbance)
    return rng.normal(seen, 0.002), pure
