"""Exporting the names, and each substance's map."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from specloom.models.naming.statuses import TENTATIVE
from specloom.report.files import Export, map_files, series_table, table_file, tiff_name
from specloom.storage.arrays.groups import Record
from specloom.storage.export.exchange import write_tiff
from specloom.storage.results.result import Result
from specloom.tasks.fingerprint.candidates_report import ranked_matches
from specloom.tasks.fingerprint.substances import main_substances, substance_maps


def files(result: Result, record: Record) -> Iterator[Export]:
    summary, status = record["stages"]["fingerprint"], result.array("fingerprint/status")
    header = ["substance", "confident share", "tentative share", "nearest to unknown spectra"]
    yield table_file("substances", header, summary["substances"])
    if "counts" in summary:
        counts = [(name, sure + doubted, sure, doubted) for name, sure, doubted in summary["counts"]]
        yield table_file("counts", ["substance", "spectra", "confident", "tentative"], counts)
    if summary["watch"]:
        yield table_file(
            "watch", ["substance", "spectra with evidence of 5 or more", "highest evidence"], summary["watch"]
        )
        watched = [row[0] for row in summary["watch"]]
        yield from map_files(result, "fingerprint/watch_evidence", "evidence", watched, watched)
    if ranked := ranked_matches(result, record):
        rows = [(label, k + 1, *pair) for label, match in ranked for k, pair in enumerate(match["candidates"])]
        yield table_file("candidates", ["spectrum", "rank", "substance", "score"], rows)
    if not (geometry := result.geometry("fingerprint/status")).is_series:
        names = main_substances(summary, 24)
        maps = substance_maps(result, names)
        for k, name in enumerate([*names, "unknown"]):
            yield (tiff_name("substance", k, name),), partial(write_tiff, maps=maps, leading=(k,), geometry=geometry)
        return
    entries, meanings = np.append(result.read("fingerprint/names"), ""), status.header.attrs["flag_meanings"].split()

    has_flags, has_names = "foreign" in summary, "counts" in summary

    def further(part: slice) -> list[Any]:
        found = [result.array("fingerprint/foreign_bands").read(part)] if has_flags else []
        if has_names:
            best, certainty = (result.array(f"fingerprint/{name}").read(part) for name in ("best", "certainty"))
            found += [entries[np.where(status.read(part) <= TENTATIVE, best, -1)], certainty]
        return found

    def columns(part: slice) -> list[Any]:
        index, fraction, unexplained, alternative = (
            result.array(f"fingerprint/{name}").read(..., part)
            for name in ("index", "fraction", "unexplained", "alternative")
        )
        pairs = [
            column
            for found, share in zip(index, fraction)
            for column in (entries[found], np.where(found < 0, np.nan, share))
        ]
        return [np.array(meanings)[status.read(part)], unexplained, *pairs, entries[alternative], *further(part)]

    ranks = range(1, record["recipe"]["fingerprint"]["max_components"] + 1)
    labels = [
        "status",
        "unexplained",
        *(f"{word} {k}" for k in ranks for word in ("substance", "fraction")),
        "alternative",
        *["something unexplained"] * has_flags,
        *["named", "certainty"] * has_names,
    ]
    yield series_table(result, "fingerprint/status", "matches", labels, columns)
