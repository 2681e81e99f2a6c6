"""Writing a simulated scene as a cube, and comparing a result with its truth."""

import string

import numpy as np

from specloom.geometry.coordinates import Coordinate, numbered
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import Scene, make_scene
from specloom.runtime.progress import Progress
from specloom.storage.arrays.groups import write_record
from specloom.storage.arrays.stored import Array, write_array, write_coordinates
from specloom.storage.cubes.writer import new_cube
from specloom.storage.export.exchange import write_csv
from specloom.storage.files.location import Location
from specloom.storage.results.result import Result

PIXEL_UM = 0.1


def write_scene(scene: Scene, location: Location, progress: Progress, overwrite: bool = False) -> None:
    """Write a simulated cube, with the answer in its group `truth`."""
    count, *shape = scene.concentrations.shape
    coordinates = {name: Coordinate(name, np.arange(size) * PIXEL_UM, "um") for name, size in zip("yx", shape)}
    coordinates["spectral"] = Coordinate("spectral", scene.axis, "1/cm")
    notes = {"metadata": {"simulated": True}, "dead_channels": []}
    with new_cube(location, coordinates, notes=notes, overwrite=overwrite) as (array, grid):
        progress.start("Simulating", len(grid))
        for block in grid:
            array.write(block, scene.measure(block))
            progress.advance()
        truth = location / "truth"
        write_record(truth, {})
        write_coordinates(truth, numbered(component=count))
        write_array(truth / "spectra", ("component", "spectral"), scene.mean_spectra)
        write_array(truth / "concentrations", ("component", "y", "x"), scene.concentrations)
        write_array(truth / "sharp", ("component", "y_fine", "x_fine"), scene.sharp)
        if scene.effects:
            step = scene.axis[1] - scene.axis[0]
            write_array(truth / "shift", ("component", "y", "x"), scene.effects.shift * step, units="1/cm")


def write_library(scene: Scene, location: Location) -> None:
    """The scene's substances among six others, as a table."""
    spectra = np.vstack(
        [scene.spectra, make_scene(shape=(8, 8), channels=len(scene.axis), components=6, seed=scene.seed + 1).spectra]
    )
    names = [f"Substance {letter}" for letter in string.ascii_uppercase[: len(spectra)]]
    write_csv(location, ["Raman shift (1/cm)", *names], np.c_[scene.axis, spectra.T].tolist())


def compare_with_truth(scene: Scene, result: Result) -> list[tuple[float, float, float, float]]:
    """For each true component found: its spectrum's error in degrees, and three correlations.

    They are of its map with the true one, and of its map before and after super-resolution with the sharp one.
    """

    def correlation(first: Array, second: Array) -> float:
        return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])

    maps, fine = result.read("unmix/concentrations"), result.read("superres/concentrations")
    return [
        (
            float(angle),
            correlation(maps[found], scene.concentrations[true]),
            correlation(maps[found].repeat(2, 0).repeat(2, 1), scene.sharp[true]),
            correlation(fine[found], scene.sharp[true]),
        )
        for true, found, angle in zip(*match_spectra(result.read("unmix/spectra"), scene.spectra))
    ]
