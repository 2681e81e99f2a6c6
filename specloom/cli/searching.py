"""The command that searches an archive's results."""

import json
from typing import Annotated

from specloom.cli.options import argument, option
from specloom.cli.terminal import printable, short_path, watching
from specloom.report.wording import percent

_SHOWN = 50


def search(
    results: Annotated[str, argument("RESULTS", "A folder with results at any depth.")],
    query: Annotated[str, argument("QUERY", "A file of spectra, or a substance's name.")],
    least_score: Annotated[float, option("SCORE", "Leave out weaker likenesses (0.7 if not given).")] = 0.7,
    as_json: Annotated[bool, option(None, "Print every hit, as JSON.", "--json")] = False,
) -> None:
    """Find where a spectrum or a substance was seen, from the results alone."""
    from specloom.searching.query import search_results
    from specloom.storage.files.location import Location

    with watching() as progress:
        hits = search_results(Location.of(results), query, least_score, progress)
    if as_json or not hits:
        print(json.dumps(hits, indent=1) if as_json else "Nothing was found.")
        return
    several = len({hit["query"] for hit in hits}) > 1
    rows = [["Query"] * several + ["Score", "Area", "Acquisition", "Component", "Report"]]
    for hit in hits[:_SHOWN]:
        found = [hit["source"].rpartition("/")[2], hit["component"], short_path(hit["report"])]
        rows.append([hit["query"]] * several + [f"{hit['score']:.2f}", percent(hit["area_share"]), *found])
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print(printable("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip()))
    if len(hits) > _SHOWN:
        print(f"and {len(hits) - _SHOWN:,} more, which --json lists")
