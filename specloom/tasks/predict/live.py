"""A trained model on a live stream."""

from dataclasses import fields
from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.coordinates import Array, Coordinate, numbered
from specloom.models.predicting.model import Predicted
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.results.result import Result
from specloom.tasks.predict import STAGE
from specloom.tasks.predict.work import applying, create_arrays, outcome, write_block

_NAMES = [field.name for field in fields(Predicted)]


class LivePredictions:
    """They are kept until the stream ends, since only then is the length of their arrays known."""

    def __init__(self, path: str, axis: Coordinate, saved: BlockResult | None) -> None:
        self.order = np.argsort(axis.values, kind="stable")
        self.applying = applying(path, Coordinate("spectral", axis.values[self.order], axis.units), "the stream")
        self.parts = [Predicted(*(saved[f"predicted_{name}"] for name in _NAMES))] if saved else []

    def feed(self, spectra: Array) -> Predicted:
        self.parts.append(self.applying(spectra[:, self.order]))
        return self.parts[-1]

    def event(self, found: Predicted, row: int) -> dict[str, Any]:
        if not found.usable[row]:
            return {"predicted": None}
        model = self.applying.model
        said: dict[str, Any] = {"outside": bool(found.outside[row])}
        for key, values in {"predicted": found.value, "error": found.value_std}.items():
            said[key] = {name: float(f"{value:.6g}") for name, value in zip(model.amounts, values[row])}
        if model.classes:
            chances = found.probability[row]
            said |= {"class": model.classes[chances.argmax()], "probability": round(float(chances.max()), 4)}
        return said

    def save(self) -> BlockResult:
        self.parts = [Predicted.joined(self.parts)]
        return {f"predicted_{name}": values for name, values in vars(self.parts[0]).items()}

    def write(self, result: Result) -> Outcome:
        found = Predicted(*self.save().values())
        group = result.group(STAGE, numbered(sample=len(found.distance)) | self.applying.coordinates)
        sums = write_block(create_arrays(group, self.applying.model), (slice(0, len(found.distance)),), found)
        return outcome(self.applying, sums)
