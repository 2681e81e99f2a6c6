"""A trained model: for each target, its preprocessing, its fit, and what it knows of the spectra that it has seen."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.filters import Windows
from specloom.kernels.cleaning.lone_rays import cut_ray
from specloom.kernels.subspace.distances import scores_and_distances
from specloom.models.saving import Model
from specloom.preprocessing.chain import Chain

_STRIP = 2048  # spectra that are worked on together. Fewer make threads wait for each other, and more fill memory
FAR = 2.0  # times the limit of the distance, which spectra of the model's own kind hardly ever reach
_MOST_RAYS = 2  # in a spectrum. More sharp lines are likelier to be a foreign substance's


@dataclass(frozen=True)
class Fit:
    """Linear in some scores, or in their Gaussian kernels about `support`. It takes spectra less their `centre`."""

    centre: Array  # (channel,)
    directions: Array  # (score, channel)
    weights: Array  # (score or support, output)
    offsets: Array  # (output,)
    support: Array | None = None  # (support, score)
    sharpness: float = 0.0  # the kernel is exp(-sharpness * distance^2)

    def about(self, centre: Array) -> "Fit":
        """The same fit, for spectra less another centre."""
        shift = (centre - self.centre) @ self.directions.T
        if self.support is None:
            return replace(self, centre=centre, offsets=self.offsets + shift @ self.weights)
        return replace(self, centre=centre, support=self.support - shift)

    def outputs(self, centred: Array) -> Array:
        return self.of_scores((centred @ self.directions.T.astype(centred.dtype)).astype(float))

    def of_scores(self, scores: Array) -> Array:
        return np.asarray((scores if self.support is None else self._kernels(scores)) @ self.weights + self.offsets)

    def slopes(self, centred: Array) -> Array:
        """(output, channel): how the outputs follow each channel, on average over some spectra."""
        if self.support is None:
            return np.asarray(self.weights.T @ self.directions)
        kernels = self._kernels(scores := centred @ self.directions.T)
        towards = kernels.sum(axis=0)[:, None] * self.support - kernels.T @ scores
        return np.asarray(2 * self.sharpness / len(scores) * self.weights.T @ towards @ self.directions)

    def _kernels(self, scores: Array) -> Array:
        assert self.support is not None
        return np.exp(-self.sharpness * squared_distances(scores, self.support))


def squared_distances(first: Array, second: Array) -> Array:
    return np.maximum((first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T, 0)


@dataclass(frozen=True)
class Familiar:
    """The principal components of the training spectra, and how far from them a spectrum of the same kind lies."""

    basis: Array
    deviations: Array
    limits: Array  # of the `distances`, or of the first two

    def distances(self, spectra: Array, centre: Array, directions: Array) -> tuple[Array, Array]:
        """Also the scores on `directions`, which cost little while each spectrum is in hand."""
        scores, distances = scores_and_distances(spectra, centre, directions, self.basis, self.deviations)
        return distances[:, : len(self.limits)], scores


@dataclass(frozen=True)
class Target:
    name: str
    classes: tuple[str, ...]  # none for an amount
    preprocessing: str  # in words, as is the next
    method: str
    chain: Chain
    fit: Fit  # for classes, its outputs are the logarithms of their odds
    familiar: Familiar
    error: float  # on groups that were left out: the root mean square, or 1 less the balanced accuracy
    spectra: int
    groups: int

    def __post_init__(self) -> None:
        """The kernels check no bounds, and a model may come from a file."""
        basis, fit = self.familiar.basis, self.fit
        widths = {basis.shape[1:], fit.directions.shape[1:], fit.centre.shape}
        if widths != {self.chain.axis.shape} or self.familiar.deviations.shape != basis.shape[:1]:
            raise ValueError("its arrays do not fit together")

    def apply(self, spectra: Array, transfers: tuple["Transfer", ...] = ()) -> tuple[Array, Array, Array]:
        """The outputs, their leverage and the distance over its limit; NaN where masked."""
        strips = (self._of_strip(spectra[k : k + _STRIP], transfers) for k in range(0, len(spectra), _STRIP))
        outputs, distances, usable = map(np.concatenate, zip(*strips))
        outputs[~usable] = distances[~usable] = np.nan
        farthest = reduce(np.maximum, (distances / self.familiar.limits).T)  # NumPy is slow along short rows
        return outputs, distances[:, 0] ** 2 / self.spectra, farthest

    def _of_strip(self, spectra: Array, transfers: tuple["Transfer", ...]) -> tuple[Array, Array, Array]:
        values, usable = np.require(spectra, "f4", ["C", "W"]), np.ones(len(spectra), bool)
        # A copy costs a third as much as the model. Masking is asked last, since it alone must look at them.
        if transfers or not all(step.leaves_alone(values) for step in reversed(self.chain.steps)):
            values = values.copy() if np.may_share_memory(values, spectra) else values
            for transfer in transfers:
                transfer.apply(values)
            cleaned = self.chain.clean(values)
            values, usable = cleaned.spectra, cleaned.usable
        distances, scores = self.familiar.distances(values, self.fit.centre, self.fit.directions)
        return self.fit.of_scores(scores), distances, usable


@dataclass(frozen=True)
class Transfer:
    """Makes a second instrument's spectra look like the first's, each channel from its neighbours."""

    windows: Windows
    offsets: Array

    def __post_init__(self) -> None:
        starts, (width, channels) = self.windows.starts, self.windows.weights.shape
        if not (
            starts.shape == self.offsets.shape == (channels,) and 0 <= starts.min() <= starts.max() <= channels - width
        ):
            raise ValueError("its arrays do not fit together")

    def apply(self, spectra: Array) -> None:
        is_empty = ~spectra.any(axis=1)
        self.windows.apply(spectra)
        spectra += self.offsets.astype(spectra.dtype)
        spectra[is_empty] = 0


@dataclass(frozen=True)
class Predicted:
    """Of some spectra. NaN where one is masked."""

    value: Array  # (spectrum, amount)
    value_std: Array
    probability: Array  # (spectrum, class)
    distance: Array  # (spectrum,) from the training set. Above 1 is outside it

    @classmethod
    def joined(cls, parts: list["Predicted"]) -> "Predicted":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    @property
    def usable(self) -> Array:
        return np.isfinite(self.distance)

    @property
    def outside(self) -> Array:
        return self.distance > 1

    @property
    def likeliest(self) -> Array:
        return np.where(self.usable, np.nan_to_num(self.probability).argmax(axis=1), -1)


@dataclass(frozen=True)
class Predictor(Model):
    kind = "predictor"

    targets: tuple[Target, ...]
    grouping: str  # which spectra were left out together, in words
    mends_rays: bool = False
    transfers: tuple[Transfer, ...] = field(default=())  # the latest instrument's first

    def __post_init__(self) -> None:
        if {self.chain.axis.shape} != {t.chain.axis.shape for t in self.targets} | {
            t.offsets.shape for t in self.transfers
        }:
            raise ValueError("its arrays do not fit together")

    @property
    def amounts(self) -> list[str]:
        return [target.name for target in self.targets if not target.classes]

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(name for target in self.targets for name in target.classes)

    def apply(self, spectra: Array) -> Predicted:
        """For spectra (spectrum, channel) as recorded, on the channels of its chain. They are left as they are."""
        found = self._predicted(spectra)
        rows = np.flatnonzero(found.outside & self.mends_rays)
        suspects = spectra[rows].astype("f4", order="C")
        for _ in range(_MOST_RAYS):
            if not len(rows):
                break
            # A stranger stays far out without its sharpest band, and so is left as it was.
            again = self._predicted(cut_ray(suspects))
            is_kept = again.distance < np.minimum(found.distance[rows], FAR)
            for name, values in vars(found).items():
                values[rows[is_kept]] = getattr(again, name)[is_kept]
            rows, suspects = rows[again.outside], suspects[again.outside]
        return found

    def _predicted(self, spectra: Array) -> Predicted:
        value, deviation, distance, probability = [], [], [], np.zeros((len(spectra), 0))
        for target in self.targets:
            outputs, leverage, far = target.apply(spectra, self.transfers)
            distance.append(far)
            if target.classes:
                probability = softmax(outputs)
            else:
                usual = len(target.familiar.basis) / target.spectra
                value.append(outputs[:, 0])
                deviation.append(target.error * np.sqrt((1 + leverage) / (1 + usual)))
        columns = (np.reshape(each, (len(each), len(spectra))).T.copy() for each in (value, deviation))
        return Predicted(next(columns), next(columns), probability, np.max(distance, axis=0))


def softmax(scores: Array) -> Array:
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))
