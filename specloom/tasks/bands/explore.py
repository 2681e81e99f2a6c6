"""The bands in the report's explorer."""

from specloom.report.layers import Exploration, layers_of
from specloom.report.parts import colour
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.bands.report import palette_of

_WORDS = {"position": "position", "fwhm": "FWHM", "height": "height", "area": "area", "lorentzian": ""}


def exploration(result: Result, record: Record) -> Exploration:
    summary, found = record["stages"]["bands"], Exploration()
    for key, word in _WORDS.items():
        titles = [f"{band['name']}: {word}" * (key in band) for band in summary["bands"]]
        found.layers += layers_of(result, f"bands/{key}", titles, palette_of(key), key in ("height", "area"))
    if summary["ratios"]:
        found.layers += layers_of(result, "bands/ratio", [ratio["name"] for ratio in summary["ratios"]])
    for k, band in enumerate(summary["bands"]):
        if "fwhm" in band:
            parameters = {key: f"bands/{key}/{k}" for key in ("position", "fwhm", "height", "lorentzian")}
            found.lines.append({"name": f"Band {band['name']}", "colour": colour(k)} | parameters)
    return found
