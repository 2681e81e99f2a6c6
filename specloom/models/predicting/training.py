"""Training: from spectra with known answers to a model, and to what it said of groups that it had not seen."""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from specloom.declarations.steps import in_words
from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.models.predicting.familiar import fit_familiar
from specloom.models.predicting.groups import assume_groups
from specloom.models.predicting.learners import fit_each, learners_for
from specloom.models.predicting.loud_channels import without_loud_channels
from specloom.models.predicting.model import Predictor, Target, softmax
from specloom.models.predicting.search import Task, answers_left_out, choose, deal_folds
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.recipe import Recipe, changed_settings, make_recipe

MOST_SPECTRA = 2000  # that are trained on
_FEWEST_SPECTRA, _FEWEST_GROUPS, _MOST_CLASSES = 10, 3, 50
_FIRST, _SECOND = "derivative:window=11", "derivative:order=2,window=15,degree=3"
_PREPROCESSINGS = (
    *(("none", steps) for steps in ([], ["snv"], [_FIRST], [_SECOND], [_FIRST, "snv"], [_SECOND, "snv"])),
    *(("none", [f"emsc:degree={degree}"]) for degree in (2, 6)),
    *(("project", steps) for steps in ([], ["snv"])),
)
_WEAK = 0.75  # of the error of a plain guess

ChainFor = Callable[[Recipe], Chain]  # on the training spectra's axis


@dataclass(frozen=True)
class Known:
    spectra: Array  # (spectrum, channel) as recorded, on an ascending axis
    targets: Mapping[str, Array]  # numbers with NaN for none, or classes as text with "" for none
    groups: Array | None
    maps: Array  # the number of the map or patch that each is a pixel of, or -1
    rows: Array | None = None  # the number of each in its source, if some were passed over

    def taken(self, rows: Array) -> "Known":
        targets, groups = {name: own[rows] for name, own in self.targets.items()}, self.groups
        return Known(self.spectra[rows], targets, None if groups is None else groups[rows], self.maps[rows], rows)


@dataclass(frozen=True)
class Judged:
    """What models that had no part of a spectrum's group said of it."""

    rows: Array  # in the source
    groups: Array
    true: Array  # amounts, or numbers of classes
    said: Array
    distance: Array  # from the other groups' spectra, over its limit
    mean: Array  # the preprocessed spectrum
    slopes: Array  # (output, channel) of the final model


@dataclass(frozen=True)
class Trained:
    model: Predictor
    judged: list[Judged]  # for each target
    warnings: list[str]


def preprocessings(recipe: Recipe, chain_for: ChainFor, spectra: Array) -> dict[str, Chain]:
    """The recipe's own, if it sets a step or the baseline. Otherwise all that suit these spectra."""
    # Neighbouring rows may be unrelated samples, so a model finds rays for itself.
    values, chains = make_recipe(recipe.model_dump(), {"despike.enabled": False}).model_dump(), {}
    is_fixed = any(key.startswith(("steps", "baseline.")) for key in changed_settings(recipe))
    for method, steps in [(recipe.baseline.method, recipe.steps)] if is_fixed else _PREPROCESSINGS:
        own = make_recipe(values, {"baseline.method": method, "steps": steps})
        words = [f"the {method} baseline"] * (method != "none") + [in_words(step) for step in own.steps]
        try:
            chains[", then ".join(words) or "none"] = chain_for(own)
        except InputError:
            if not chains:
                raise
    if is_fixed:
        return chains
    plain = _cleaned(next(iter(chains.values())), spectra)
    return chains | without_loud_channels(chains, plain.spectra[plain.usable])


def _cleaned(chain: Chain, spectra: Array) -> CleanedBlock:
    return chain.clean(np.array(spectra[:, chain.channels], "f4", order="C"))


def train(known: Known, chains: dict[str, Chain], recipe: Recipe, threads: int, advance: Callable[[], None]) -> Trained:
    """`advance` is called for each target and chain."""
    if sum(answers.dtype.kind == "U" for answers in known.targets.values()) > 1:
        raise InputError("a model can have one target of classes, beside any number of amounts. Train one for each")
    plain = next(iter(chains.values()))
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool, warnings.catch_warnings(action="ignore"):
        cleaned = {name: _cleaned(chain, known.spectra) for name, chain in chains.items()}
        usable = next(iter(cleaned.values())).usable
        # A preprocessing that fails on some spectra would be judged on easier ones than its rivals.
        spectra = {name: block.spectra for name, block in cleaned.items() if block.usable[usable].all()}
        doubts = [f"{np.sum(~usable):,} of {len(usable):,} spectra were masked: NaN, all zero or saturated."] * (
            not usable.all()
        )
        targets, judged, grouping = [], [], ""
        for name, answers in known.targets.items():
            has_answer = answers != "" if answers.dtype.kind == "U" else np.isfinite(answers)
            if not has_answer.all():
                doubts.append(f"{np.sum(~has_answer):,} of {len(answers):,} spectra have no {name}, and were left out.")
            rows = np.flatnonzero(usable & has_answer)
            classes, task, groups, grouping = _task(name, known, rows, next(iter(spectra.values())), recipe)
            found = []
            for each in pool.map(lambda own: answers_left_out(task, own[rows]), spectra.values()):  # noqa: B023
                found.append(each)
                advance()
            choice = choose(task, found)
            words = list(spectra)[choice.preprocessing]
            own = spectra[words][rows].astype(float)
            (fit,) = fit_each([choice.learner], own, task.answers, task.classes)
            familiar, centre, distance = fit_familiar(own, task.folds)
            fit = replace(fit, weights=choice.scale * fit.weights, offsets=choice.scale * fit.offsets).about(centre)
            said = softmax(choice.held_out).argmax(axis=1) if classes else choice.held_out[:, 0]
            error, guess = _errors(task, said)
            sizes = len(rows), len(np.unique(groups))
            targets.append(
                Target(name, classes, words, str(choice.learner), chains[words], fit, familiar, error, *sizes)
            )
            rows = rows if known.rows is None else known.rows[rows]
            judged.append(Judged(rows, groups, task.answers, said, distance, fit.centre, fit.slopes(own - fit.centre)))
            if error > _WEAK * guess:
                doubts.append(
                    f"On groups that it had not seen, the model of {name} does little better than a guess. The spectra "
                    "may not show it, or the groups may differ too much. Do not rely on it."
                )
    bare = replace(plain, steps=())
    return Trained(Predictor(bare, tuple(targets), grouping, recipe.despike.enabled), judged, doubts)


def _task(
    name: str, known: Known, rows: Array, spectra: Array, recipe: Recipe
) -> tuple[tuple[str, ...], Task, Array, str]:
    answers, classes, settings = known.targets[name][rows], np.zeros(0, str), recipe.train
    if len(rows) < _FEWEST_SPECTRA:
        raise InputError(f"{len(rows)} usable spectra have a value of {name}, and training needs {_FEWEST_SPECTRA}")
    if len(np.unique(answers)) < 2:
        raise InputError(f"{name} is {answers[0]} for every spectrum, so there is nothing to learn")
    if answers.dtype.kind == "U":
        classes, answers = np.unique(answers, return_inverse=True)
        if len(classes) > min(_MOST_CLASSES, len(rows) / 2):
            raise InputError(
                f"{name} has {len(classes)} different texts among {len(rows)} spectra, such as "
                f"{str(classes[-1])!r}. That is too many for classes, and amounts must be plain numbers"
            )
    if settings.method not in ("auto", *(("lda", "svm") if len(classes) else ("pls", "rbf"))):
        raise InputError(f"train.method = {settings.method} is not for {'classes' if len(classes) else 'amounts'}")
    if known.groups is None:
        groups, grouping = assume_groups(spectra[rows].astype(float), answers, len(classes) > 0, known.maps[rows])
        groups = groups + 1
    else:
        groups, grouping = known.groups[rows], "as given"
    names, numbers = np.unique(groups, return_inverse=True)
    cause = "" if known.groups is not None else f" With no --group, {grouping}."
    if len(names) < _FEWEST_GROUPS:
        raise InputError(
            f"the spectra fall in {len(names)} group{'s' * (len(names) > 1)}, and an honest error needs "
            f"{_FEWEST_GROUPS}: one to fit, one to choose and one to judge. Measure more samples.{cause}"
        )
    for number, label in enumerate(classes.tolist()):
        if len(np.unique(numbers[answers == number])) < 2:
            raise InputError(
                f"the class {label!r} is in only one group, so nothing can tell it from that group's own quirks. "
                f"Measure another sample of it, or leave its {name} blank.{cause}"
            )
    folds = deal_folds(numbers, answers)
    fewest = len(rows) - np.sort(np.bincount(folds))[-2:].sum()
    most = max(min(fewest - len(classes) - 2, spectra.shape[1] - 1), 1)
    if fewest < max(len(classes), 1) + 2:
        raise InputError(f"without its two largest groups, {name} has only {fewest} spectra. Measure more samples")
    learners = learners_for(len(classes) > 0, settings.method, settings.size, most)
    return tuple(classes.tolist()), Task(answers, len(classes), folds, learners), groups, grouping


def _errors(task: Task, said: Array) -> tuple[float, float]:
    """That of the model, and that of a plain guess."""
    if task.classes:
        return float(
            np.mean(np.bincount(task.answers, said != task.answers) / np.bincount(task.answers))
        ), 1 - 1 / task.classes
    return float(np.sqrt(np.mean((said - task.answers) ** 2))), float(task.answers.std())
