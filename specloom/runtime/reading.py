"""How a cube is read under a recipe: its chain of preprocessing, and its blocks."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from specloom.calibration.correction import Calibration, read_calibration
from specloom.declarations import registry
from specloom.declarations.preprocessing import Baseline
from specloom.errors import InputError
from specloom.geometry.blocks import cube_grid
from specloom.geometry.coordinates import Array
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.preprocessing.laser import Span, laser_span, may_hold_laser
from specloom.preprocessing.masking import Masking
from specloom.preprocessing.planning import plan_chain
from specloom.recipe import Recipe, make_recipe
from specloom.storage.cubes.cube import Cube

_PATCH = 256  # spectra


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


def find_laser(cube: Cube, recipe: Recipe) -> Span | None:
    """Judged on a patch in the middle of the map. A `crop.range` is the user's own choice, and stands."""
    axis, units = cube.spectral.values, cube.spectral.units
    if recipe.crop.range or units not in ("1/cm", "") or _is_infrared(cube, recipe) or not may_hold_laser(axis):
        return None
    side = round(_PATCH ** (1 / len(cube.geometry.shape)))
    patch = tuple(slice(start := max(size - side, 0) // 2, min(start + side, size)) for size in cube.geometry.shape)
    spectra = cube.read(patch).reshape(-1, len(axis))
    spectra = spectra[np.nan_to_num(spectra).any(axis=1)]
    known = np.isfinite(spectra).any(axis=0)
    if not known.any() or not may_hold_laser(axis[known]):
        return None
    return laser_span(axis[known], np.nanmedian(spectra[:, known], axis=0))


def plan_reading(cube: Cube, recipe: Recipe, needs_whole: bool = True, laser: Span | None = None) -> Reading:
    """Unless it `needs_whole` spectra, they may have no part of the axis in common."""
    axis, name, dead = cube.spectral.values, str(cube.location), cube.find_dead_channels()
    calibration, ceiling = _calibration_of(recipe), cube.ceiling if math.isfinite(cube.ceiling) else None
    chain = plan_chain(axis, recipe, name, calibration, dead, ceiling)
    warnings = [*cube.warnings, *(_check_calibration(cube, calibration) if calibration else ())]
    if dead:
        warnings.append(f"{len(dead)} channels hold no value in any spectrum, and were left out.")
    whole = CleanedCube(name, cube, chain, cube_grid(cube.geometry.shape, len(chain.axis), cube.chunks))

    low, high = (None if recipe.crop.range else cube.metadata.get("shared_range")) or (-np.inf, np.inf)
    is_shared = (axis >= low) & (axis <= high)
    shared = is_shared[chain.channels]
    is_clear = (axis < laser[0]) | (axis >= laser[1]) if laser else np.ones(len(axis), bool)
    heeded = is_clear[chain.channels] if laser else None
    partial = replace(whole, chain=_taking_gaps(chain, shared if 2 <= shared.sum() < len(shared) else None, heeded))
    if needs_whole and not (is_shared & is_clear).all():
        if is_shared.sum() < 2:
            raise InputError(f"the spectra of {name} share no part of the axis. Choose one with --crop")
        left_out = (*dead, *np.flatnonzero(~(is_shared & is_clear)))
        whole = replace(whole, chain=plan_chain(axis, recipe, name, calibration, left_out, ceiling))
    return Reading(cube, whole, partial, not is_shared.all(), calibration, warnings, laser if needs_whole else None)


def chain_for_axis(axis: Array, recipe: Recipe, name: str) -> Chain:
    """For spectra that come one by one, on an ascending axis."""
    return plan_chain(axis, recipe, name, _calibration_of(recipe))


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


def _is_infrared(cube: Cube, recipe: Recipe) -> bool:
    technique = recipe.read.technique
    return bool((cube.metadata.get("technique") if technique == "auto" else technique) == "infrared")


def suited_to(cube: Cube, recipe: Recipe) -> Recipe:
    suited = settings_for_infrared(cube, recipe)
    return make_recipe(recipe.model_dump(), suited) if suited else recipe


def settings_for_infrared(cube: Cube, recipe: Recipe) -> dict[str, Any]:
    """What changes if the data are infrared: no cosmic ray hits such a detector, and more splines take broad bands."""
    baseline = recipe.baseline
    if not _is_infrared(cube, recipe):
        return {}
    is_free = not any(stage.fixes_baseline(recipe) for stage in registry.stages().values())
    is_default = baseline.method == "project" and baseline.splines == Baseline().splines
    return {"despike.enabled": False} | ({"baseline.splines": 4} if is_default and is_free else {})
