"""Commands that convert between other programs' files and Specloom's stores."""

from typing import Annotated

from specloom.cli import options as shared
from specloom.cli.inspecting import print_cube
from specloom.cli.options import argument, option
from specloom.cli.terminal import print_figures, short_path, watching
from specloom.errors import InputError


def ingest(
    source: Annotated[str, argument("SOURCE", "An instrument's file, a table, an array, or a folder of spectra.")],
    cube: Annotated[str, argument("CUBE", "The Zarr store to write.")],
    layout: Annotated[str | None, option("rows|columns|long", "How a table holds its spectra.")] = None,
    separator: Annotated[str | None, option("NAME", "comma, semicolon, tab, space or bar.")] = None,
    decimal: Annotated[str | None, option("point|comma", "The decimal mark.")] = None,
    encoding: Annotated[str | None, option("NAME", "The encoding of a text file, such as cp1251.")] = None,
    columns: Annotated[str | None, option("NAME,...", "Names for a table's coordinates, such as y,x.")] = None,
    dataset: shared.Dataset = None,
    axis: Annotated[str | None, option("NAME|FILE", "The array, or another file, with the spectral axis.")] = None,
    spectral_dimension: Annotated[str | None, option("N", "Which dimension is spectral, counted from 0.")] = None,
    units: Annotated[str | None, option("UNITS", "The units of the spectral axis, such as nm or 1/cm.")] = None,
    laser: Annotated[str | None, option("NM", "The laser's wavelength.")] = None,
    raman_shift: Annotated[bool, option(None, "Convert an axis in nm to Raman shift.", "--raman-shift")] = False,
    absorbance: Annotated[bool, option(None, "Convert transmittance to absorbance.", "--absorbance")] = False,
    white: shared.White = None,
    dark: shared.Dark = None,
    volume: shared.Volume = False,
    recipe: shared.RecipeFile = None,
    settings: shared.Settings = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Turn a file into a cube. The options are needed only when a message asks for them."""
    flags = {"layout": layout, "separator": separator, "decimal": decimal, "encoding": encoding, "columns": columns}
    flags |= {"dataset": dataset, "axis": axis, "spectral_dimension": spectral_dimension, "units": units}
    flags |= {
        "laser": laser,
        "white": white,
        "dark": dark,
        "volume": "true" if volume else None,
        "raman_shift": "true" if raman_shift else None,
        "absorbance": "true" if absorbance else None,
    }
    options = shared.build_recipe(recipe, settings, {f"read.{key}": text for key, text in flags.items()}).read

    from specloom.declarations.preprocessing import Read
    from specloom.storage.cubes import ingest as storage
    from specloom.storage.cubes.describe import describe
    from specloom.storage.cubes.writer import check_cube_destination
    from specloom.storage.files.location import Location

    origin, destination = Location.of(source), Location.of(cube)
    if origin.contains(destination) or destination.contains(origin):
        raise InputError(f"the cube {destination} would overlap its source {origin}. Choose another path")
    check_cube_destination(destination, overwrite)
    with watching() as progress:
        storage.ingest(origin, destination, options, overwrite, progress.reporter("Writing the cube"))
    print_cube(destination, describe(destination, Read()), brief=True)


def export(
    result: Annotated[str, argument("RESULT", "A finished result, or a cube.")],
    folder: Annotated[str, option("DIR", "The folder to write into.", "-o", "--output")],
    overwrite: shared.Overwrite = False,
) -> None:
    """Write spectra and tables as CSV, maps as TIFF and OME-Zarr, and cubes as ENVI."""
    from specloom.report import export as flow
    from specloom.storage.files.location import Location

    names = flow.export(Location.of(result), Location.of(folder), overwrite)
    print_figures([("Folder", short_path(Location.of(folder))), ("Files", ", ".join(names))])
