"""The steps in their order. Later work asks the chain what they do, and never which of them were chosen."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import project_out, restore_spectra
from specloom.preprocessing.cleaned import CleanedBlock, lift_to_zero
from specloom.preprocessing.fitted_baseline import FittedBaseline
from specloom.preprocessing.listed import ListedStep, Mie, Smoothing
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
        """Whether bands stand on a floor at zero. Projected spectra average zero instead."""
        return not (len(self.smooth_curves) or self.is_signed)

    @property
    def is_signed(self) -> bool:
        """Whether the floor is gone for good. Under a projection, the mean comes back with the smooth curves."""
        return any(step.is_signed or (step.centres and not len(self.smooth_curves)) for step in self.steps)

    @property
    def rescales(self) -> bool:
        return any(step.rescales for step in self.steps)

    @property
    def listed(self) -> tuple[Step, ...]:
        """The steps that the recipe lists."""
        return tuple(step for step in self.steps if isinstance(step, ListedStep))

    @property
    def noisy_ends(self) -> Array | None:
        """The channels that a filter could only reach from one side."""
        marks = [step.windows.is_off_centre for step in self.steps if isinstance(step, Smoothing)]
        return np.asarray(np.any(marks, axis=0)) if marks else None

    def need_floor(self, what: str, allows_offset: bool = False) -> None:
        """For work that cannot take signed spectra. If it `allows_offset`, those of SNV will do."""
        if self.is_signed and not (allows_offset and not any(step.is_signed for step in self.steps)):
            step = next(step for step in self.steps if step.is_signed or (step.centres and not allows_offset))
            name = getattr(step, "name", step.kind)
            raise InputError(
                f"{what} needs bands that stand on a floor, and the step {name} leaves none. Drop one of them"
            )

    @property
    def removes_background(self) -> bool:
        return any(step.removes_background for step in self.steps)

    @property
    def removes_rays(self) -> bool:
        return any(step.removes_rays for step in self.steps)

    @cached_property
    def smooth_curves(self) -> Array:
        """(curve, channel): the orthonormal curves that are projected out, for a fit to allow for. Perhaps no rows."""
        projected = [step.curves for step in self.steps if isinstance(step, Projection)]
        is_kept = projected and not any(step.ends_projection for step in self.steps)
        return projected[0] if is_kept else np.zeros((0, len(self.axis)))

    def clean(self, values: Array, basis: Array | None = None) -> CleanedBlock:
        """Clean a block (..., channel) of single precision, in place. The signal's `basis` refines the repairs."""
        block = Draft(values, basis)
        for step in self.steps:
            step.apply(block)
        return CleanedBlock(**{name: getattr(block, name) for name in _CLEANED})

    def treat_references(self, spectra: Array) -> int:
        """Make reference spectra comparable with cleaned ones, in place. Returns how many fits did not converge."""
        block = Draft(spectra, None, of_references=True)
        for step in self.steps:
            if step.treats_references and len(spectra):
                step.apply(block)
        return block.unconverged

    def as_components(self, references: Array) -> Array:
        """Recorded spectra as a fit would show them. It allows for the projection, so alone that is not applied."""
        treated = np.array(references, float, order="C")
        if self.listed or not len(self.smooth_curves):
            self.treat_references(treated)
            return self.baseline_free(treated)[0]
        return treated

    def refitted(self, cleaned: Array) -> Array:
        """Spectra that were cleaned on a longer axis, as if they had been cleaned on this one. A new array."""
        steps = (s for s in self.steps if s.is_repeatable and (len(self.smooth_curves) or not s.removes_background))
        replace(self, steps=tuple(steps)).treat_references(treated := np.array(cleaned, order="C"))
        return treated

    def linear_part(self, spectra: Array) -> Array:
        """Baseline-free spectra, such as components, as they would appear among cleaned ones. A new array."""
        treated = np.array(spectra, order="C")
        if len(self.smooth_curves) and len(treated):
            project_out(treated, self.smooth_curves)
        return treated

    def baseline_free(self, cleaned: Array) -> tuple[Array, int]:
        """Cleaned spectra on a floor at zero, and how many of those fits stopped at their iteration limit."""
        return lift_to_zero(cleaned, self.smooth_curves)

    def restored(self, cleaned: Array) -> Array:
        """Cleaned spectra of little noise, with the smooth part of their bands given back."""
        return restore_spectra(cleaned, self.smooth_curves) if len(self.smooth_curves) else cleaned

    def on_part(self, part: slice) -> Self:
        if len(self.axis[part]) == len(self.axis):
            return self
        steps = tuple(step.on_part(part) for step in self.steps)
        return replace(self, channels=self.channels[part], axis=self.axis[part], steps=steps)

    def smoothing_warnings(self) -> list[str]:
        """For work that fits the shapes of lines."""
        message = (
            "Smoothing widens narrow bands, and hides the noise from their error bars. Fit them without that step."
        )
        return [message] * any(isinstance(step, Smoothing) for step in self.steps)

    def unconverged_warnings(self, count: int, what: str) -> list[str]:
        """For `count` baselines of `what` that stopped at their iteration limit."""
        if count and any(isinstance(step, Mie) for step in self.steps):
            return [f"The Mie correction had not settled for {count:,} {what}. Compare with another reference."]
        method = next((step.method for step in self.steps if isinstance(step, FittedBaseline)), Projection.kind)
        message = f"The {method} baseline stopped at its iteration limit for {count:,} {what}."
        return [f"{message} Compare with another --baseline."] if count else []
