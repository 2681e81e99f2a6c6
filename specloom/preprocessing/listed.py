"""The steps that a recipe lists. They follow the baseline, in the user's order."""

import json
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from specloom.declarations import registry
from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.atmosphere import take_out_air
from specloom.kernels.cleaning.filters import Windows, windows_for
from specloom.kernels.cleaning.mie import MieModel
from specloom.kernels.cleaning.quality import FAILED
from specloom.kernels.cleaning.scaling import additive_terms, centre, sizes_of, take_out_additive
from specloom.preprocessing.step import Draft, Step


@dataclass(frozen=True)
class ListedStep(Step):
    treats_references = True

    axis: Array

    def on_part(self, channels: slice) -> Self:
        arrays = {own.name: getattr(self, own.name) for own in fields(self)}
        return replace(self, **{name: a[..., channels] for name, a in arrays.items() if isinstance(a, np.ndarray)})


@dataclass(frozen=True)
class Smoothing(ListedStep):
    kind = "smooth"

    window: int
    degree: int

    @cached_property
    def windows(self) -> Windows:
        window = min(self.window, len(self.axis) - 1 | 1)  # a library's entry may cover few channels
        return windows_for(self.axis, window, self.degree, getattr(self, "order", 0))

    def apply(self, block: Draft) -> None:
        self.windows.apply(block.spectra)
        block.lacking = self.windows.reached_by(block.lacking)
        block.project_again()


@dataclass(frozen=True)
class Differentiating(Smoothing):
    kind = "derivative"
    is_signed = ends_projection = True

    order: int

    def apply(self, block: Draft) -> None:
        block.end_projection()
        super().apply(block)


@dataclass(frozen=True)
class Normalising(ListedStep):
    kind = "normalise"
    rescales = True

    by: str  # vector, area or maximum; or empty for a band
    band: tuple[float, ...] = ()  # its position, or its ends

    def apply(self, block: Draft) -> None:
        band = self.band[0] if len(self.band) == 1 else self.band
        block.divide(sizes_of(block.outcome(), self.axis, self.by or band))  # type: ignore[arg-type]

    def on_part(self, channels: slice) -> Self:
        """The part may lack the band, and no name depends on an entry's scale."""
        return replace(self, axis=self.axis[channels], by=self.by or "vector")


@dataclass(frozen=True)
class Snv(ListedStep):
    kind = "snv"
    rescales = is_repeatable = centres = True

    def apply(self, block: Draft) -> None:
        block.is_centred = block.is_projected  # the mean is then gone already
        block.divide(centre(block.outcome()))


@dataclass(frozen=True)
class Emsc(ListedStep):
    kind = "emsc"
    rescales = is_repeatable = True

    reference: Array  # as the steps before leave it
    degree: int
    interferents: Array | None

    def apply(self, block: Draft) -> None:
        additive = additive_terms(self.axis, self.degree, self.interferents, block.smooth_curves)
        reference = self.reference - self.reference @ block.smooth_curves.T @ block.smooth_curves
        block.divide(take_out_additive(block.spectra, additive, reference))


@dataclass(frozen=True)
class Mie(ListedStep):
    kind = "mie"
    rescales = True
    treats_references = False  # they are taken not to scatter

    reference: Array
    weighted: bool

    def apply(self, block: Draft) -> None:
        model, rows = MieModel(self.axis, self.reference, self.weighted), np.flatnonzero(block.usable)
        block.spectra[rows], unsettled = model.correct(block.spectra[rows])
        block.unconverged += unsettled
        block.mask(np.isnan(block.spectra[:, 0]), FAILED)


@dataclass(frozen=True)
class Atmosphere(ListedStep):
    kind = "atmosphere"

    reference: Array | None

    def apply(self, block: Draft) -> None:
        take_out_air(block.spectra, self.axis, self.reference)
        block.project_again()


@dataclass(frozen=True)
class PlugIn(ListedStep):
    """Only its name is saved with a model. The code is that of the package which is installed."""

    kind = "plug-in"
    ends_projection = True

    name: str
    settings: str  # JSON
    is_signed: bool = field(kw_only=True)  # type: ignore[misc]
    rescales: bool = field(kw_only=True)  # type: ignore[misc]

    def apply(self, block: Draft) -> None:
        if not ((declared := registry.steps().get(self.name)) and declared.apply):
            raise InputError(f"the step {self.name} comes from a plug-in that is not installed")
        rows, settings = np.flatnonzero(block.usable), declared.settings.model_validate(json.loads(self.settings))
        given = block.outcome()[rows]
        block.end_projection()
        if len(rows):
            if np.shape(made := declared.apply(given, self.axis.copy(), settings)) != given.shape:
                raise InputError(f"the step {self.name} was given the shape {given.shape}, and gave {np.shape(made)}")
            block.spectra[rows] = made
            block.mask(~np.isfinite(block.spectra.sum(axis=1)), FAILED)
