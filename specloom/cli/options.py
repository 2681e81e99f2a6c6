"""Options that several commands share, and the recipe that they add up to."""

import tomllib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from specloom.errors import InputError

if TYPE_CHECKING:
    from specloom.recipe import Recipe


def option(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


RecipeFile = Annotated[str | None, option("FILE.toml", "Settings; `specloom recipe` lists them all.", "--recipe")]
Settings = Annotated[list[str] | None, option("KEY=VALUE", "One setting; may be repeated.", "--set")]
Components = Annotated[str | None, option("N", "The number of substances. By default they are counted.")]
BaselineMethod = Annotated[
    str | None, option("METHOD", "project (splines, the default), mazet, imodpoly, arpls, airpls, asls or none.")
]
CropRange = Annotated[str | None, option("LOW,HIGH", "The part of the spectral axis to keep.")]
PsfWidth = Annotated[
    str | None, option("Y,X", "Sharpen the maps, given the width of the microscope's spot in their units.")
]
LibraryPath = Annotated[str | None, option("PATH", "Name what is there from these reference spectra.")]
Bands = Annotated[list[str] | None, option("NAME=LOW,HIGH", "Fit this band in every spectrum; may be repeated.")]
Particles = Annotated[bool, option(None, "Find, name and size the particles or grains of a map.", "--particles")]
Steps = Annotated[
    list[str] | None,
    option(
        "NAME[:KEY=VALUE,...]",
        "After the baseline: smooth, derivative, snv, normalise, emsc, mie or atmosphere; may be repeated.",
        "--step",
    ),
]
Clusters = Annotated[str | None, option("N|auto", "Sort the spectra into clusters by their shape.")]
Model = Annotated[str | None, option("MODEL", "Apply this model from `specloom train`.", "--model")]
Volume = Annotated[bool, option(None, "Read a folder of maps, or samples on a grid, as a stack.", "--volume")]
White = Annotated[str | None, option("FILE", "Frames of a white standard, to give reflectance.")]
Dark = Annotated[str | None, option("FILE", "Frames with no light, to subtract.")]
Dataset = Annotated[str | None, option("NAME", "Which entry, array or sheet of the file holds the spectra.")]
Workers = Annotated[int | None, option("N", "Start this many worker processes. By default all cores are used.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Join this Dask cluster.")]
NoPrefect = Annotated[
    bool,
    typer.Option(
        "--no-prefect/--prefect",
        envvar="SPECLOOM_NO_PREFECT",
        help="Start sooner, and keep no record of the run in Prefect. The numbers are the same.",
        show_default=False,
    ),
]
Overwrite = Annotated[bool, option(None, "Replace what Specloom wrote there before.", "--overwrite")]

_KEYS = {
    "components": "unmix.components",
    "baseline": "baseline.method",
    "crop": "crop.range",
    "psf_fwhm": "superres.fwhm",
    "library": "fingerprint.library",
    "band": "bands.windows",
    "particles": "particles.enabled",
    "steps": "steps",
    "clusters": "cluster.count",
    "model": "predict.model",
    "volume": "read.volume",
    "white": "read.white",
    "dark": "read.dark",
    "dataset": "read.dataset",
}


def parse_value(text: str) -> Any:
    """TOML if it is, a list if it is numbers with commas, and otherwise the text itself."""
    for candidate in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {candidate}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def parse_pair(text: str, flag: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.strip("[]() ").replace("x", ",").split(","))
    except ValueError:
        raise InputError(f"{flag} takes two numbers with a comma between them, not {text!r}") from None
    return first, second


def common_flags(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's `arguments` that stand for recipe keys, and were given."""
    return {key: value for name, key in _KEYS.items() if (value := arguments.get(name)) not in (None, False, [])}


def _value_of(key: str, text: str) -> Any:
    from specloom.declarations.settings import takes_text
    from specloom.recipe import settings

    field = dict(settings()).get(key)
    if field is None or not takes_text(field):
        return parse_value(text.lower())  # papers write arPLS, and Python False
    value = parse_value(text)
    is_list = isinstance(value, list) and isinstance(field.default, tuple | list)
    return value if isinstance(value, str) or is_list else text  # even if it looks like a number


def build_recipe(file: str | None, settings: list[str] | None, flags: dict[str, Any]) -> "Recipe":
    """Flags win over --set, and --set over the file."""
    from specloom.recipe import make_recipe
    from specloom.storage.files.location import Location
    from specloom.storage.files.recipe_file import read_recipe_file

    texts: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals or not value.strip():
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}")
        texts[key.strip()] = value.strip()
    texts |= {key: text for key, text in flags.items() if text is not None}
    values = {key: _value_of(key, text) if isinstance(text, str) else text for key, text in texts.items()}
    return make_recipe(read_recipe_file(Location.of(file)) if file else {}, values)


def load_prefect_ahead(context: typer.Context, is_wanted: bool) -> None:
    if is_wanted:
        from specloom.flows.prefect.server import server_loading_ahead

        context.with_resource(server_loading_ahead())
