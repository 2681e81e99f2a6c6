"""Horiba LabSpec XML: a tree of settings and axes, then a matrix with a spectrum in each row."""

import math
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, per_sample, spectral_axis
from specloom.storage.formats.common.labels import coordinate_name, standard_units
from specloom.storage.formats.common.raw import Spool
from specloom.storage.formats.common.source_file import SourceFile

# Elements are known by these numbers, not by names.
_AXES, _VALUES, _KIND, _UNITS = "0x7B697861", "0x7D6CD4DB", "0x6D707974", "0x7C696E75"
_NAME, _SHOWN, _EXACT, _TITLE = "0x6D6D616E", "0x7D6C61DB", "0x8736F70", "0x6C7469D9"


def read(file: IO[bytes]) -> Acquisition:
    tree, spool = None, None
    try:
        for _, element in iterparse(file):
            if element.tag == "LSX_Tree":
                tree = element
            elif element.tag == "LSX_Row":
                row = _numbers(element.text)
                spool = spool or Spool(max(len(row), 1))
                if len(row) != spool.width:
                    raise Unreadable(f"row {spool.count} of its matrix has {len(row)} values, not {spool.width}")
                spool.add(row)
                element.clear()
    except (ParseError, DefusedXmlException, LookupError) as error:
        raise Unreadable(f"it is truncated, or is not plain XML ({error})") from None
    axes = [] if tree is None else [_fields(axis) for axis in tree.iterfind(f".//*[@ID='{_AXES}']/*")][1:]
    if tree is None or spool is None or not axes:
        raise Unreadable("it is XML, but not a LabSpec spectrum")
    coordinates = spectral_axis(_numbers(axes[0].get(_VALUES)), standard_units(axes[0].get(_UNITS, "")))
    return Acquisition(
        spool.array(), ("sample", "spectral"), coordinates | _positions(axes[1:], spool.count), _settings(tree)
    )


def _fields(element: Element) -> dict[str, str]:
    return {child.get("ID", ""): (child.text or "").strip() for child in element}


def _numbers(text: str | None) -> Any:
    try:
        return np.array((text or "").replace(",", ".").split(), float)
    except ValueError:
        raise Unreadable("its matrix or an axis holds something that is not a number") from None


def _positions(axes: list[dict[str, str]], count: int) -> dict[str, Coordinate]:
    """The coordinates of each spectrum. The first axis changes fastest."""
    steps = [_numbers(axis.get(_VALUES)) for axis in axes]
    if math.prod(map(len, steps)) != count:
        raise Unreadable(f"its axes call for {math.prod(map(len, steps))} spectra, and it holds {count}")
    grids = np.meshgrid(*steps[::-1], indexing="ij")[::-1]
    return {
        coordinate_name(axis.get(_KIND, "")) or "coordinate": per_sample(
            grid.ravel(), standard_units(axis.get(_UNITS, ""))
        )
        for axis, grid in zip(axes, grids)
    }


def _settings(tree: Element) -> dict[str, Any]:
    settings = {"format": "LabSpec XML", "title": _fields(tree).get(_TITLE, "")}
    for fields in map(_fields, tree.iter()):
        if _NAME in fields and _SHOWN in fields:
            exact = fields[_NAME].startswith("Laser (") and _EXACT in fields
            settings.setdefault(fields[_NAME], fields[_EXACT if exact else _SHOWN])
    return settings


def _recognises(file: SourceFile) -> bool:
    return file.start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n").startswith((b"<?xml", b"<LSX"))


READER = Reader(
    name="Horiba LabSpec XML",
    endings=(".xml",),
    reads="Spectra, lines and maps, turned ones too",
    revision=2,
    recognises=_recognises,
    read=lambda file: read(file.stream),
)
