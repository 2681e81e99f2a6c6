"""A few spectra before and after the steps."""

from collections.abc import Iterator

import numpy as np

from specloom.geometry.geometry import place_words
from specloom.report.charts import overlaid_plot
from specloom.report.parts import Section
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def sections(result: Result, record: Record) -> Iterator[Section]:
    axis, shape = result.coordinate("steps/spectral"), result.array("scan/quality").header.shape
    places = np.transpose(np.unravel_index(result.read("steps/place"), shape))
    names = [place_words(place.tolist()).capitalize() for place in places]
    plots = [
        overlaid_plot(title, axis, result.read(f"steps/{name}"), names)
        for name, title in {"before": "As recorded", "after": "After the steps"}.items()
    ]
    yield Section(
        "Steps", "A bright, a typical and a faint spectrum, before and after the baseline and the steps.", plots
    )
