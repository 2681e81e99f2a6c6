"""The particles in the report's explorer."""

from dataclasses import replace

import numpy as np

from specloom.report.layers import Exploration, layers_of
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.particles.report import OTHERS, shades_of


def exploration(result: Result, record: Record) -> Exploration:
    if not record["stages"]["particles"]["substances"]:
        return Exploration()
    shades, (labels,) = shades_of(record), layers_of(result, "particles/label", ["Particles"])
    numbers = {name: k + 1 for k, name in enumerate(shades)}
    kind_of = np.array([0, *(numbers.get(name, len(shades) + 1) for name in result.read("particles/substance"))])
    kinds = [("none", "#f2f4f7"), *shades.items(), ("other or unknown", OTHERS)][: kind_of.max() + 1]
    return Exploration([replace(labels, kinds=kinds, kind_of=kind_of)])
