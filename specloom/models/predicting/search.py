"""Choosing a preprocessing and a learner by groups that are left out, and judging that choice on yet others.

One fit without folds i and j serves twice: its answers for j help to choose the model that i judges, and the reverse.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.models.predicting.learners import ABSENT, Learner, fit_each

_FOLDS = 7
_SCALES = 2.0 ** np.arange(-7, 6)  # that are tried, from a classifier's scores to the logarithms of odds
_LEAST_CHANCE = 0.02  # so that one spectrum with a wrong label cannot decide the choice


@dataclass(frozen=True)
class Task:
    answers: Array  # amounts, or the numbers of classes
    classes: int  # 0 for amounts
    folds: Array
    learners: list[Learner]


@dataclass(frozen=True)
class Choice:
    preprocessing: int
    learner: Learner
    scale: float  # of a classifier's scores
    held_out: Array  # (spectrum, output), each from a model that was chosen and fitted without its fold


def deal_folds(groups: Array, answers: Array) -> Array:
    """The groups in the order of their answers are dealt out like cards, so that every fold has its share of each."""
    middles = [np.sort(answers[groups == group])[np.sum(groups == group) // 2] for group in range(groups.max() + 1)]
    return np.asarray((np.argsort(np.argsort(middles, kind="stable")) % _FOLDS)[groups])


def answers_left_out(task: Task, spectra: Array) -> Array:
    """(fold, learner, spectrum, output): from fits that lack that fold and the spectrum's own."""
    count = task.folds.max() + 1
    if len(spectra) < spectra.shape[1]:  # a rotation, after which fewer numbers say the same
        spectra = np.asarray(np.linalg.qr((spectra - spectra.mean(axis=0)).T.astype(float), "r")).T
    found = np.empty((count, len(task.learners), len(spectra), task.classes or 1), "f4")
    for first, second in itertools.combinations_with_replacement(range(count), 2):
        left_out = np.isin(task.folds, (first, second))
        rows = np.flatnonzero(left_out)
        fits = fit_each(task.learners, spectra[~left_out].astype(float), task.answers[~left_out], task.classes)
        for k, fit in enumerate(fits):
            found[first + second - task.folds[rows], k, rows] = fit.outputs(spectra[rows] - fit.centre)
    return found


def choose(task: Task, found: list[Array]) -> Choice:
    """`found` is `answers_left_out` under each preprocessing."""
    folds, everyone = task.folds, np.arange(len(task.folds))
    plain = np.array([each[folds, :, everyone].swapaxes(0, 1) for each in found])  # without its own fold alone
    held_out = np.empty(plain.shape[2:])
    for fold in range(folds.max() + 1):
        others = folds != fold
        preprocessing, learner, scale = _best(task, np.array([each[fold][:, others] for each in found]), others)
        held_out[~others] = scale * plain[preprocessing, learner, ~others]
    preprocessing, learner, scale = _best(task, plain, everyone)
    return Choice(preprocessing, task.learners[learner], scale, held_out)


def _best(task: Task, outputs: Array, rows: Array) -> tuple[int, int, float]:
    answers, scales = task.answers[rows], _SCALES if task.classes else np.ones(1)
    if task.classes:
        own = np.take_along_axis(outputs, answers[None, None, :, None], -1)[..., 0]
        weights, top = (own[0, 0] > ABSENT / 2) / np.bincount(answers)[answers], outputs.max(axis=-1, keepdims=True)
        chances = (
            np.exp(s * (own - top[..., 0])) / np.exp(s * (outputs - top)).sum(axis=-1) for s in scales.astype("f4")
        )
        # The floor on the loss lets the handicap decide among models that make no mistake.
        losses = [-np.log((c + _LEAST_CHANCE) / (1 + _LEAST_CHANCE)) @ weights + 0.02 * weights.sum() for c in chances]
        losses = [loss * (1 + 1e-3 * k) for k, loss in enumerate(losses)]  # and of equal scales, the more modest
    else:
        losses = [np.mean((outputs[..., 0] - answers) ** 2, axis=-1)]
    handicapped = np.nan_to_num(np.array(losses), nan=np.inf) * [learner.handicap for learner in task.learners]
    scale, preprocessing, learner = np.unravel_index(np.argmin(handicapped), handicapped.shape)
    return int(preprocessing), int(learner), float(scales[scale])
