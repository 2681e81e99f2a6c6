"""What the estimators share: reading spectra, applying a model by blocks, and saving it."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from specloom.declarations.preprocessing import SECTIONS
from specloom.errors import DoubtfulResult
from specloom.geometry.blocks import Block, cube_grid, shape_of
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.passes import InMemory, Passes
from specloom.models.saving import Model
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.preprocessing.masking import masked_warnings
from specloom.recipe import Recipe, changed_settings, make_recipe
from specloom.runtime.cluster import open_engine
from specloom.runtime.engine import InlineEngine
from specloom.runtime.ignored import ignored_settings
from specloom.runtime.model_files import check_model_destination
from specloom.runtime.reading import plan_reading
from specloom.runtime.suiting import find_laser, suited_to, technique_for
from specloom.storage.cubes.given import given_spectra
from specloom.storage.cubes.memory import labelled_array
from specloom.storage.files.location import Location, PathLike
from specloom.storage.files.recipe_file import settings_in
from specloom.storage.formats.common.labels import standard_units

AnyRecipe = Recipe | Mapping[str, Any] | PathLike | None
_OF_ONE_MAP = ("mask.region", "crop.x", "crop.y")
M = TypeVar("M", bound=Model)


class Estimator(TransformerMixin, BaseEstimator, Generic[M]):
    _sections: ClassVar[tuple[str, ...]] = ()  # of the recipe that it uses, beside those of preprocessing
    axis: ArrayLike | None
    recipe: AnyRecipe

    def _own_settings(self) -> dict[str, Any]:
        return {}

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate, passes: Passes) -> tuple[M, list[str]]:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the spectra `X` (..., channel), or from the cube at that path. `y` is not used."""
        given, recipe = given_spectra(X, self.axis), make_recipe(settings_in(self.recipe), self._own_settings())
        cube, axis, self._fitted_shape = given.cube, given.axis, given.shape
        unused = _unused_settings(recipe, type(self).__name__, self._sections)
        if recipe.read.units:
            axis = replace(axis, units=standard_units(recipe.read.units))
            cube = replace(cube, spectral=replace(cube.spectral, units=axis.units))
        recipe = make_recipe(suited_to(technique_for(cube, recipe), recipe).model_dump(), dict.fromkeys(_OF_ONE_MAP))
        reading = plan_reading(cube, recipe, laser=find_laser(cube, recipe))
        with open_engine() as engine:
            model, doubts = self._fit(reading.whole, recipe, axis, InMemory(engine.map))
        self._adopt(model, axis, recipe)
        self.warnings_ = [*cube.absence_warnings(), *reading.warnings, *doubts, *unused]
        warn_of(self.warnings_)
        return self

    def fit_transform(self, X: Any, y: Any = None, **_: Any) -> Array:
        """`fit` and then `transform`. A Dask-backed array is computed once for both."""
        if getattr(X, "chunks", None) and hasattr(X, "compute"):
            X = labelled_array(X) if hasattr(X, "dims") else labelled_array(X).data
        return self.fit(X).transform(X)

    def _adopt(self, model: M, axis: Coordinate, recipe: Recipe) -> None:
        self._model, self._input_axis, self._recipe = model, axis, recipe
        self.axis_, self.n_features_in_ = model.chain.axis, len(axis.values)

    def _by_blocks(self, X: Any, width: int, apply: Callable[[Array], tuple[Array, Array]], dtype: str = "f8") -> Array:
        """`apply` gives a row of `width` values for each spectrum of a block, and says which spectra are usable."""
        given = given_spectra(X, self._input_axis.values, is_checked=True)
        cube, channels = given.cube, self._model.chain.channels
        found = np.empty((*cube.geometry.shape, width), dtype)
        grid = cube_grid(cube.geometry.shape, len(channels), cube.chunks)

        def fill(_: None, block: Block) -> int:
            rows, usable = apply(cube.read(block, channels))
            found[block] = rows.reshape(*shape_of(block), width)
            return int((~usable).sum())

        with open_engine() if len(grid) > 1 else nullcontext(InlineEngine()) as engine:
            masked = sum(engine.map(fill, None, grid))
        warn_of(cube.absence_warnings() + masked_warnings(masked, cube.geometry.count))
        return found.reshape(*given.shape, width)

    def save(self, path: PathLike) -> None:
        """Write the fitted model to a file, local or on S3, which `specloom.load_model` reads."""
        check_is_fitted(self)
        check_model_destination(location := Location.of(path))
        location.write(self._model.save(self._input_axis, self._recipe, self.warnings_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


def is_used(key: str, sections: Iterable[str]) -> bool:
    """Whether an estimator with these sections of its own has a use for a recipe key."""
    if key in ("fingerprint.watch", *_OF_ONE_MAP):  # the maps of the first are a run's
        return False
    section = key.partition(".")[0]
    return key in ("seed", "steps", "read.technique", "read.units") or (
        section != "read" and section in (*SECTIONS, *sections)
    )


def _unused_settings(recipe: Recipe, name: str, sections: Iterable[str]) -> list[str]:
    foreign = [key for key in changed_settings(recipe) if not is_used(key, sections)]
    idle = [text for text in ignored_settings(recipe) if text.partition(" ")[0] not in foreign]
    return [f"{key} is ignored, since {name} does not use it." for key in foreign] + idle


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, DoubtfulResult, stacklevel=3)
