"""The few figures that sum up a run, for the top of the report and the end of a command."""

from specloom.geometry.geometry import Geometry
from specloom.report.stages import stages_of
from specloom.storage.arrays.groups import Record


def headline(record: Record) -> list[tuple[str, str]]:
    sizes = record["source"]["sizes"]
    shape, channels = Geometry.of_sizes(sizes).shape, sizes["spectral"]
    figures = [("Spectra", f"{' × '.join(f'{size:,}' for size in shape)}, of {channels:,} channels")]
    if (geometry := Geometry.of_sizes(sizes)).is_stack:
        figures.append(
            ("Layers", f"{shape[0]:,}, in {'depth' if geometry.is_volume else 'time'}. Still pictures show their mean")
        )
    return figures + [figure for _, stage in stages_of(record) if stage for figure in stage.headline(record)]
