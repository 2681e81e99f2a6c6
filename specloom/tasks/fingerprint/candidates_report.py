"""The best five candidates: of each component, and of each spectrum of a series or the clearest ones of a map."""

from collections.abc import Iterator

import numpy as np

from specloom.models.naming.statuses import NO_SIGNAL, STATUSES, TENTATIVE
from specloom.report.parts import Section
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.fingerprint.substances import name_array

_ROWS = 200


def ranked_matches(result: Result, record: Record) -> list[tuple[str, Record]]:
    """What each spectrum is called, and its match as `naming.describe` gives it."""
    summary = record["stages"]["fingerprint"]
    ranked = [(f"Component {k + 1}", match) for k, match in enumerate(summary.get("component_matches", ()))]
    if (result.location / "fingerprint/candidate").exists():
        return ranked + list(_of_series(result))
    if "example_matches" in summary:
        names = result.read("fingerprint/example_names")
        labels = ["The strongest unknown" if name == "unknown" else f"The clearest {name}" for name in names]
        ranked += zip(labels, summary["example_matches"])
    return ranked


def _of_series(result: Result) -> Iterator[tuple[str, Record]]:
    stored = ("names", "entry_names", "index", "status", "foreign_bands", "candidate", "candidate_score")
    names, own, index, status, foreign, entries, scores = (result.read(f"fingerprint/{name}") for name in stored)
    best = np.atleast_2d(result.read(f"fingerprint/{name_array(result)}"))[0]
    has_names = (result.location / "fingerprint/name").exists()
    labels = (
        result.read("fingerprint/name") if has_names else [f"Sample {n}" for n in result.read("fingerprint/sample")]
    )
    for k, label in enumerate(labels):
        if status[k] < NO_SIGNAL:
            found = dict.fromkeys(
                names[entry] for entry in (best[k], *index[:, k]) if entry >= 0 and status[k] <= TENTATIVE
            )
            ranked = [
                [names[entry] + f" ({own[entry]})" * (own[entry] != names[entry]), float(score)]
                for entry, score in zip(entries[:, k], scores[:, k])
                if entry >= 0
            ]
            match = {"name": " + ".join(found), "status": status[k], "has_foreign_bands": foreign[k]}
            yield str(label), match | {"candidates": ranked}


def candidate_sections(result: Result, record: Record) -> Iterator[Section]:
    ranked = ranked_matches(result, record)
    rows = [
        (
            label,
            match["name"].removesuffix("?") + ", and something unexplained" * bool(match["has_foreign_bands"]),
            STATUSES[match["status"]],
            *([f"{name} {score:.2f}" for name, score in match["candidates"]] + [""] * 5)[:5],
        )
        for label, match in ranked[:_ROWS]
    ]
    text = "A score says how alike the bands of the spectrum and of a substance are, from 0 to 1."
    text += f" These are the first {_ROWS}; the export has all." * (len(ranked) > _ROWS)
    if rows:
        yield Section("Candidates", text, rows=rows, header=("Spectrum", "Named", "Status", "1", "2", "3", "4", "5"))
