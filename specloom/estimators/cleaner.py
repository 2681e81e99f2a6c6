"""Preprocessing as an estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from specloom.estimators.base import AnyRecipe, Estimator, warn_of
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.passes import Passes
from specloom.models.saving import Cleaning
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.recipe import Recipe


class Cleaner(Estimator[Cleaning]):
    """Crop and mask spectra, and remove their cosmic rays and baselines.

    Parameters
    ----------
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.
    recipe
        Any calibration, crop, mask, despike and baseline keys, and `steps`.

    Attributes
    ----------
    axis_
        That of the cleaned spectra: ascending, and cropped.
    warnings_
        The doubts that `fit` issued.

    Examples
    --------
    >>> axis = np.linspace(300, 1900, 400)
    >>> band = 1 / (1 + ((axis - 1000) / 8) ** 2)
    >>> spectra = np.random.default_rng(0).normal(band + axis / 500, 0.01, (20, 400))
    >>> cleaned = estimators.Cleaner(axis).fit_transform(spectra)
    >>> np.allclose(cleaned.mean(axis=0), band, atol=0.05)
    True
    """

    def __init__(self, axis: ArrayLike | None = None, recipe: AnyRecipe = None) -> None:
        self.axis, self.recipe = axis, recipe

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate, passes: Passes) -> tuple[Cleaning, list[str]]:
        return Cleaning(cube.chain), []

    def transform(self, X: Any) -> Array:
        """The spectra (..., channel) on `axis_`, with their floor at zero. NaN where nothing usable was measured."""
        check_is_fitted(self)
        chain, unconverged = self._model.chain, []

        def clean(values: Array) -> tuple[Array, Array]:
            cleaned = chain.clean(values)
            spectra, count = cleaned.corrected()
            unconverged.append(count + cleaned.unconverged)
            return spectra, cleaned.usable

        spectra = self._by_blocks(X, len(chain.axis), clean, "f4")
        warn_of(chain.unconverged_warnings(sum(unconverged), "spectra"))
        return spectra

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return np.array([f"{place:.10g}" for place in self.axis_], object)


class Steps(Cleaner):
    """Apply a recipe's steps alone, with no despiking and no baseline.

    Parameters
    ----------
    steps
        As a recipe lists them. The mean that `emsc` and `mie` take for want of a reference is that given to `fit`.
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.

    Examples
    --------
    >>> spectra = np.random.default_rng(0).random((5, 100))
    >>> estimators.Steps(["derivative:window=7", "snv"]).fit_transform(spectra).std(axis=1).round(3).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """

    def __init__(self, steps: Sequence[str | Mapping[str, Any]] | str = (), axis: ArrayLike | None = None) -> None:
        self.steps, self.axis = steps, axis

    @property
    def recipe(self) -> AnyRecipe:  # type: ignore[override]
        return {"steps": self.steps, "despike.enabled": False, "baseline.method": "none", "crop.range": (-1e30, 1e30)}
