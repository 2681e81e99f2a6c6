"""The steps in their order. Later work asks the chain what they do, and never which of them were chosen."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import restore_spectra
from specloom.preprocessing.cleaned import CleanedBlock, lift_to_zero
from specloom.preprocessing.fitted_baseline import FittedBaseline
from specloom.preprocessing.projection import Projection
from specloom.preprocessing.step import Draft, Step

_CLEANED = [field.name for field in fields(CleanedBlock)]


@dataclass(frozen=True)
class Chain:
    channels: Array  # the places, on the ascending axis of the source, of the channels that are kept
    axis: Array  # of those channels, after any calibration
    steps: tuple[Step, ...]

    def __post_init__(self) -> None:
        """The kernels check no bounds, and a chain may come from a file."""
        arrays = [value for step in self.steps for value in vars(step).values() if isinstance(value, np.ndarray)]
        if any(array.shape[-1:] != self.axis.shape for array in (self.channels, *arrays)):
            raise ValueError("its steps do not fit its axis")

    @property
    def keeps_nonnegative(self) -> bool:
        return all(step.keeps_nonnegative for step in self.steps)

    @property
    def removes_background(self) -> bool:
        return any(step.removes_background for step in self.steps)

    @cached_property
    def smooth_curves(self) -> Array:
        """(curve, channel): the orthonormal curves that are projected out, for a fit to allow for. Perhaps no rows."""
        projected = (step.curves for step in self.steps if isinstance(step, Projection))
        return next(projected, np.zeros((0, len(self.axis))))

    def clean(self, values: Array, basis: Array | None = None) -> CleanedBlock:
        """Clean a block (..., channel) of single precision, in place. The signal's `basis` refines the repairs."""
        block = Draft(values, basis)
        for step in self.steps:
            step.apply(block)
        return CleanedBlock(**{name: getattr(block, name) for name in _CLEANED})

    def treat_references(self, spectra: Array) -> int:
        """Make reference spectra comparable with cleaned ones, in place. Returns how many fits did not converge."""
        return sum(step.treat_references(spectra) for step in self.steps)

    def linear_part(self, spectra: Array) -> Array:
        """Baseline-free spectra, such as components, as they would appear among cleaned ones. A new array."""
        treated = np.array(spectra, order="C")
        self.only(linear=True).treat_references(treated)
        return treated

    def baseline_free(self, cleaned: Array) -> tuple[Array, int]:
        """Cleaned spectra on a floor at zero, and how many of those fits stopped at their iteration limit."""
        return lift_to_zero(cleaned, self.smooth_curves)

    def restored(self, cleaned: Array) -> Array:
        """Cleaned spectra of little noise, with the smooth part of their bands given back."""
        return restore_spectra(cleaned, self.smooth_curves) if len(self.smooth_curves) else cleaned

    def only(self, linear: bool) -> Self:
        """With only the linear steps, or only the others."""
        return replace(self, steps=tuple(step for step in self.steps if step.is_linear == linear))

    def on_part(self, part: slice) -> Self:
        if len(self.axis[part]) == len(self.axis):
            return self
        steps = tuple(step.on_part(part) for step in self.steps)
        return replace(self, channels=self.channels[part], axis=self.axis[part], steps=steps)

    def unconverged_warnings(self, count: int, what: str) -> list[str]:
        """For `count` baselines of `what` that stopped at their iteration limit."""
        method = next((step.method for step in self.steps if isinstance(step, FittedBaseline)), Projection.kind)
        message = f"The {method} baseline stopped at its iteration limit for {count:,} {what}."
        return [f"{message} Compare with another --baseline."] if count else []
