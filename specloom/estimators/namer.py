"""Naming from a library as an estimator."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from specloom.errors import InputError
from specloom.estimators.base import AnyRecipe, Estimator
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.naming.model import Naming, fractions_of
from specloom.models.naming.overlap import find_overlap
from specloom.models.naming.statuses import MASKED, STATUSES, TENTATIVE
from specloom.models.passes import Passes
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.recipe import Recipe
from specloom.storage.cubes.memory import IN_MEMORY
from specloom.storage.files.location import Location, PathLike
from specloom.tasks.fingerprint.inputs import library_in_memory, load_library, technique_wanted


class Namer(Estimator[Naming]):
    """Clean spectra as recorded, and name them from a library. `fit` adapts the library to their instrument.

    Parameters
    ----------
    library
        A path, as for ``--library``. Or a mapping from each name to its spectrum on `axis`, or to ``(axis, spectrum)``.
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.
    recipe
        Any keys of preprocessing and fingerprint.

    Attributes
    ----------
    classes_
        The library's substances.
    axis_
        Ascending, and cropped.
    warnings_
        The doubts that `fit` issued.

    Examples
    --------
    >>> axis = np.linspace(300, 1900, 400)
    >>> bands = 1 / (1 + ((axis - np.array([[520], [1001]])) / 8) ** 2)
    >>> spectra = np.random.default_rng(0).normal(bands, 0.002)
    >>> namer = estimators.Namer({"silicon": bands[0], "polystyrene": bands[1]}, axis).fit(spectra)
    >>> namer.predict(spectra).tolist()
    ['silicon', 'polystyrene']
    """

    _sections = ("fingerprint",)

    def __init__(
        self,
        library: PathLike | Mapping[str, Any],
        axis: ArrayLike | None = None,
        recipe: AnyRecipe = None,
    ) -> None:
        self.library, self.axis, self.recipe = library, axis, recipe

    def _own_settings(self) -> dict[str, Any]:
        if isinstance(self.library, Mapping):
            return {"fingerprint.library": IN_MEMORY}
        if not isinstance(self.library, str | os.PathLike):
            raise InputError(
                f"a library is a path, or a mapping from names to spectra, and not {type(self.library).__name__}"
            )
        return {"fingerprint.library": Location.of(self.library).address}

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate, passes: Passes) -> tuple[Naming, list[str]]:
        settings = recipe.fingerprint
        library = (
            library_in_memory(self.library, axis.values, settings)
            if isinstance(self.library, Mapping)
            else load_library(settings, technique_wanted(recipe.read.technique, {}))
        )
        units = axis.units or library.units
        technique = "infrared" if recipe.read.technique == "infrared" else ""
        overlap = find_overlap(library, cube.chain.axis, units, bool(recipe.crop.range), technique)
        model = Naming.fit(cube, overlap, settings, units, passes)
        return model, model.library_warnings() + model.shift_warnings(units)

    @property
    def classes_(self) -> Array:
        check_is_fitted(self)
        return np.array(self._model.overlap.substances[0], object)

    def transform(self, X: Any) -> Array:
        """The fractions (..., substance) of `classes_`. They are 0 for a spectrum with no name, and NaN if masked."""
        count, owners = len(self.classes_), self._model.overlap.substances[1]

        def fractions(values: Array) -> tuple[Array, Array]:
            named = self._model.apply(values)
            shares = np.nan_to_num(fractions_of(named.found)) * (named.status <= TENTATIVE)[:, None]
            rows = np.zeros((len(shares), count))
            np.add.at(rows, (np.arange(len(rows))[:, None], owners[named.found.entry]), shares)
            rows[named.status == MASKED] = np.nan
            return rows, named.status != MASKED

        return self._by_blocks(X, count, fractions)

    def predict(self, X: Any) -> Array:
        """Each spectrum's main substance, with a ``?`` if tentative. Or ``unknown``, ``no signal`` or ``masked``."""
        classes, owners = self.classes_, self._model.overlap.substances[1]

        def names(values: Array) -> tuple[Array, Array]:
            named = self._model.apply(values)
            called = classes[owners[named.best]]
            called[named.status == TENTATIVE] += "?"
            return np.where(named.status <= TENTATIVE, called, np.array(STATUSES)[named.status]), named.status != MASKED

        return self._by_blocks(X, 1, names, "O")[..., 0]

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return self.classes_
