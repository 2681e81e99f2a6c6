"""Applying a trained model during the shared read."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import Block, shape_of
from specloom.geometry.coordinates import Array, Coordinate
from specloom.kernels.cleaning.quality import LEFT_OUT, SATURATED
from specloom.models.passes import added
from specloom.models.predicting.model import FAR, Predicted, Predictor
from specloom.models.predicting.reading import Resampling, resampling_for
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.runtime.job import BlockFunction, Job
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import StoredArray, with_dimensions
from specloom.storage.files.location import Location
from specloom.storage.results.result import Group
from specloom.tasks.predict.output import read_predictor, validations

# About one spectrum in a hundred of the model's own kind lies just outside, so a warning takes more, or one far out.
_USUAL = 0.05


@dataclass(frozen=True)
class Applying:
    model: Predictor
    resampling: Resampling
    warnings: list[str]  # of its training

    def __call__(self, recorded: Array) -> Predicted:
        return self.model.apply(self.resampling(recorded))

    @property
    def coordinates(self) -> dict[str, Coordinate]:
        names = {"target": self.model.amounts, "label": self.model.classes}
        return {name: Coordinate(name, np.array(own)) for name, own in names.items() if own}


def applying(path: str, axis: Coordinate, name: str) -> Applying:
    saved, model = read_predictor(Location.of(path))
    return Applying(model, resampling_for(saved, axis, name), saved.warnings)


def check(plan: Plan) -> dict[str, Applying]:
    return {"model": applying(plan.recipe.predict.model or "", plan.cube.spectral, str(plan.cube.location))}


def create_arrays(group: Group, model: Predictor) -> dict[str, StoredArray]:
    kinds = {"distance": "f4", "outside": "?"} | ({"value": "f4", "value_std": "f4"} if model.amounts else {})
    if model.classes:
        group.write("classes", np.array(model.classes))
        kinds |= {"class": "i2", "probability": "f4"}
    return {name: group.create(name, dtype=kind) for name, kind in kinds.items()}


def write_block(arrays: dict[str, StoredArray], block: Block, found: Predicted) -> BlockResult:
    """Returns the sums for `outcome`."""
    for name, array in arrays.items():
        values = found.likeliest if name == "class" else getattr(found, name)
        array.write((*[slice(None)] * (values.ndim - 1), *block), values.T.reshape(*values.shape[1:], *shape_of(block)))
    inside, classes = found.usable & ~found.outside, found.probability.shape[1]
    return {
        "spectra": found.usable.sum(),
        "outside": found.outside.sum(),
        "far": np.sum(found.distance > FAR),
        "values": found.value[inside].sum(axis=0),
        "squares": (found.value[inside] ** 2).sum(axis=0),
        "counts": np.bincount(found.likeliest[inside], minlength=classes) if classes else np.zeros(0, int),
    }


@dataclass(frozen=True)
class _BlockPredictor:
    applying: Applying
    arrays: dict[str, StoredArray]
    found: Predicted | None = None

    def having_seen(self, recorded: Array) -> BlockFunction:
        return replace(self, found=self.applying(recorded))

    def __call__(self, block: Block, cleaned: CleanedBlock) -> BlockResult:
        found = self.found
        assert found is not None
        is_masked = (cleaned.quality == LEFT_OUT) | (cleaned.quality == SATURATED)
        for values in vars(found).values():
            values[is_masked] = np.nan
        return write_block(self.arrays, block, found) | {"masked": np.sum(cleaned.usable & ~found.usable)}


def per_block(job: Job) -> BlockFunction:
    own: Applying = job.plan.inputs["model"]
    group = job.group(with_dimensions(job.plan.geometry.coordinates, own.coordinates))
    return _BlockPredictor(own, create_arrays(group, own.model))


def run(job: Job) -> Outcome:
    return outcome(job.plan.inputs["model"], reduce(added, job.block_results()))


def outside_warnings(count: int, outside: int, farthest: float) -> list[str]:
    if not outside or (outside <= min(_USUAL * count + 2 * np.sqrt(_USUAL * count), count - 1) and farthest <= FAR):
        return []
    cause = "If this is another instrument, use `specloom transfer`" if outside > count / 2 else "See their distance"
    return [
        f"{outside:,} of {count:,} spectra are unlike those that the model was trained on. Their predictions are not "
        f"to be relied on, and stay out of any means. {cause}."
    ]


def outcome(own: Applying, sums: BlockResult) -> Outcome:
    count, outside = int(sums["spectra"]), int(sums["outside"])
    inside, errors = max(count - outside, 1), [target.error for target in own.model.targets if not target.classes]
    means = sums["values"] / inside
    spreads = np.sqrt(np.maximum(sums["squares"] / inside - means**2, 0))
    summary = {
        "spectra": count,
        "outside": outside,
        "amounts": [
            {"name": name, "error": error} | ({"mean": mean, "spread": spread} if count > outside else {"mean": None})
            for name, error, mean, spread in zip(own.model.amounts, errors, means, spreads)
        ],
        "classes": [
            {"name": name, "count": n, "share": n / inside} for name, n in zip(own.model.classes, sums["counts"])
        ],
        "model": validations(own.model),
    }
    warnings = [f"Of the model: {text}" for text in own.warnings if "Do not rely" in text or "transfer" in text]
    warnings += outside_warnings(count, outside, np.inf if sums["far"] else 0.0)
    if masked := int(sums.get("masked", 0)):
        warnings.append(
            f"{masked:,} spectra have no prediction, since they lack the model's channels or fail its steps."
        )
    return Outcome(summary, warnings)
