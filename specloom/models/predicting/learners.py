"""The fits that training chooses among. Scikit-learn makes them, and only their numbers are kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.kernel_ridge import KernelRidge
from sklearn.svm import SVC
from sklearn.utils.extmath import randomized_svd

from specloom.geometry.coordinates import Array
from specloom.models.predicting.model import Fit, squared_distances

ABSENT = -1e6  # the score of a class that the training spectra lack

_SIZES = {"pls": range(1, 26), "rbf": (6, 20), "lda": (2, 3, 5, 8, 12, 16, 22, 30), "svm": (8, 20)}
# A model must beat a simpler one by this factor in its loss: by half a per cent for each component, and more if curved.
_PER_COMPONENT, _CURVED = 0.005, 1.2


@dataclass(frozen=True)
class Learner:
    method: str
    size: int
    sharpness: float = 0.0  # of a Gaussian kernel, for scores whose squares add up to 1 on average
    strength: float = 0.0  # with which it follows the training set: 1 over the ridge, or an SVM's C

    @property
    def handicap(self) -> float:
        return (1 + _PER_COMPONENT * self.size) * (_CURVED if self.sharpness else 1)

    def __str__(self) -> str:
        kernel = "an RBF" if self.sharpness else "a linear"
        names = {"pls": "PLS with", "rbf": "RBF regression on", "lda": "LDA on", "svm": f"{kernel} SVM on"}
        return f"{names[self.method]} {self.size} component{'s' * (self.size > 1)}"


def learners_for(has_classes: bool, method: str, size: int | None, most: int) -> list[Learner]:
    """`most` is the number of components that the fewest training spectra can carry."""
    grids = {
        "pls": [(0.0, 0.0)],
        "rbf": [(sharpness, strength) for sharpness in (0.05, 0.3) for strength in (30.0, 1000.0)],
        "lda": [(0.0, 0.0)],
        "svm": [(0.0, 3.0), (0.5, 1.0), (0.5, 10.0)],
    }
    methods = [method] if method != "auto" else ["lda", "svm"] if has_classes else ["pls", "rbf"]
    sizes = {name: dict.fromkeys(min(own, most) for own in ([size] if size else _SIZES[name])) for name in methods}
    return [Learner(name, own, *setting) for name in methods for own in sizes[name] for setting in grids[name]]


def fit_each(learners: list[Learner], spectra: Array, answers: Array, classes: int) -> Iterator[Fit]:
    """`answers` are amounts, or numbers of so many `classes`. All fits share one decomposition."""
    centre, most = spectra.mean(axis=0), max(learner.size for learner in learners)
    centred = spectra - centre
    make: Callable[[Learner, Array], tuple[Array, Array, Array | None]]
    if classes:
        directions = randomized_svd(centred, most, n_iter=3, random_state=0)[2]
        make = partial(_classifier, answers, classes)
    else:
        directions = PLSRegression(most, scale=False).fit(centred, answers).x_rotations_.T
        make = partial(_regression, answers)
    scores = centred @ directions.T
    deviations = np.maximum(scores.std(axis=0), 1e-7 * scores.std(axis=0).max() + 1e-300)
    for learner in learners:
        # Halfway to equal weights, so that a faint component counts, and noise does not count as much.
        scale = np.sqrt(deviations[: learner.size] * deviations[: learner.size].sum())
        weights, offsets, support = make(learner, scores[:, : learner.size] / scale)
        scaled = directions[: learner.size] / scale[:, None]
        if learner.method == "pls":
            yield Fit(centre, weights.T @ scaled, np.ones((1, 1)), offsets)
        else:
            yield Fit(centre, scaled, weights, offsets, support, learner.sharpness)


def _regression(amounts: Array, learner: Learner, scores: Array) -> tuple[Array, Array, Array | None]:
    mean = amounts.mean(keepdims=True)
    if not learner.sharpness:  # the scores are orthogonal
        return ((amounts - mean) @ scores / np.maximum((scores**2).sum(axis=0), 1e-9))[:, None], mean, None
    kernels = np.exp(-learner.sharpness * squared_distances(scores, scores))
    ridge = KernelRidge(alpha=1 / learner.strength, kernel="precomputed").fit(kernels, amounts - mean)
    return ridge.dual_coef_[:, None], mean, scores


def _classifier(labels: Array, classes: int, learner: Learner, scores: Array) -> tuple[Array, Array, Array | None]:
    """Every class counts alike, however few spectra it has."""
    present, offsets = np.unique(labels), np.full(classes, ABSENT)
    weights = np.zeros((len(scores) if learner.method == "svm" else scores.shape[1], classes))
    if len(present) == 1:
        offsets[present] = 0
    elif learner.method == "lda":
        priors = np.full(len(present), 1 / len(present))
        lda = LinearDiscriminantAnalysis("lsqr", 1e-4, priors).fit(scores, labels)
        columns = present[-len(lda.coef_) :]  # of two classes, it scores only the second
        offsets[present] = 0
        weights[:, columns], offsets[columns] = lda.coef_.T, lda.intercept_
    else:
        kernels = (
            np.exp(-learner.sharpness * squared_distances(scores, scores)) if learner.sharpness else scores @ scores.T
        )
        offsets[present] = 0
        for label in present[len(present) == 2 :]:  # each against the rest
            svm = SVC(C=learner.strength, kernel="precomputed", class_weight="balanced").fit(kernels, labels == label)
            weights[svm.support_, label], offsets[label] = svm.dual_coef_[0], svm.intercept_[0]
    if learner.method == "lda":
        return weights, offsets, None
    used = weights.any(axis=1)
    return (weights[used], offsets, scores[used]) if learner.sharpness else (scores.T @ weights, offsets, None)
