"""Preprocessings that leave out the stretches of the axis where noise swamps everything."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, label

from specloom.geometry.coordinates import Array
from specloom.kernels.subspace.noise import loud_channels
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.masking import Blanking

_REACH = 7  # channels, over which the widest derivative spreads a wild value


def without_loud_channels(chains: dict[str, Chain], spectra: Array) -> dict[str, Chain]:
    """Rivals to the `chains`, if these spectra have such a stretch. The search decides whether it was of use."""
    centred, axis = spectra - spectra.sum(axis=0, dtype=float) / max(len(spectra), 1), next(iter(chains.values())).axis
    loud, tapering = loud_channels(
        *((centred[:, : len(axis) - lag] * centred[:, lag:]).sum(axis=0) for lag in range(3))
    )
    if not loud.any():
        return {}
    blanked = binary_dilation(np.pad(tapering, 1), iterations=_REACH)
    stretches = " and ".join(f"{axis[own][0]:.5g} to {axis[own][-1]:.5g}" for (own,) in find_objects(label(blanked)[0]))
    return {
        f"{words}, without the noise from {stretches}": replace(chain, steps=(*chain.steps, Blanking(blanked)))
        for words, chain in chains.items()
        if not (chain.rescales or len(chain.smooth_curves))  # which would have spread that noise over the rest
    }
