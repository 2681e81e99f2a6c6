"""Clustering as an estimator."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from specloom.estimators.base import AnyRecipe, Estimator
from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.clustering.model import Clustering, doubts_about, fit_clusters
from specloom.models.passes import Passes
from specloom.models.subspace.request import wide_request
from specloom.models.unmixing.in_memory import score_in_memory
from specloom.models.unmixing.sampling import ScoredMap, draw_sample
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.recipe import Recipe


class Clusterer(Estimator[Clustering]):
    """Clean spectra as recorded, and sort them by their shape, as ``--clusters`` does.

    Parameters
    ----------
    clusters
        Their number, or ``"auto"``.
    axis
        The spectral axis, with a number for each channel. By default a `DataArray`'s own, or else 0, 1, 2 and so on.
    recipe
        The seed, and any keys of preprocessing and reduce.

    Examples
    --------
    >>> rng, bands = np.random.default_rng(0), np.exp(-(((np.arange(200) - np.array([[60], [140]])) / 4) ** 2))
    >>> spectra = rng.normal(bands[np.arange(90) // 60] * rng.uniform(1, 3, (90, 1)), 0.01)
    >>> np.bincount(estimators.Clusterer().fit_predict(spectra)).tolist()
    [0, 60, 30]
    """

    _sections = ("reduce", "cluster")

    def __init__(
        self, clusters: int | Literal["auto"] = "auto", axis: ArrayLike | None = None, recipe: AnyRecipe = None
    ) -> None:
        self.clusters, self.axis, self.recipe = clusters, axis, recipe

    def _own_settings(self) -> dict[str, Any]:
        return {"cluster.count": self.clusters}

    def _fit(self, cube: CleanedCube, recipe: Recipe, axis: Coordinate, passes: Passes) -> tuple[Clustering, list[str]]:
        scored, warnings = score_in_memory(cube, wide_request(recipe.reduce), passes, background=False)
        sampled, count = draw_sample(scored, recipe.seed, passes), recipe.cluster.count
        model = fit_clusters(sampled, count if isinstance(count, int) else None, None, passes)[0]
        self._labels, tiles = np.zeros(cube.geometry.shape, "i8"), cube.geometry.tiles()
        for block, labels in zip(tiles, passes.each("labels", "Labelling", _label, (model, scored), tiles)):
            self._labels[block] = labels
        return model, warnings + doubts_about(model, count)

    def predict(self, X: Any) -> Array:
        """Each spectrum's cluster: from 1, largest first, and 0 where it is masked."""
        check_is_fitted(self)

        def label(values: Array) -> tuple[Array, Array]:
            scored = self._model.subspace.apply(values)
            return (
                self._model.labels(self._model.points(scored.scores, scored.remainder)) + 1
            ) * scored.usable, scored.usable

        return self._by_blocks(X, 1, label, "i8")[..., 0]

    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """The same for the spectra of the fit, which are cleaned only once."""
        return self.fit(X)._labels.reshape(self._fitted_shape)

    def transform(self, X: Any) -> Array:
        """(..., cluster): 1 for a spectrum's own, and 0 for the others."""
        return np.asarray(self.predict(X)[..., None] == np.arange(len(self._model.centres)) + 1, float)


def _label(shared: tuple[Clustering, ScoredMap], block: Block) -> Array:
    model, scored = shared
    return model.label_map(scored.scores.read(block))[0]
