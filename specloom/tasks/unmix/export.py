"""Exporting the components' spectra and maps."""

from collections.abc import Iterator

from specloom.report.files import Export, map_files, spectra_file, table_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names, component_substances, variant_names


def files(result: Result, record: Record) -> Iterator[Export]:
    summary, names, substances = record["stages"]["unmix"], component_names(record), component_substances(record)
    yield spectra_file("spectra", result, "unmix/spectra", names)
    yield table_file(
        "components",
        ["component", "name", "share of the signal"],
        zip(range(1, len(names) + 1), names, summary["shares"]),
    )
    yield from map_files(result, "unmix/concentrations", "concentrations", names, substances)
    yield from map_files(result, "unmix/residual", "residual")
    if variants := variant_names(record):
        yield spectra_file("variant-spectra", result, "unmix/variant_spectra", variants)
        yield from map_files(result, "unmix/variant_concentrations", "variant-concentrations", variants)
    if "shift_spread" in summary:
        yield from map_files(result, "unmix/shift", "shift", names, substances)
    if "drift" in summary:
        yield from map_files(result, "unmix/axis_drift", "axis-drift")
    if "gain" in summary:
        yield spectra_file("detector-gain", result, "unmix/detector_gain", ["gain"])
    if "artefacts" in summary:
        labels = [f"Artefact {k + 1}" for k in range(summary["artefacts"])]
        yield spectra_file("artefacts", result, "unmix/artefacts", labels)
    for part in ("std", "low", "high") if "psrf" in summary else ():
        yield spectra_file(f"spectra-{part}", result, f"unmix/spectra_{part}", names)
        yield from map_files(result, f"unmix/concentrations_{part}", f"concentrations-{part}", names, substances)
