"""The predictions in the report's explorer."""

import numpy as np

from specloom.report.layers import Exploration, Layer, layers_of
from specloom.report.parts import colour
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result


def exploration(result: Result, record: Record) -> Exploration:
    summary = record["stages"]["predict"]
    amounts, classes = ([row["name"] for row in summary[kind]] for kind in ("amounts", "classes"))
    layers = [class_layer(result, classes)] if classes else []
    if amounts:
        layers += layers_of(result, "predict/value", [f"Predicted {name}" for name in amounts])
    if classes:
        layers += layers_of(result, "predict/probability", [f"{name}: probability" for name in classes], from_zero=True)
    layers += layers_of(result, "predict/distance", ["Distance from the training set"], "magma", True)
    return Exploration(layers, places="predict/distance")


def class_layer(result: Result, classes: list[str]) -> Layer:
    likeliest, outside = result.array("predict/class"), result.array("predict/outside")

    def read(*block: slice) -> Array:
        numbers = likeliest.read(*block)
        return np.where(numbers < 0, np.nan, np.where(outside.read(*block), 0, numbers + 1))

    kinds = [("unlike the training set", "#1c232d"), *((name, colour(k)) for k, name in enumerate(classes))]
    return Layer("predict/class", "Predicted class", likeliest.header.shape, read, kinds=kinds, is_partition=True)
