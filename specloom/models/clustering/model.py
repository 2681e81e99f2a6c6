"""What clustering learns, and how it labels a whole map."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array
from specloom.kernels.clustering.centres import find_centres
from specloom.kernels.clustering.k_means import nearest
from specloom.kernels.unmixing.sample import LIT, empty_energy
from specloom.models.passes import Passes
from specloom.models.saving import Model
from specloom.models.subspace.model import Subspace
from specloom.models.subspace.scores import Scores, Tile
from specloom.models.unmixing.sampling import SampledMap


@dataclass(frozen=True)
class Clustering(Model):
    kind = "clusterer"

    subspace: Subspace
    centres: Array  # (cluster, channel): spectra of about unit length, which may reach out of the subspace
    plane: Array  # (2, pc): the directions in which the points spread most
    has_gaps: bool = True

    def points(self, scores: Array, remainder: Array) -> Array:
        return _points(self.subspace, scores, remainder)

    def labels(self, points: Array) -> Array:
        """From 0."""
        weighted = self.centres * self.subspace.weights
        within = weighted @ (self.subspace.basis * self.subspace.weights).T
        return nearest(points, within, (weighted**2).sum(axis=1))

    def label_map(self, tile: Tile) -> tuple[Array, Array]:
        """From 1, and 0 where a spectrum is masked. Also the points of the others."""
        points = self.points(tile.scores, tile.remainder)
        return np.nan_to_num(tile.spread(self.labels(points) + 1)).astype("u1"), points


@dataclass(frozen=True)
class ClusterSums:
    sizes: Array
    scores: Array  # (cluster, pc)
    products: Array  # (cluster, pc, pc)

    def __add__(self, other: "ClusterSums") -> "ClusterSums":
        return ClusterSums(self.sizes + other.sizes, self.scores + other.scores, self.products + other.products)

    def spectra(self, subspace: Subspace) -> tuple[Array, Array]:
        """Each cluster's mean on its floor, and the deviation about that, without the noise. NaN for an empty one."""
        sizes, basis = np.maximum(self.sizes, 1)[:, None], subspace.basis
        means = self.scores / sizes @ basis
        squares = np.einsum("cpl,pl->cl", self.products @ basis, basis) / sizes
        empty = np.where(self.sizes > 0, 0, np.nan)[:, None]
        return subspace.chain.baseline_free(means)[0] + empty, np.sqrt(np.maximum(squares - means**2, 0)) + empty


def _points(subspace: Subspace, scores: Array, remainder: Array) -> Array:
    """Scores of about unit length, so that brightness does not count. Empty spectra stay short, and gather as one."""
    empty = empty_energy(scores, remainder, len(subspace.weights))
    return np.asarray(scores / np.sqrt((scores**2).sum(axis=1) + empty + 1e-300)[:, None])


def fit_clusters(
    sampled: SampledMap, count: int | None, given: Array | None, passes: Passes
) -> tuple[Clustering, ClusterSums]:
    """The clusters come largest first, unless their centres are `given`."""
    subspace, sample = sampled.subspace, sampled.sample
    points = _points(subspace, sample.scores, sample.remainder)
    spread = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][:2]
    model = Clustering(subspace.chain, subspace, np.zeros(0), np.pad(spread, ((0, 2 - len(spread)), (0, 0))))
    if given is None:
        found = passes.once("centres", "Finding the clusters", _find, (points, count, sampled.seed))
        model = replace(model, centres=found["centres"] @ subspace.basis, has_gaps=bool(found["has_gaps"]))
    else:
        model = replace(model, centres=given)
    sums = passes.total("sizes", "Sorting the spectra", _sum_tile, (model, sampled.scores), sampled.geometry.tiles())
    if given is not None:
        return model, sums
    order = np.argsort(-sums.sizes, kind="stable")[: np.count_nonzero(sums.sizes)]
    return replace(model, centres=model.centres[order]), ClusterSums(*(part[order] for part in vars(sums).values()))


def _find(shared: tuple[Array, int | None, int], _: None) -> dict[str, Array]:
    points, count, seed = shared
    noise = float(1 - (points**2).sum(axis=1).mean()) / LIT**2  # by which they fall short of unit length
    centres, has_gaps = find_centres(points, count, np.random.default_rng(seed), noise)
    return {"centres": centres, "has_gaps": np.array(has_gaps)}


def _sum_tile(shared: tuple[Clustering, Scores], block: Block) -> ClusterSums:
    model, scores = shared
    tile = scores.read(block)
    labels = model.labels(model.points(tile.scores, tile.remainder))
    members = [tile.scores[labels == k] for k in range(len(model.centres))]
    sizes, sums = np.array([len(own) for own in members]), np.array([own.sum(axis=0) for own in members])
    return ClusterSums(sizes, sums, np.array([own.T @ own for own in members]))


def doubts_about(model: Clustering, asked: int | str | None) -> list[str]:
    if isinstance(asked, int):
        return [f"The spectra fall into only {len(model.centres)} clusters."] * (len(model.centres) < asked)
    message = "Most spectra pass into each other with no gap, so the number of clusters is a matter of choice."
    return [f"{message} --clusters N sets it; unmixing may describe them better."] * (not model.has_gaps)
