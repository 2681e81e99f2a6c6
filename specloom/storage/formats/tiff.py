"""A TIFF with a band for each wavelength, as GDAL, Fiji, OME-TIFF writers and tifffile describe it."""

import logging
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from defusedxml import ElementTree

from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.files.text import largest_expansion
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, give
from specloom.storage.formats.common.band_names import axis_from_names
from specloom.storage.formats.common.labels import is_spectral, split_label, standard_units
from specloom.storage.formats.common.navigation import from_axes
from specloom.storage.formats.common.source_file import SourceFile

_FEWEST_BANDS = 5  # a picture has up to four colours


def _open(file: SourceFile) -> Any:
    import tifffile

    logging.getLogger("tifffile").disabled = True  # it logs what it cannot parse, which is refused here by name
    return file.keep(tifffile.TiffFile(file.stream, name=file.name))


def _band_names(tiff: Any) -> Iterator[tuple[list[Any], str]]:
    """Each list in the file that may give the wavelengths, with its units."""
    if gdal := tiff.pages.first.tags.valueof("GDAL_METADATA"):
        items = sorted(ElementTree.fromstring(gdal).iter("Item"), key=lambda item: int(item.get("sample", -1)))
        named: dict[str, list[str]] = {}
        for item in items:
            named.setdefault(item.get("name", "").lower().replace(" ", "_"), []).append(item.text or "")
        for texts in (named.get("wavelength", []), named.get("description", [])):
            listed = re.findall(r"[^\s,{}]+", texts[0]) if len(texts) == 1 else texts
            yield listed, named.get("wavelength_units", [""])[0]
    if tiff.is_ome:
        channels = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image[1]/{*}Pixels/{*}Channel")
        for channel in channels[:1]:
            units = channel.get("EmissionWavelengthUnit", "nm")
            yield [one.get("EmissionWavelength", "") for one in channels], units
        yield [channel.get("Name", "") for channel in channels], ""
    if tiff.is_imagej:
        yield list(tiff.imagej_metadata.get("Labels", ())), ""
    for described in (tiff.shaped_metadata or ())[:1]:
        units = next((text for key, text in described.items() if "unit" in key.lower() and isinstance(text, str)), "")
        for key, values in described.items():
            if isinstance(values, list) and is_spectral(key):
                yield values, split_label(key)[1] or units
    for tag in ("PageName", "ImageDescription"):
        yield [page.aspage().tags.valueof(tag, "") for page in tiff.pages], ""


def _bands(tiff: Any) -> tuple[int, Coordinate | None]:
    """Which dimension counts the bands, and their axis."""
    if not tiff.series:
        raise Unreadable("it is a TIFF without images")
    image = tiff.series[0]
    others = [k for k, name in enumerate(image.axes) if name not in "YX"]
    for names, units in _band_names(tiff) if others else ():
        for k in others:
            if axis := axis_from_names(names, image.shape[k], units):
                return k, axis
    if len(others) != 1 or image.shape[others[0]] < _FEWEST_BANDS:
        raise Unreadable(f"it is a TIFF picture of shape {image.shape}, without a band for each wavelength")
    return others[0], None


def has_wavelengths(file: SourceFile) -> bool:
    try:
        return _bands(_open(file))[1] is not None
    except Unreadable:
        return False


def _positions(tiff: Any) -> dict[str, tuple[float, str]]:
    """The size of a pixel, and its units. A plain resolution is left out, since it is usually a printer's."""
    if tiff.is_ome and (pixels := ElementTree.fromstring(tiff.ome_metadata).find("{*}Image/{*}Pixels")) is not None:
        sizes = {
            name: (pixels.get(f"PhysicalSize{name}"), pixels.get(f"PhysicalSize{name}Unit", "um")) for name in "XY"
        }
        return {name: (float(size), units) for name, (size, units) in sizes.items() if size}
    if tiff.is_imagej and (units := str(tiff.imagej_metadata.get("unit", "")).replace("\\u00B5", "u")):
        return {name: (1 / count, units) for name, count in zip("XY", tiff.pages.first.resolution) if count}
    return {}


def read(file: SourceFile) -> Acquisition:
    tiff = _open(file)
    (spectral, axis), image, size = _bands(tiff), tiff.series[0], file.stream.seek(0, 2)
    if axis is None and not file.options.axis:
        raise Unreadable(f"it is a stack of images without wavelengths. If they are bands, {give('axis', 'FILE')}")
    if image.nbytes > largest_expansion(size):
        raise Unreadable(f"it would unpack to over {largest_expansion(size):,} bytes")
    pages = [page for page in image.pages if page is not None]
    ends = [start + count for page in pages for start, count in zip(page.dataoffsets, page.databytecounts)]
    if len(pages) < len(image.pages) or max(ends, default=size + 1) > size:
        raise Unreadable("it is truncated: some of its bands lie beyond its end. Copy it again")
    try:
        values = image.asarray(out="memmap" if image.nbytes > 2**26 else None)
    except (ValueError, KeyError, ImportError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise Unreadable("its compression needs another package. Run `pip install imagecodecs`") from None
    if (ignore := tiff.pages.first.tags.valueof("GDAL_NODATA")) and (values == float(ignore)).any():
        values = np.where(values == float(ignore), np.float32("nan"), values)
    steps = _positions(tiff)
    axes: list[Coordinate | None] = [
        Coordinate(name.lower(), np.arange(count) * steps[name][0], standard_units(steps[name][1]))
        if name in steps
        else None
        for name, count in zip(image.axes, image.shape)
    ]
    axes[spectral] = axis
    return from_axes(values, axes, spectral, {"format": "TIFF"})


READER = Reader(
    name="TIFF",
    endings=(".tif", ".tiff"),
    reads="A band for each wavelength, named as GDAL, OME, Fiji or tifffile do, or by `--axis`. Not pictures",
    recognises=lambda file: file.start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    read=read,
)
