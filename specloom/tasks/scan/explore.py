"""What the report's explorer takes from the scan: where the spectra lie, and those that were kept."""

from specloom.report.layers import Exploration, KeptSpectra
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def exploration(result: Result, record: Record) -> Exploration:
    found = Exploration(places="scan/quality")
    if (result.location / "scan/kept_spectra").exists():  # not in the first release's results, nor in a live stream's
        spectra, numbers = (result.read(f"scan/kept_{part}") for part in ("spectra", "place"))
        found.kept = KeptSpectra(result.coordinate("scan/spectral"), spectra, numbers)
    return found
