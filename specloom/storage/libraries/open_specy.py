"""Open Specy's libraries, in the .rds files of R in which they are downloaded. Nothing in such a file is run.

A library is a list of `wavenumber`, `spectra` with an entry in each column, and `metadata` with one in each row.
A file holds one library, or one for each technique.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.storage.files.location import Location
from specloom.storage.formats import naming_file

_TECHNIQUES = {"ftir": "infrared", "raman": "Raman", "": ""}  # near-infrared entries are passed over


class Column(NamedTuple):
    name: str
    material_class: str
    technique: str
    axis: Array  # ascending
    values: Array


def read_open_specy(location: Location) -> Iterator[Column]:
    content = _content(location)
    parts = [content, *content.values()] if isinstance(content, dict) else []
    libraries = [part for part in parts if isinstance(part, dict) and {"wavenumber", "spectra", "metadata"} <= {*part}]
    if not libraries:
        raise InputError(f"{location} is no library of Open Specy's spectra. Give its nobaseline.rds")
    # Their derivatives have no sign, so they would pass for spectra, and give wrong names.
    if "derivative" in location.name.lower() or any(library.get("is_derivative") for library in libraries):
        raise InputError(f"{location} holds derivatives, and not spectra. Give Open Specy's nobaseline.rds")
    with naming_file(location):
        for library in libraries:
            yield from _columns(library)


def _content(location: Location) -> Any:
    import rdata  # it brings in pandas

    def with_order(library: dict[str, Any], attributes: Mapping[str, Any]) -> dict[str, Any]:
        orders = np.ravel(attributes.get("derivative_order", ()))
        return library | {"is_derivative": any(order in (1, 2, "1", "2") for order in orders.tolist())}

    # Tables stay dicts of columns, since a data frame of 50,000 columns is slow to make.
    kinds: dict[Any, Any] = {"OpenSpecy": with_order, "factor": rdata.conversion.DEFAULT_CLASS_MAP["factor"]}
    with naming_file(location), location.open() as file, warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(file.read(), extension=".rds")
        return rdata.conversion.convert(parsed, constructor_dict=kinds, default_encoding="utf-8")


def _columns(library: dict[str, Any]) -> Iterator[Column]:
    spectra, metadata = library["spectra"], library["metadata"]
    columns = list(spectra.values() if isinstance(spectra, dict) else np.asarray(spectra).T)
    order = np.argsort(library["wavenumber"], kind="stable")
    axis = np.asarray(library["wavenumber"], float)[order]

    def texts(heading: str) -> list[str]:
        return [str(cell) if isinstance(cell, str) else "" for cell in metadata.get(heading, [""] * len(columns))]

    described = map(texts, ("spectrum_identity", "sample_name", "material_class", "spectrum_type"))
    for values, identity, sample, material_class, kind in zip(columns, *described, strict=True):
        if (technique := _TECHNIQUES.get(kind.lower())) is not None:
            with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
                values = np.ma.filled(values.astype("f4"), np.nan)[order]
            yield Column(identity or sample, material_class, technique, axis, values)
