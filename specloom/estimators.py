"""Cleaning, unmixing and naming as scikit-learn estimators. They run the pipeline's own models, with no files.

Spectra are an array or an `xarray.DataArray` of any shape (..., channel). Give a map as a map, since neighbours help
to tell cosmic rays and drift. Each doubt is issued as a `specloom.DoubtfulResult` warning.
"""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from specloom.declarations.preprocessing import SECTIONS
from specloom.errors import DoubtfulResult, InputError
from specloom.geometry.blocks import cube_grid, shape_of
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.naming.model import Naming, fractions_of
from specloom.models.naming.overlap import find_overlap
from specloom.models.naming.statuses import MASKED, STATUSES, TENTATIVE
from specloom.models.passes import InMemory
from specloom.models.saving import Cleaning, Model
from specloom.models.unmixing.in_memory import unmix_in_memory
from specloom.models.unmixing.model import Misfit, Unmixing
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.preprocessing.masking import masked_warnings
from specloom.recipe import Recipe, changed_settings, default_settings, make_recipe
from specloom.runtime.ignored import ignored_settings
from specloom.runtime.model_files import is_model_file, read_model
from specloom.runtime.reading import plan_reading, suited_to
from specloom.storage.cubes.memory import IN_MEMORY, labelled_array, spectra_source
from specloom.storage.files.location import Location, PathLike
from specloom.storage.files.recipe_file import settings_in
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.results.result import open_result
from specloom.tasks.fingerprint.inputs import library_in_memory, load_library
from specloom.tasks.unmix.inputs import fixed_spectra
from specloom.tasks.unmix.output import MODEL

__all__ = ["Cleaner", "Namer", "Unmixer"]

AnyRecipe = Recipe | Mapping[str, Any] | PathLike | None
M = TypeVar("M", bound=Model)


class _Estimator(TransformerMixin, BaseEstimator, Generic[M]):
    """What the three share: reading spectra, applying a model by blocks, and saving it."""

    _sections: ClassVar[tuple[str, ...]] = ()  # of the recipe that it uses, beside those of preprocessing
    axis: ArrayLike | None
    recipe: AnyRecipe

    def _own_settings(self) -> dict[str, Any]:
        return {}

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate) -> tuple[M, list[str]]:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the spectra `X` (..., channel). `y` is not used."""
        source, _ = spectra_source(X, self.axis)
        recipe, cube = make_recipe(settings_in(self.recipe), self._own_settings()), source.as_cube()
        unused = _unused_settings(recipe, type(self).__name__, self._sections)
        recipe, axis = suited_to(cube, recipe), source.coordinates["spectral"]
        if recipe.read.units:
            axis = replace(axis, units=standard_units(recipe.read.units))
            cube = replace(cube, spectral=replace(cube.spectral, units=axis.units))
        reading = plan_reading(cube, recipe)
        with threadpool_limits(1):  # so that the sums are rounded as in a run
            model, doubts = self._fit(reading.whole, recipe, axis)
        self._adopt(model, axis, recipe)
        self.warnings_ = [*reading.warnings, *doubts, *unused]
        _warn(self.warnings_)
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
        source, shape = spectra_source(X, self._input_axis.values, is_checked=True)
        cube, channels = source.as_cube(), self._model.chain.channels
        found, masked = np.empty((*cube.geometry.shape, width), dtype), 0
        for block in cube_grid(cube.geometry.shape, len(channels), cube.chunks):
            rows, usable = apply(cube.read(block, channels))
            found[block], masked = rows.reshape(*shape_of(block), width), masked + int((~usable).sum())
        _warn(masked_warnings(masked, cube.geometry.count))
        return found.reshape(*shape, width)

    def save(self, path: PathLike) -> None:
        """Write the fitted model to a file, local or on S3, which `specloom.load_model` reads."""
        check_is_fitted(self)
        (location := Location.of(path)).check_reachable()
        if location.exists() and not is_model_file(location):
            raise InputError(
                f"{location} exists and is not a saved model, so it is never replaced. Choose another path"
            )
        location.write(self._model.save(self._input_axis, self._recipe, self.warnings_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


class Cleaner(_Estimator[Cleaning]):
    """Crop and mask spectra, and remove their cosmic rays and baselines.

    Parameters
    ----------
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.
    recipe
        Any calibration, crop, mask, despike and baseline keys.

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

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate) -> tuple[Cleaning, list[str]]:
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
        _warn(chain.unconverged_warnings(sum(unconverged), "spectra"))
        return spectra

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return np.array([f"{place:.10g}" for place in self.axis_], object)


class Unmixer(_Estimator[Unmixing]):
    """The default method of `specloom.run`: clean spectra as recorded, count their substances, and unmix them.

    Parameters
    ----------
    components
        Their number, or ``"auto"``.
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.
    recipe
        The seed, and any keys of preprocessing, reduce and unmix.

    Attributes
    ----------
    components_
        The spectra (component, channel) on `axis_`, baseline-free, largest first.
    axis_
        Ascending, and cropped.
    warnings_
        The doubts that `fit` issued.

    Examples
    --------
    >>> rng, axis = np.random.default_rng(0), np.arange(200.0)
    >>> bands = np.exp(-(((axis - np.array([[60], [140]])) / 4) ** 2))
    >>> mixtures = rng.normal(rng.dirichlet([0.3, 0.3], 300) @ bands, 0.01)
    >>> unmixer = estimators.Unmixer(axis=axis).fit(mixtures)
    >>> sorted(unmixer.components_.argmax(axis=1).tolist()), unmixer.transform(mixtures).shape
    ([60, 140], (300, 2))
    """

    _sections = ("reduce", "unmix")

    def __init__(
        self,
        components: int | Literal["auto"] = "auto",
        axis: ArrayLike | None = None,
        recipe: AnyRecipe = None,
    ) -> None:
        self.components, self.axis, self.recipe = components, axis, recipe

    def _own_settings(self) -> dict[str, Any]:
        return {} if self.components == "auto" else {"unmix.components": self.components}

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate) -> tuple[Unmixing, list[str]]:
        settings = recipe.unmix
        if settings.method != "bh":
            raise InputError(f"Unmixer fits unmix.method = bh. For {settings.method}, use specloom.run")
        fixed = fixed_spectra(settings.spectra, settings, cube.chain, axis.units) if settings.spectra else None
        solution = unmix_in_memory(cube, recipe, fixed)
        return solution.model, solution.warnings

    @property
    def components_(self) -> Array:
        check_is_fitted(self)
        return self._model.spectra

    def transform(self, X: Any) -> Array:
        """The concentrations (..., component), on the scale of the fit. NaN for a masked spectrum."""
        count, sums = len(self.components_), np.zeros(3)

        def unmix(values: Array) -> tuple[Array, Array]:
            tile, amounts, misfits = self._model.apply(values)
            sums[:] += misfits.sum(), tile.squared_norm().sum(), len(misfits)
            rows = np.full((len(tile.usable), count), np.nan)
            rows[tile.usable] = amounts
            return rows, tile.usable

        amounts = self._by_blocks(X, count, unmix)
        misfit, usual = Misfit(*sums[:2] / max(sums[2], 1)), self._model.misfit
        if usual and misfit.far_exceeds(usual):
            figures = f"{misfit.lack_of_fit:.1%}, against {usual.lack_of_fit:.1%} when it was fitted"
            causes = "They may hold another substance, or have another axis."
            _warn([f"These spectra fit the model poorly ({figures}). {causes}"])
        return amounts

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        count, names = len(self.components_), self._model.names
        return np.array([*names, *(f"Component {k + 1}" for k in range(len(names), count))], object)


class Namer(_Estimator[Naming]):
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

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate) -> tuple[Naming, list[str]]:
        settings = recipe.fingerprint
        library = (
            library_in_memory(self.library, axis.values, settings)
            if isinstance(self.library, Mapping)
            else load_library(settings)
        )
        units = axis.units or library.units
        overlap = find_overlap(library, cube.chain.axis, units, bool(recipe.crop.range))
        model = Naming.fit(cube, overlap, settings, units, InMemory())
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
            called = classes[owners[named.found.entry[:, 0]]]
            called[named.status == TENTATIVE] += "?"
            return np.where(named.status <= TENTATIVE, called, np.array(STATUSES)[named.status]), named.status != MASKED

        return self._by_blocks(X, 1, names, "O")[..., 0]

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        return self.classes_


def load_model(path: PathLike) -> Cleaner | Unmixer | Namer:
    """Read a model that an estimator saved, or the unmixing model that a result keeps.

    Parameters
    ----------
    path
        The model's file or the result, local or on S3.

    Returns
    -------
    Cleaner, Unmixer or Namer
        Fitted. It takes spectra on its `axis`, which ascends if the model is a result's.

    Examples
    --------
    >>> rng, axis = np.random.default_rng(0), np.arange(200.0)
    >>> bands = np.exp(-(((axis - np.array([[60], [140]])) / 4) ** 2))
    >>> mixtures = rng.normal(rng.dirichlet([0.3, 0.3], 300) @ bands, 0.01)
    >>> _ = specloom.run(mixtures, "result.zarr", prefect=False)
    >>> specloom.load_model("result.zarr").transform(mixtures[:5]).shape
    (5, 2)
    """
    saved = read_model(_model_file(Location.of(path)))
    known = default_settings()  # a result's recipe may have had a plug-in's keys
    settings = {key: value for key, value in json.loads(saved.recipe).items() if key in known}
    estimator: Any
    if isinstance(saved.model, Unmixing):
        estimator = Unmixer(settings.get("unmix.components", "auto"), saved.axis)
    elif isinstance(saved.model, Naming):
        library = settings["fingerprint.library"]
        entries = {entry.name: (entry.axis, entry.values) for entry in saved.model.overlap.entries}
        estimator = Namer(entries if library == IN_MEMORY else library, saved.axis)
    elif isinstance(saved.model, Cleaning):
        estimator = Cleaner(saved.axis)
    else:
        raise InputError(f"{path} is a saved {saved.model.kind}, for which there is no estimator")
    estimator.recipe = {key: value for key, value in settings.items() if _is_used(key, estimator._sections)} or None
    estimator._adopt(saved.model, Coordinate("spectral", saved.axis, saved.units), make_recipe(settings))
    estimator.warnings_ = list(saved.warnings)
    return estimator


def _model_file(location: Location) -> Location:
    location.check_reachable()
    if location.is_file():
        return location
    if not (kept := open_result(location)[0].location / MODEL).is_file():
        raise InputError(f"{location} holds no model. Run it again with --overwrite, and unmix.method = bh or mcr")
    return kept


def _is_used(key: str, sections: Iterable[str]) -> bool:
    if key == "fingerprint.watch":  # its maps are a run's
        return False
    section = key.partition(".")[0]
    return key in ("seed", "read.technique", "read.units") or (section != "read" and section in (*SECTIONS, *sections))


def _unused_settings(recipe: Recipe, name: str, sections: Iterable[str]) -> list[str]:
    foreign = [key for key in changed_settings(recipe) if not _is_used(key, sections)]
    idle = [text for text in ignored_settings(recipe) if text.partition(" ")[0] not in foreign]
    return [f"{key} is ignored, since {name} does not use it." for key in foreign] + idle


def _warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, DoubtfulResult, stacklevel=3)
