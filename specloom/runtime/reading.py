"""How a cube is read under a recipe: its chain of preprocessing, and its blocks."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from specloom.calibration.correction import Calibration, read_calibration
from specloom.errors import InputError, PartlyCovered
from specloom.geometry.blocks import cube_grid
from specloom.geometry.coordinates import Array
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.preprocessing.laser import Span
from specloom.preprocessing.listing import with_steps
from specloom.preprocessing.masking import Masking
from specloom.preprocessing.planning import plan_chain
from specloom.preprocessing.region import Within
from specloom.recipe import Recipe
from specloom.runtime.regions import cropped_part, read_region
from specloom.storage.cubes.cube import Cube
from specloom.storage.files.location import Location
from specloom.storage.libraries.library import as_absorbance, read_library

_MEAN_BLOCKS = 16  # spread over a cube, whose mean stands for that of all


@dataclass(frozen=True)
class Reading:
    """Two views of one cube, in the same blocks. They differ only for spectra with long gaps or different windows."""

    cube: Cube
    whole: CleanedCube  # for work that needs whole spectra
    partial: CleanedCube  # for work on whichever channels each spectrum has
    is_cut: bool  # whether whole spectra have only the part of the axis that different windows share
    calibration: Calibration | None
    warnings: list[str]
    laser: Span | None = None  # what whole spectra leave out around the laser's line


def plan_reading(cube: Cube, recipe: Recipe, needs_whole: bool = True, laser: Span | None = None) -> Reading:
    """Unless it `needs_whole` spectra, they may have no part of the axis in common."""
    part = cropped_part(cube, recipe.crop)
    inside, cube = read_region(recipe.mask.region, cube, part) if recipe.mask.region else None, cube.cropped(part)
    axis, name, dead = cube.spectral.values, str(cube.location), cube.find_dead_channels()
    calibration, ceiling = _calibration_of(recipe), cube.ceiling if math.isfinite(cube.ceiling) else None
    chain = plan_chain(axis, recipe, name, calibration, dead, ceiling)
    warnings = [*cube.warnings, *(_check_calibration(cube, calibration) if calibration else ())]
    if dead:
        warnings.append(f"{len(dead)} channels hold no value in any spectrum, and were left out.")
    source = cube if inside is None else Within(cube, inside)
    whole = CleanedCube(name, source, chain, cube_grid(cube.geometry.shape, len(chain.axis), cube.chunks))

    low, high = (None if recipe.crop.range else cube.metadata.get("shared_range")) or (-np.inf, np.inf)
    is_shared = (axis >= low) & (axis <= high)
    shared = is_shared[chain.channels]
    is_clear = (axis < laser[0]) | (axis >= laser[1]) if laser else np.ones(len(axis), bool)
    heeded = is_clear[chain.channels] if laser else None
    partial = replace(whole, chain=_taking_gaps(chain, shared if 2 <= shared.sum() < len(shared) else None, heeded))
    needs_whole |= bool(recipe.steps)  # a step's outcome depends on which channels it is given
    if needs_whole and not (is_shared & is_clear).all():
        if is_shared.sum() < 2:
            raise InputError(f"the spectra of {name} share no part of the axis. Choose one with --crop")
        left_out = (*dead, *np.flatnonzero(~(is_shared & is_clear)))
        whole = replace(whole, chain=plan_chain(axis, recipe, name, calibration, left_out, ceiling))
    if recipe.steps:
        read, mean = functools.partial(_spectra_in, cube.spectral.units), functools.partial(mean_under, whole)
        partial = whole = replace(whole, chain=with_steps(whole.chain, recipe.steps, read, mean))
    return Reading(cube, whole, partial, not is_shared.all(), calibration, warnings, laser if needs_whole else None)


def chain_for_axis(axis: Array, recipe: Recipe, name: str) -> Chain:
    """For spectra that come one by one, on an ascending axis."""
    if recipe.mask.region or recipe.crop.x or recipe.crop.y or recipe.read.white or recipe.read.dark:
        raise InputError(f"{name} takes no region, no crop in x or y, and no white or dark frames")
    chain = plan_chain(axis, recipe, name, _calibration_of(recipe))
    return with_steps(chain, recipe.steps, functools.partial(_spectra_in, ""), None)


def mean_under(cube: CleanedCube, chain: Chain) -> Array:
    """The mean cleaned spectrum: of all blocks, or of some that are spread over a large cube."""
    total, count, blocks = np.zeros(len(chain.axis)), 0, len(cube.grid)
    spread = np.unique((np.arange(_MEAN_BLOCKS) + 0.5) * blocks // _MEAN_BLOCKS).astype(int).tolist()
    for place, index in enumerate([*spread, *sorted(set(range(blocks)) - set(spread))]):
        if count and place >= len(spread):
            break
        cleaned = replace(cube, chain=chain).clean(cube.grid[index])
        total, count = total + cleaned.spectra.sum(axis=0, dtype=float), count + int(cleaned.usable.sum())
    if not count:
        raise cube.nothing_usable(np.zeros(len(total)))
    return total / count


def _spectra_in(units: str, key: str, path: str, axis: Array) -> Array:
    library = read_library(Location.of(path))
    if units and library.units not in ("", units):
        raise InputError(f"{key} has its axis in {library.units}, and the data in {units}")
    entries = [as_absorbance(entry) for entry in library.entries]
    low, high = max(entry.axis[0] for entry in entries), min(entry.axis[-1] for entry in entries)
    if axis[0] < low - (slack := 2 * np.median(np.diff(entries[0].axis))) or axis[-1] > high + slack:
        raise PartlyCovered(f"{key} covers only part of the axis. Give --crop {low:g},{high:g}", float(low))
    return np.array([np.interp(axis, entry.axis, entry.values) for entry in entries])


def _calibration_of(recipe: Recipe) -> Calibration | None:
    return read_calibration(recipe.calibration.file) if recipe.calibration.file else None


def _taking_gaps(chain: Chain, shared: Array | None, heeded: Array | None) -> Chain:
    steps = (
        replace(step, takes_gaps=True, shared=shared, heeded=heeded) if isinstance(step, Masking) else step
        for step in chain.steps
    )
    return replace(chain, steps=tuple(steps))


def _check_calibration(cube: Cube, calibration: Calibration) -> list[str]:
    """Check that it is meant for such data, and return its doubts."""
    units, laser = cube.spectral.units, cube.metadata.get("laser_nm")
    if units and calibration.units not in ("", units):
        raise InputError(f"calibration.file is for an axis in {calibration.units}, and {cube.location} is in {units}")
    if laser and calibration.laser_nm and abs(laser - calibration.laser_nm) > 2:
        raise InputError(
            f"calibration.file is for a laser at {calibration.laser_nm:g} nm, and the data's is at {laser:g}"
        )
    warnings = [f"Of the calibration: {warning}" for warning in calibration.warnings]
    factors = calibration.factors_at(calibration.corrected(cube.spectral.values))
    if factors is not None and (lacking := np.isnan(factors).sum()) > len(factors) / 50:
        warnings.append(f"{lacking:,} channels lie outside the intensity correction, and were left out.")
    return warnings
