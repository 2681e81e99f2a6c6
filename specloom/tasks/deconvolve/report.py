"""What the report says of the sharpened spectra."""

from collections.abc import Iterator

import numpy as np

from specloom.report.charts import spectra_plot
from specloom.report.parts import Section
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names


def sections(result: Result, record: Record) -> Iterator[Section]:
    names, sharp = component_names(record), np.nan_to_num(result.read("deconvolve/spectra"))
    heights = np.maximum(sharp.max(axis=1, keepdims=True), 1e-300)
    measured = (result.read("unmix/spectral"), result.read("unmix/spectra") / heights)
    plots = [spectra_plot("Sharpened spectra", result.coordinate("deconvolve/spectral"), sharp, names, behind=measured)]
    text = (
        "Each spectrum with the instrument's line shape undone, over the measured one in grey. Areas are kept. "
        "Small ripples beside a strong band may come from the method."
    )
    yield Section("Spectral super-resolution", text, plots)
