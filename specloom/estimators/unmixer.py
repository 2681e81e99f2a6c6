"""The default unmixing as an estimator."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from specloom.errors import InputError
from specloom.estimators.base import AnyRecipe, Estimator, warn_of
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.passes import Passes
from specloom.models.unmixing.in_memory import unmix_in_memory
from specloom.models.unmixing.model import Misfit, Unmixing
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.recipe import Recipe
from specloom.tasks.unmix.inputs import fixed_spectra


class Unmixer(Estimator[Unmixing]):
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

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate, passes: Passes) -> tuple[Unmixing, list[str]]:
        settings = recipe.unmix
        if settings.method != "bh":
            raise InputError(f"Unmixer fits unmix.method = bh. For {settings.method}, use specloom.run")
        fixed = fixed_spectra(settings.spectra, settings, cube.chain, axis.units) if settings.spectra else None
        solution = unmix_in_memory(cube, recipe, passes, fixed)
        return solution.model, solution.warnings

    @property
    def components_(self) -> Array:
        check_is_fitted(self)
        return self._model.spectra

    def transform(self, X: Any) -> Array:
        """The concentrations (..., component), on the scale of the fit. NaN for a masked spectrum."""
        count, sums = len(self.components_), [(0.0, 0.0, 0)]

        def unmix(values: Array) -> tuple[Array, Array]:
            tile, amounts, misfits = self._model.apply(values)
            sums.append((misfits.sum(), tile.squared_norm().sum(), len(misfits)))
            rows = np.full((len(tile.usable), count), np.nan)
            rows[tile.usable] = amounts
            return rows, tile.usable

        amounts = self._by_blocks(X, count, unmix)
        total = np.sum(sorted(sums), axis=0)  # and not in the order in which threads ended
        misfit, usual = Misfit(*total[:2] / max(total[2], 1)), self._model.misfit
        if usual and misfit.far_exceeds(usual):
            figures = f"{misfit.lack_of_fit:.1%}, against {usual.lack_of_fit:.1%} when it was fitted"
            causes = "They may hold another substance, or have another axis."
            warn_of([f"These spectra fit the model poorly ({figures}). {causes}"])
        return amounts

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        count, names = len(self.components_), self._model.names
        return np.array([*names, *(f"Component {k + 1}" for k in range(len(names), count))], object)
