"""The clusters in the report's explorer."""

from dataclasses import replace

import numpy as np

from specloom.report.layers import Curve, Exploration, Layer, layers_of
from specloom.report.parts import colour
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def cluster_names(record: Record) -> list[str]:
    return [f"Cluster {k + 1}" for k in range(len(record["stages"]["cluster"]["sizes"]))]


def label_layer(result: Result, record: Record) -> Layer:
    (labels,) = layers_of(result, "cluster/label", ["Clusters"])
    kinds = [(name, colour(k)) for k, name in enumerate(cluster_names(record))]
    return replace(labels, read=lambda *block: np.r_[np.nan, :255][labels.read(*block)], kinds=kinds, is_partition=True)


def exploration(result: Result, record: Record) -> Exploration:
    axis, spectra = result.coordinate("cluster/spectral"), np.nan_to_num(result.read("cluster/spectra"))
    curves = [Curve(name, axis, spectra[k], colour(k)) for k, name in enumerate(cluster_names(record))]
    return Exploration([label_layer(result, record), *layers_of(result, "cluster/plane", ["", ""])], spectra=curves)
