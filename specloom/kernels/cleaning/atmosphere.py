"""Water vapour and carbon dioxide in infrared absorbance."""

import numpy as np

from specloom.kernels.cleaning.filters import as_rows
from specloom.kernels.jit import Array

CARBON_DIOXIDE = (2280, 2400)  # 1/cm
# Each has an amount of its own, since the gases change apart. They end where the air is clear.
_REGIONS = ((-np.inf, 800), (1200, 2150), (2200, 2500), (3300, np.inf))
_FEWEST = 8  # channels in a region


def air_terms(axis: Array, reference: Array) -> tuple[Array, Array]:
    """Probes and patterns (region, channel). Taking out `spectra @ probes.T @ patterns` leaves the least roughness."""
    probes, patterns = [np.zeros(len(axis))], [np.zeros(len(axis))]
    for low, high in _REGIONS:
        if len(inside := np.flatnonzero((axis >= low) & (axis <= high))) < _FEWEST:
            continue
        ends, pattern, probe = inside[[0, -1]], np.zeros(len(axis)), np.zeros(len(axis))
        # So that no step is left at a border. The end of the axis is none, and may lie on a line.
        levels = reference[ends] * np.isin(ends, (0, len(axis) - 1), invert=True)
        pattern[inside] = reference[inside] - np.linspace(levels[0], levels[1], len(inside))
        rough = np.diff(pattern[inside], 2)
        probe[inside] = np.convolve(rough, [1, -2, 1]) / max(float(rough @ rough), 1e-300)
        probes.append(probe)
        patterns.append(pattern)
    return np.array(probes), np.array(patterns)


def take_out_air(spectra: Array, axis: Array, reference: Array | None) -> None:
    """In place."""
    if reference is not None:
        probes, patterns = (part.astype(spectra.dtype) for part in air_terms(axis, reference))
        spectra -= np.einsum("ik,kj->ij", np.einsum("ij,kj->ik", spectra, probes), patterns)
    elif len(inside := np.flatnonzero((axis > CARBON_DIOXIDE[0]) & (axis < CARBON_DIOXIDE[1]))):
        left, right = max(inside[0] - 1, 0), min(inside[-1] + 1, len(axis) - 1)
        share = (axis[inside] - axis[left]) / (axis[right] - axis[left])
        spectra[:, inside] = spectra[:, left, None] * (1 - share) + spectra[:, right, None] * share


def atmosphere(spectra: Array, axis: Array, reference: Array | None = None) -> Array:
    """Take water vapour and carbon dioxide out of infrared absorbance.

    In each gas's region, so much of the reference is subtracted that the second differences are least.

    Parameters
    ----------
    spectra : (..., channel)
        With no gaps.
    axis : (channel,)
        In 1/cm.
    reference : (channel,)
        The air's absorbance on the same instrument. Without it, only the band of carbon dioxide is bridged.

    Returns
    -------
    corrected : (..., channel)

    Examples
    --------
    >>> axis = np.arange(1000.0, 2600, 2)
    >>> air = np.sin(axis / 2) ** 8 * np.exp(-(((axis - 1600) / 100) ** 2))
    >>> np.allclose(kernels.atmosphere(1 + 0.3 * air, axis, air), 1)
    True
    """
    rows = as_rows(spectra, axis)
    take_out_air(rows, np.asarray(axis, float), None if reference is None else as_rows(reference, axis)[0])
    return rows.reshape(np.shape(spectra))
