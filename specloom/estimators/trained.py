"""Trained models as estimators."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from specloom.errors import InputError
from specloom.estimators.base import AnyRecipe, Estimator, warn_of
from specloom.flows.training import train_on
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.predicting.model import Predictor
from specloom.models.predicting.training import Known
from specloom.recipe import Recipe, make_recipe
from specloom.runtime.progress import Progress
from specloom.storage.cubes.given import given_spectra
from specloom.storage.files.recipe_file import settings_in
from specloom.tasks.predict.output import validations
from specloom.tasks.predict.work import outside_warnings


class _Trained(Estimator[Predictor]):
    _sections: ClassVar[tuple[str, ...]] = ("train",)

    def __init__(self, axis: ArrayLike | None = None, recipe: AnyRecipe = None) -> None:
        self.axis, self.recipe = axis, recipe

    def _targets(self, y: Array, names: list[str]) -> dict[str, Array]:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None, groups: ArrayLike | None = None) -> Self:
        """Learn `y` from the spectra `X` (spectrum, channel) as recorded. `groups` are left out whole to judge it."""
        given, recipe = given_spectra(X, self.axis), make_recipe(settings_in(self.recipe))
        cube, axis = given.cube, given.axis
        spectra = cube.read(cube.geometry.whole).reshape(-1, len(axis.values))
        if not cube.geometry.is_series or any(
            len(np.atleast_1d(own)) != len(spectra) for own in (y, y if groups is None else groups)
        ):
            raise InputError("give a spectrum in each row, and one answer and one group for each")
        targets = self._targets(np.asarray(y), [str(name) for name in getattr(y, "columns", ())])
        known = Known(spectra, targets, None if groups is None else np.asarray(groups), np.full(len(spectra), -1))
        trained = train_on(known, cube.spectral, recipe, Progress(), {})
        self._adopt(trained.model, axis, recipe)
        self.warnings_ = trained.warnings
        warn_of(self.warnings_)
        return self

    def fit_transform(self, X: Any, y: Any = None, **options: Any) -> Array:
        return self.fit(X, y, **options).transform(X)

    def _adopt(self, model: Predictor, axis: Coordinate, recipe: Recipe) -> None:
        super()._adopt(model, axis, recipe)
        self.validation_ = validations(model)

    def _predicted(self, X: Any, name: str, width: int) -> Array:
        check_is_fitted(self)

        def apply(values: Array) -> tuple[Array, Array]:
            found = self._model.apply(values.reshape(-1, values.shape[-1]))
            return np.c_[found.distance, getattr(found, name)], found.usable

        found = self._by_blocks(X, width + 1, apply)
        if name != "distance":
            distance = found[..., 0]
            warn_of(
                outside_warnings(
                    int(np.isfinite(distance).sum()), int(np.sum(distance > 1)), float(np.nan_to_num(distance).max())
                )
            )
        return found[..., 1:]

    def distance(self, X: Any) -> Array:
        """Of each spectrum from the training set. Above 1, its prediction is not to be relied on."""
        return self._predicted(X, "distance", 1)[..., 0]


class Regressor(RegressorMixin, _Trained):
    """Learn amounts as `specloom train` does: by PLS or RBF regression, with a preprocessing that it chooses.

    Parameters
    ----------
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.
    recipe
        Any keys of preprocessing and train, which it then does not choose.

    Attributes
    ----------
    validation_
        For each target, a dict with the `rmse` on groups that played no part in any choice, and what was chosen.

    Examples
    --------
    >>> rng, band = np.random.default_rng(0), np.exp(-(((np.arange(60) - 30) / 4) ** 2))
    >>> amounts = rng.random(40)
    >>> model = estimators.Regressor().fit(rng.normal(np.outer(amounts, band), 0.01), amounts)
    >>> model.validation_[0]["rmse"] < 0.01
    True
    """

    def _targets(self, y: Array, names: list[str]) -> dict[str, Array]:
        columns = y.astype(float).reshape(len(y), -1).T
        return dict(zip(names or [f"y{k + 1}" for k in range(len(columns))], columns))

    def transform(self, X: Any) -> Array:
        """The amounts (..., target)."""
        check_is_fitted(self)
        return self._predicted(X, "value", len(self._model.amounts))

    def predict(self, X: Any) -> Array:
        """As `transform`, without the last dimension if there is one target."""
        return found[..., 0] if (found := self.transform(X)).shape[-1] == 1 else found

    def predict_std(self, X: Any) -> Array:
        """The error of each prediction."""
        check_is_fitted(self)
        return (
            found[..., 0]
            if (found := self._predicted(X, "value_std", len(self._model.amounts))).shape[-1] == 1
            else found
        )


class Classifier(ClassifierMixin, _Trained):
    """Learn classes as `specloom train` does: by LDA or an SVM on principal components.

    Parameters
    ----------
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.
    recipe
        Any keys of preprocessing and train, which it then does not choose.

    Attributes
    ----------
    classes_
        In the order of `predict_proba`. Those of a model from a file are text.
    validation_
        A list of one dict, with the `balanced_accuracy` on groups that played no part in any choice.

    Examples
    --------
    >>> bands, kinds = np.exp(-(((np.arange(60) - np.array([[20], [40]])) / 4) ** 2)), np.arange(30) % 2
    >>> spectra = np.random.default_rng(0).normal(bands[kinds], 0.05)
    >>> estimators.Classifier(recipe={"baseline.method": "none"}).fit(spectra, kinds).predict(spectra[:2]).tolist()
    [0, 1]
    """

    def _targets(self, y: Array, names: list[str]) -> dict[str, Array]:
        self._given = dict(zip(y.astype(str).tolist(), y))
        return {"class": y.astype(str)}

    def _adopt(self, model: Predictor, axis: Coordinate, recipe: Recipe) -> None:
        super()._adopt(model, axis, recipe)
        self.classes_ = np.array([getattr(self, "_given", {}).get(name, name) for name in model.classes])

    def predict_proba(self, X: Any) -> Array:
        """(..., class), as if all were equally common. NaN for a masked spectrum."""
        check_is_fitted(self)
        return self._predicted(X, "probability", len(self.classes_))

    transform = predict_proba

    def predict(self, X: Any) -> Array:
        """The likeliest class, or None for a masked spectrum."""
        named = self.classes_[np.nan_to_num(chances := self.predict_proba(X)).argmax(axis=-1)]
        return np.where(masked, np.array(None), named) if (masked := np.isnan(chances[..., 0])).any() else named
