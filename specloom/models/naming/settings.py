"""The settings of naming. A declaration imports this, so it loads nothing heavy."""

from typing import Literal

from specloom.declarations.settings import Names, NonNegative, Number, Settings, Switch, Whole, setting


class Fingerprint(Settings):
    library: str | None = setting(
        None, "a path", "Reference spectra: a table, a folder or a cube; turns the stage on", path=True
    )
    classes: str | None = setting(
        None, "a path", "A table of two columns, an entry's name and its class, such as PE", path=True
    )
    class_folders: Whole = setting(
        0, "0 up", "The depth of the library's folders that are classes: 1 for PE/film.txt; 0 for none", ge=0
    )
    adapt: Switch = setting(
        True, "true or false", "Allow for the library's other response, resolution and stretch, and not only a shift"
    )
    max_components: Whole = setting(5, "1 to 16", "The most entries in one spectrum", ge=1, le=16)
    refine: Switch = setting(True, "true or false", "Test each entry for a better one; false is the published form")
    watch: Names = setting((), "names in the library", "Substances that are measured in every spectrum, however weak")
    max_shift: Literal["auto"] | NonNegative = setting(
        "auto", "auto, or a number from 0 up", "The largest calibration shift to allow for, in the axis's units"
    )
    confident_misfit: Number = setting(
        0.1,
        "a number between 0 and 1",
        "A fit that leaves no more than this unexplained is confident; others are judged band by band",
        ge=0,
        le=1,
    )
    unknown_misfit: Number = setting(
        0.5,
        "a number between 0 and 1",
        "A spectrum is unknown if more than this is unexplained, unless an entry's bands are clearly there",
        ge=0,
        le=1,
    )
