"""The restored maps in the report's explorer."""

from specloom.report.layers import Exploration, layers_of
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names


def exploration(result: Result, record: Record) -> Exploration:
    titles = [f"{name}, restored" for name in component_names(record)]
    return Exploration(layers_of(result, "superres/concentrations", titles, from_zero=True))
