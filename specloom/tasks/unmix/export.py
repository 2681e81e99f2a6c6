"""Exporting the components' spectra and maps."""

from collections.abc import Iterator

from specloom.report.files import Export, map_files, spectra_file, table_file
from specloom.report.names import component_names, component_substances
from specloom.storage.groups import Record
from specloom.storage.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    names, shares = component_names(record), record["stages"]["unmix"]["shares"]
    substances = component_substances(record)
    yield spectra_file("spectra", result, "unmix/spectra", names)
    yield table_file(
        "components", ["component", "name", "share of the signal"], zip(range(1, len(names) + 1), names, shares)
    )
    yield from map_files(result, "unmix/concentrations", "concentrations", names, substances)
    yield from map_files(result, "unmix/residual", "residual")
    for part in ("std", "low", "high") if "psrf" in record["stages"]["unmix"] else ():
        yield spectra_file(f"spectra-{part}", result, f"unmix/spectra_{part}", names)
        yield from map_files(result, f"unmix/concentrations_{part}", f"concentrations-{part}", names, substances)
