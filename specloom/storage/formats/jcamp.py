"""JCAMP-DX: single spectra, linked blocks, and the pages of NTUPLES."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition, Spectrum, Unreadable, per_sample
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import axis_units, standard_units
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.jcamp_numbers import decode, ordinates

Labels = dict[str, list[str]]
_TABLES = ("XYDATA", "XYPOINTS")
_LISTS = ("SYMBOL", "VARNAME", "VARDIM", "UNITS", "FIRST", "LAST", "FACTOR")  # with an item for each variable


def read(lines: Iterator[str]) -> Acquisition:
    metadata: dict[str, Any] = {}
    pages: list[tuple[float, str]] = []
    unread = set()

    def spectra() -> Iterator[Spectrum]:
        for labels in _blocks(lines):
            if "DATATABLE" in labels:
                labels = _page_as_block(labels, pages)
            unread.update({"PEAKTABLE", "PEAKASSIGNMENTS"} & set(labels))
            if set(_TABLES) & set(labels):
                if not metadata:
                    metadata.update({key.lower(): " ".join(text) for key, text in labels.items() if len(text) < 4})
                elif labels.get("YUNITS", [""])[0].lower() != metadata.get("yunits", "").lower():
                    raise Unreadable(f"its spectra are in {metadata.get('yunits')} and in other units. Save them apart")
                yield _spectrum(labels)
        if unread and not metadata:
            raise Unreadable("it holds a JCAMP-DX peak table, and no whole spectrum")

    found = series_of(spectra())
    if len({place for place, _ in pages}) == found.sizes["sample"] > 1 and np.isfinite([p for p, _ in pages]).all():
        name = "time" if pages[0][1] in ("s", "MINUTES") else "coordinate"
        found.coordinates[name] = per_sample([place for place, _ in pages], pages[0][1])
    named = {"substance": metadata["title"]} if "title" in metadata else {}
    signal = signal_of(metadata.get("yunits", ""), "INFRARED" in metadata.get("datatype", "").upper())
    return replace(found, metadata={"format": "JCAMP-DX"} | metadata | named | signal | found.metadata)


def _label(text: str) -> str:
    return re.sub(r"[ \t\-/_]", "", text).upper()


def _blocks(lines: Iterator[str]) -> Iterator[Labels]:
    """Each block, and each page, with the labels of what encloses it."""
    nested: list[Labels] = []
    page: Labels = {}
    current: list[str] = []

    def enclosing() -> Labels:
        return {key: text for block in nested for key, text in block.items()}

    for line in lines:
        line = line.partition("$$")[0].strip()
        if not line.startswith("##"):
            current += [line] * bool(line)
            continue
        text, _, value = line[2:].partition("=")
        label, current = _label(text), [value.strip()]
        if page and label in ("PAGE", "ENDNTUPLES", "END"):
            yield enclosing() | page
            page = {}
        if label == "END" and nested:
            if "NTUPLES" not in nested[-1]:
                yield enclosing()
            nested.pop()
        elif label == "PAGE" or page:
            page[label] = current
        elif label != "END":
            if not nested or (label == "TITLE" and label in nested[-1]):
                if nested and set(_TABLES) & set(nested[-1]):
                    raise Unreadable(f"its block {nested[-1][label][0]!r} does not close with ##END=")
                nested.append({})
            nested[-1][label] = current
        if len(nested) > 16:
            raise Unreadable("its blocks are nested without end")
    if nested:
        raise Unreadable("it is truncated: it does not close with ##END=. Copy it again")


def _page_as_block(labels: Labels, pages: list[tuple[float, str]]) -> Labels:
    """The labels that a page of NTUPLES would have as a plain block. Its place is added to `pages`."""
    lists = {key: [item.strip() for item in " ".join(labels.get(key, [])).split(",")] for key in _LISTS}
    variables = {
        symbol.upper(): {key: items[k] for key, items in lists.items() if k < len(items) and items[k]}
        for k, symbol in enumerate(lists["SYMBOL"])
    }
    form, *rows = labels["DATATABLE"]
    shape, _, kind = form.upper().replace(" ", "").partition(",")
    symbols = re.fullmatch(r"\((\w+)\+\+\((\w+)\.\.\2\)\)|\((\w)(\w)\.\.\3\4\)", shape)
    if "PEAK" in kind:
        return {"PEAKTABLE": rows}
    if not symbols or not {symbol for symbol in symbols.groups() if symbol} <= set(variables):
        raise Unreadable(f"its NTUPLES have a table of the form {form!r}, which Specloom does not read")
    x, y = (variables[symbol] for symbol in symbols.groups() if symbol)
    if symbols[2] == "I" and "R" in variables:  # the imaginary part is no spectrum of its own
        return {}
    symbol, _, place = labels["PAGE"][0].partition("=")
    number = re.fullmatch(r"\s*[-+]?\d+\.?\d*([eE][-+]?\d+)?\s*", place, re.ASCII)
    units = standard_units(variables.get(symbol.strip().upper(), {}).get("UNITS", ""))
    pages.append((float(place) if number else np.nan, units))
    plain = {"FIRSTX": x.get("FIRST"), "LASTX": x.get("LAST"), "XFACTOR": x.get("FACTOR"), "XUNITS": x.get("UNITS")}
    plain |= {"YFACTOR": y.get("FACTOR"), "YUNITS": y.get("UNITS"), "NPOINTS": x.get("VARDIM") if symbols[1] else None}
    title = labels.get("TITLE", [""])[0]
    kept = {key: text for key, text in labels.items() if key not in (*_LISTS, "DATATABLE")}
    return {key: [text] for key, text in plain.items() if text} | kept | {"XYDATA": [shape, *rows], "TITLE": [title]}


def _spectrum(labels: dict[str, list[str]]) -> Spectrum:
    def number(label: str, default: float | None = None) -> float:
        try:
            return default if label not in labels and default is not None else float(labels[label][0].replace(",", "."))
        except (KeyError, ValueError):
            raise Unreadable(f"##{label} is missing, or is not a number") from None

    form, *rows = labels.get("XYDATA") or labels["XYPOINTS"]
    if "++" in form:
        values = np.array(ordinates(rows, number("NPOINTS", -1)))
        axis = np.linspace(number("FIRSTX"), number("LASTX"), len(values))
    else:
        pairs = [value for row in rows for value in decode(row)[0]]
        axis, values = np.array(pairs[:-1:2]) * number("XFACTOR", 1), np.array(pairs[1::2])
    if len(values) != number("NPOINTS", len(values)):
        raise Unreadable(f"it holds {len(values)} points, and ##NPOINTS says {number('NPOINTS'):.0f}")
    units = axis_units(labels.get("XUNITS", [""])[0])
    return Spectrum(labels.get("TITLE", [""])[0], axis, values * number("YFACTOR", 1), units)


def _recognises(file: SourceFile) -> bool:
    """By the version, which any number of remarks may precede, or by a table. RRUFF's text has such labels too."""
    labels = (
        _label(line.strip()[2:].partition("=")[0])
        for line in itertools.islice(file.lines(), 500)
        if line.lstrip().startswith("##")
    )
    return any(label.startswith("JCAMP") or label in (*_TABLES, "NTUPLES") for label in labels)


READER = Reader(
    name="JCAMP-DX",
    endings=(".jdx", ".dx", ".jcm"),
    reads="`XYDATA`, plain or compressed, `XYPOINTS`, `NTUPLES` and linked blocks. Not peak tables",
    revision=2,
    recognises=_recognises,
    read=lambda file: read(file.lines()),
)
