"""The settings for reading and preprocessing, on which every stage depends."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from specloom.declarations.settings import Names, Number, Positive, Settings, Switch, Whole, setting

NAME = "preprocessing"  # in a result's revisions
REVISION = 6  # raise it when cropping, masking, despiking or a baseline comes to give other numbers

STEP_KEYS = _, STEP_FILES = ("steps", "steps.files")  # the second stands for the contents of the files that they name


def _known_encoding(name: str) -> str:
    try:
        "x".encode(name)
    except LookupError:
        raise ValueError(name) from None
    return codecs.lookup(name).name


class Read(Settings):
    layout: Literal["auto", "rows", "columns", "long"] = setting(
        "auto", "auto, rows, columns or long", "How a table holds its spectra"
    )
    separator: Literal["auto", "comma", "semicolon", "tab", "space", "bar"] = setting(
        "auto", "auto, comma, semicolon, tab, space or bar", "What separates a table's cells"
    )
    decimal: Literal["auto", "point", "comma"] = setting("auto", "auto, point or comma", "A table's decimal mark")
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = setting(
        None, "an encoding, such as cp1251", "For text that is not Unicode or Windows-1252"
    )
    columns: Names = setting((), "names, such as y,x", "What a table's columns of coordinates are")
    dataset: str | None = setting(None, "a name", "Which entry, array or sheet of a file holds the spectra")
    axis: str | None = setting(None, "a name or a path", "The array, or another file, that holds the spectral axis")
    spectral_dimension: Whole | None = setting(None, "0 to 3", "Which dimension of an array is spectral")
    units: str | None = setting(None, "text, such as nm or 1/cm", "The units of the spectral axis")
    laser: Positive | None = setting(None, "a positive number", "The laser's wavelength in nm, if the file lacks it")
    raman_shift: Switch = setting(False, "true or false", "Convert an axis in nm to Raman shift")
    absorbance: Switch = setting(False, "true or false", "Convert transmittance or reflectance to absorbance")
    technique: Literal["auto", "infrared", "reflectance", "other"] = setting(
        "auto",
        "auto, infrared, reflectance or other",
        "Neither of the named ones is despiked. In place of the default 10 splines, they get 4 and none",
    )
    volume: Switch = setting(False, "true or false", "Read a folder of maps, or samples that fill a grid, as a stack")
    layers: Literal["auto", "z", "time"] = setting("auto", "auto, z or time", "What a stack's layers lie along")
    layer_step: Positive | None = setting(
        None, "a positive number", "Their spacing, in the map's units or in seconds, if the source lacks it"
    )
    white: str | None = setting(None, "a path", "Frames of a white standard, which give reflectance", path=True)
    dark: str | None = setting(None, "a path", "Frames with no light, which are subtracted", path=True)
    find_white: Switch = setting(True, "true or false", "Use the WHITEREF_ and DARKREF_ files beside an ENVI scan")
    white_reflectance: Positive = setting(1.0, "a number up to 1", "The standard's own reflectance", le=1)
    white_spectrum: str | None = setting(None, "a path", "The same for each wavelength, in its place", path=True)
    white_exposure: Positive | None = setting(
        None, "a positive number", "The white's exposure time over the scan's, if their headers do not give them"
    )
    white_dark: str | None = setting(None, "a path", "Dark frames at the white's exposure time", path=True)

    @property
    def converts(self) -> bool:
        """Whether even a cube store must be read as an instrument's file is."""
        of_layers = self.volume or self.layers != "auto" or self.layer_step
        return bool(
            self.raman_shift or self.axis or self.units or self.absorbance or self.white or self.dark or of_layers
        )


class Calibrate(Settings):
    file: str | None = setting(
        None, "a path", "Corrects the axis and the intensities, as `specloom calibrate` found them", path=True
    )


class Crop(Settings):
    range: tuple[Number, Number] | None = setting(
        None, "[low,high], such as [400,1800]", "The part of the spectral axis to keep, in its units"
    )
    exclude: tuple[tuple[Number, Number], ...] = setting(
        (), "[[low,high], ...]", "Parts of the axis to leave out, such as dead channels"
    )
    x: tuple[Number, Number] | None = setting(None, "[low,high]", "The columns of a map to keep, in its units")
    y: tuple[Number, Number] | None = setting(None, "[low,high]", "The rows of a map to keep, in its units")


class Mask(Settings):
    saturation: Number | None = setting(
        None, "a number", "The level at which the detector saturates; flat-topped spectra are masked in any case"
    )
    region: str | None = setting(
        None, "a path", "A picture or .npy array of the map's shape, whose zeros are left out", path=True
    )
    least_snr: Positive | None = setting(
        None, "a positive number", "Leave out spectra whose top is fewer noise deviations high. Noise alone gives 2"
    )


_DESPIKING = {"despike.enabled": (True,)}


def _under(*methods: str) -> dict[str, tuple[str, ...]]:
    return {"baseline.method": methods}


class Despike(Settings):
    enabled: Switch = setting(True, "true or false", "Remove cosmic rays")
    threshold: Number = setting(
        6.0, "a number from 3 up", "The least height of a spike, in noise deviations", needs=_DESPIKING, ge=3
    )
    width: Whole = setting(3, "1 to 10", "The widest spike at half height, in channels", needs=_DESPIKING, ge=1, le=10)


class Baseline(Settings):
    method: Literal["project", "mazet", "imodpoly", "arpls", "airpls", "asls", "none"] = setting(
        "project", "project, mazet, imodpoly, arpls, airpls, asls or none", "How the background is removed"
    )
    splines: Whole = setting(
        10, "4 to 40", "`project`: the number of smooth curves removed", needs=_under("project"), ge=4, le=40
    )
    order: Whole = setting(
        5,
        "0 to 15",
        "`mazet`, `imodpoly`: the degree of the polynomial",
        needs=_under("mazet", "imodpoly"),
        ge=0,
        le=15,
    )
    smoothness: Annotated[Positive, Field(le=1e12)] | None = setting(
        None,
        "a positive number up to 1e12",
        "`arpls` (1e5 if not set), `airpls`, `asls` (1e6): the weight lambda",
        needs=_under("arpls", "airpls", "asls"),
    )
    asymmetry: Number = setting(
        0.01,
        "a number between 0 and 1",
        "`asls`: the weight of points above the baseline",
        needs=_under("asls"),
        gt=0,
        lt=1,
    )
    save: Switch = setting(
        False, "true or false", "Also write the corrected cube, as `baseline/intensity`", affects_results=False
    )


SECTIONS: dict[str, type[Settings]] = {
    "read": Read,
    "calibration": Calibrate,
    "crop": Crop,
    "mask": Mask,
    "despike": Despike,
    "baseline": Baseline,
}
