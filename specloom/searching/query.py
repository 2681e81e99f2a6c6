"""Searching the index for a name or for spectra."""

import difflib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.runtime.progress import Progress
from specloom.searching.index import Index, current_index
from specloom.searching.lattice import Place, likeness
from specloom.storage.files.location import Location
from specloom.storage.libraries.library import Reference, as_absorbance, looks_like_a_spectrum, read_library
from specloom.storage.results.result import REPORT

_MOST_QUERIES = 200

Hit = tuple[str, str, float, float, str]  # result, component, score, area share and query


def search_results(root: Location, query: Any, least_score: float, progress: Progress) -> list[dict[str, Any]]:
    root.check_reachable()
    if not root.exists() or root.is_file():
        raise InputError(f"{root} is not a folder of results" if root.exists() else f"{root} does not exist")
    spectra, index = _spectra_of(query), current_index(root, progress)
    if not any(contents.source for contents in index.values()):
        raise InputError(f"found no finished results under {root}")
    hits = _by_spectra(index, spectra, least_score) if spectra else _by_name(index, query, progress)
    return [
        {
            "result": name or ".",
            "source": index[name].source,
            "component": component,
            "score": round(score, 4),
            "area_share": share,
            "report": f"{root}/{name}".rstrip("/") + f"/{REPORT}",
            "query": asked,
        }
        for name, component, score, share, asked in sorted(hits, key=lambda hit: (-hit[2], -hit[3], hit[0]))
    ]


def _spectra_of(query: Any) -> list[Reference]:
    """The query's spectra, or None if the query is a name."""
    if isinstance(query, str | os.PathLike):
        if isinstance(query, str) and not query.strip():
            raise InputError("the query is empty")
        is_path = not isinstance(query, str) or query.startswith("s3://") or looks_like_a_spectrum(query)
        if not (is_path or os.path.isfile(query)):  # noqa: PTH113 (never raises)
            return []
        spectra = [as_absorbance(entry) for entry in read_library(Location.of(query)).entries]
    else:
        try:
            axis, values = (np.asarray(part, float) for part in query)
            order = np.argsort(axis)
            rows = np.atleast_2d(values)[:, order] if values.shape[-1:] == axis.shape else None
        except (TypeError, ValueError, IndexError):
            rows = None
        if rows is None or len(axis) < 4 or not np.isfinite([axis, *rows]).all():
            raise InputError(
                "a query is a name, a file, or a pair of an axis and spectra, all finite and of one length"
            )
        spectra = [Reference(f"spectrum {k + 1}", axis[order], row) for k, row in enumerate(rows)]
    if len(spectra) > _MOST_QUERIES:
        raise InputError(f"the query holds {len(spectra):,} spectra; the limit is {_MOST_QUERIES}")
    return spectra


def _by_spectra(index: Index, spectra: list[Reference], least: float) -> Iterator[Hit]:
    """For each spectrum of the query, the most alike in each result."""
    listed = [(name, label) for name, contents in index.items() for label in contents.labels]
    rows, groups = np.vstack([contents.rows for contents in index.values()]), defaultdict(list)
    for k, (_, label) in enumerate(listed):
        groups[tuple(label[2:])].append(k)
    for spectrum in spectra:
        scores, axis = np.full(len(rows), np.nan), spectrum.axis.astype(float)
        for (units, *place), members in groups.items():
            if units == spectrum.units or not (units and spectrum.units):
                scores[members] = likeness(rows[members], Place(*place), axis, spectrum.values)
        if not np.nan_to_num(scores).any():
            raise InputError(
                f"no result has spectra that can be compared with {spectrum.name}, which runs from {axis[0]:g} to "
                f"{axis[-1]:g} {spectrum.units}".strip()
            )
        hits: dict[str, Hit] = {}
        for k in np.argsort(-scores)[: (scores >= least).sum()].tolist():
            name, (label, share, *_) = listed[k]
            hits.setdefault(name, (name, label, float(scores[k]), share, spectrum.name))
        yield from hits.values()


def _by_name(index: Index, query: str, progress: Progress) -> Iterator[Hit]:
    """Whole words, whatever their case: PE finds `pe film`, and not PET."""
    known = {row[0] for contents in index.values() for row in contents.names}
    words = re.compile(rf"(?<![^\W_]){re.escape(query.strip())}(?![^\W_])", re.IGNORECASE)
    if not (wanted := {name for name in known if words.search(name)}):
        near = ", ".join(difflib.get_close_matches(query, known, 5, 0.4))
        hint = f" Near it: {near}" if near else "" if known else " None was run with a library, so give a spectrum"
        progress.note(f"No result has the name {query!r}, and there is no such file.{hint}")
    for result, contents in index.items():
        for name in wanted & {row[0] for row in contents.names}:
            rows = [row for row in contents.names if row[0] == name]
            bearers = ", ".join(row[1] for row in rows if row[1] != "spectra")
            # A result lists its best measure of the area last: particles, or else named spectra, or else a component.
            yield result, f"{name} ({bearers})" if bearers else name, max(row[2] for row in rows), rows[-1][3], query
