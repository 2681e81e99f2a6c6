"""Commands that make cubes and results."""

from typing import Annotated

import typer

from specloom.cli import options as shared
from specloom.cli.options import argument, option
from specloom.cli.terminal import print_figures, print_summary, short_path, watching
from specloom.errors import InputError


def demo(
    context: typer.Context,
    folder: Annotated[str, argument("[DIR]", "Where to leave the cube, a library, and the result.")] = "specloom-demo",
    no_prefect: shared.NoPrefect = False,
) -> None:
    """Simulate a fluorescent, spiky, blurred map, process it, and show how close that came."""
    shared.load_prefect_ahead(context, not no_prefect)

    from specloom.flows import run as flow
    from specloom.flows.simulation import PIXEL_UM, compare_with_truth, write_library, write_scene
    from specloom.kernels.simulation.scenes import make_scene
    from specloom.recipe import make_recipe
    from specloom.storage.cubes.source import open_source
    from specloom.storage.files.location import Location
    from specloom.storage.results.result import Result

    blur = 6.0
    scene, recipe = make_scene("grains", blur=blur), make_recipe({"superres.fwhm": round(blur * PIXEL_UM, 6)})
    cube, result = Location.of(folder) / "demo-cube.zarr", Location.of(folder) / "demo-result.zarr"
    with watching() as progress:
        write_scene(scene, cube, progress, overwrite=True)
        write_library(scene, Location.of(folder) / "demo-library.csv")
        options = flow.Options(prefect=not no_prefect, overwrite=True)
        record = flow.run(open_source(cube, recipe.read), result, recipe, options, progress)
    rows = compare_with_truth(scene, Result(result))
    print(f"\nFound {record['stages']['unmix']['components']} components; the truth has {len(scene.spectra)}.")
    print("Spectrum off by   Map correlation   With the sharp sample, before and after super-resolution")
    for angle, measured, before, after in rows:
        print(f"{angle:14.1f}°   {measured:15.4f}   {before:.3f} → {after:.3f}")
    print()
    print_summary(record, result)


def run(
    context: typer.Context,
    source: Annotated[str, argument("SOURCE", "A map or series: an instrument's file, a folder, or a Zarr store.")],
    result: Annotated[
        str, option("RESULT", "The folder to write: a Zarr store, with report.html in it.", "-o", "--output")
    ],
    recipe: shared.RecipeFile = None,
    settings: shared.Settings = None,
    components: shared.Components = None,
    baseline: shared.BaselineMethod = None,
    crop: shared.CropRange = None,
    psf_fwhm: shared.PsfWidth = None,
    library: shared.LibraryPath = None,
    band: shared.Bands = None,
    particles: shared.Particles = False,
    clusters: shared.Clusters = None,
    model: shared.Model = None,
    steps: shared.Steps = None,
    white: shared.White = None,
    dark: shared.Dark = None,
    volume: shared.Volume = False,
    dataset: shared.Dataset = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    no_prefect: shared.NoPrefect = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Write the spectra and maps of what is there, and a report. If interrupted, the same command resumes."""
    shared.load_prefect_ahead(context, not no_prefect)
    checked = shared.build_recipe(recipe, settings, shared.common_flags(locals()))

    from specloom.flows import run as flow
    from specloom.storage.cubes.source import source_in_hand
    from specloom.storage.files.location import Location

    options, location = flow.Options(workers, scheduler, not no_prefect, overwrite), Location.of(result)
    with watching() as progress, source_in_hand(source, checked.read) as opened:
        record = flow.run(opened, location, checked, options, progress)
    print_summary(record, location)


def simulate(
    scene: Annotated[str, argument("SCENE", "grains, particles, mixed (no pure pixel) or wires.")],
    cube: Annotated[str, argument("CUBE", "The Zarr store to write. Its group `truth` holds the answer.")],
    size: Annotated[str, typer.Option(metavar="Y,X", help="Pixels, 0.1 µm apart.")] = "96,128",
    channels: Annotated[int, typer.Option(min=32, max=8192, help="Spectral channels.")] = 800,
    components: Annotated[int, typer.Option(min=1, max=32, help="Substances.")] = 4,
    blur: Annotated[float, typer.Option(min=0, max=64, help="The PSF's width in pixels.")] = 4.0,
    snr: Annotated[float, typer.Option(min=-40, max=200, help="Signal to noise, in dB.")] = 20.0,
    clean: Annotated[bool, option(None, "Leave out fluorescence and cosmic rays.", "--clean")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Decides every random choice.")] = 0,
    overwrite: shared.Overwrite = False,
    effect: Annotated[
        list[str] | None, option("NAME", "drift, strain, width, fringes, glow, matrix, rare or shot; may be repeated.")
    ] = None,
) -> None:
    """Write a simulated map with known truth."""
    from specloom.flows.simulation import write_scene
    from specloom.kernels.simulation.effects import EFFECTS, with_effects
    from specloom.kernels.simulation.scenes import LAYOUTS, make_scene
    from specloom.storage.files.location import Location

    if scene not in LAYOUTS:
        raise InputError(f"there is no scene {scene!r}; choose {', '.join(LAYOUTS)}")
    effects = {name.strip() for names in effect or () for name in names.split(",")}
    if unknown := effects - set(EFFECTS):
        choices = "; ".join(f"{name} ({meaning})" for name, meaning in EFFECTS.items())
        raise InputError(f"there is no effect {min(unknown)!r}. Choose from: {choices}")
    rows, columns = shared.parse_pair(f"{size},{size}" if size.isdigit() else size, "--size")
    if not (8 <= rows <= 8192 and 8 <= columns <= 8192):
        raise InputError(f"--size takes 8 to 8192 pixels along each side, not {size}")
    dirt = {"fluorescence": 0.0, "spike_rate": 0.0} if clean else {}
    made = make_scene(scene, (int(rows), int(columns)), channels, components, blur, snr, seed=seed, **dirt)
    with watching() as progress:
        write_scene(with_effects(made, effects) if effects else made, Location.of(cube), progress, overwrite)
    print_figures(
        [("Cube", short_path(Location.of(cube))), ("Spectra", f"{rows:.0f} × {columns:.0f}, of {channels} channels")]
    )
