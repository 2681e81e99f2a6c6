"""Putting spectra on a model's channels."""

from dataclasses import dataclass

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.saving import SavedModel

_SAME = 0.01  # of a channel's width: what rounding in a table moves it by


@dataclass(frozen=True)
class Resampling:
    before: Array  # for each wanted channel, the one at or below it
    share: Array | None  # of the way from there to the next, unless all lie on their channels

    def __call__(self, spectra: Array) -> Array:
        """Perhaps a view."""
        if self.share is not None:
            return np.asarray(spectra[:, self.before] * (1 - self.share) + spectra[:, self.before + 1] * self.share)
        is_run = (np.diff(self.before) == 1).all()
        return spectra[:, self.before[0] : self.before[-1] + 1] if is_run else spectra[:, self.before]


def resampling_for(saved: SavedModel, axis: Coordinate, name: str) -> Resampling:
    """From the ascending `axis` of the spectra that messages call `name`."""
    wanted, own = np.sort(saved.axis)[saved.model.chain.channels], axis.values
    if saved.units and axis.units and saved.units != axis.units:
        raise InputError(f"the model's axis is in {saved.units}, and that of {name} in {axis.units}")
    step = max(float(np.median(np.diff(values))) for values in (own, wanted))
    place = np.interp(wanted, own, np.arange(len(own)))
    nearest = np.round(place).astype(int)
    if (lacking := np.abs(own[nearest] - wanted) > 2 * step).any():
        raise InputError(
            f"the model needs the axis from {wanted[0]:g} to {wanted[-1]:g}, and {name} lacks {lacking.sum():,} of "
            f"those channels, from {wanted[lacking][0]:g} to {wanted[lacking][-1]:g}. Train it with a narrower --crop"
        )
    if (np.abs(place - nearest) < _SAME).all():
        return Resampling(nearest, None)
    before = np.minimum(place.astype(int), len(own) - 2)
    return Resampling(before, (place - before).astype("f4"))
