"""Defaults that follow from the kind of data: the laser's line, infrared absorbance, and reflectance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from specloom.declarations import registry
from specloom.declarations.preprocessing import Baseline
from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import spline_basis, take_out
from specloom.kernels.unmixing.continuum import is_continuum
from specloom.preprocessing.crop import within_crop
from specloom.preprocessing.laser import Span, laser_span, may_hold_laser
from specloom.recipe import Recipe, make_recipe
from specloom.storage.cubes.cube import Cube

_PATCH = 256  # spectra
_PLACES = ((0.5, 0.5), (0.2, 0.3), (0.4, 0.8), (0.6, 0.15), (0.85, 0.65))  # of patches, as shares of the map
_WAVELENGTHS = ("nm", "um", "", "channel")  # or what may be such. Broad spectra in 1/cm only get a warning


def _patch(cube: Cube, shares: tuple[float, ...] = _PLACES[0]) -> Array:
    """The spectra of a patch that are not empty."""
    shape = np.array(cube.geometry.shape)
    sides = np.minimum(cube.geometry.in_plane(round(cube.geometry.side(_PATCH))), shape)
    starts = ((shape - sides) * np.resize(shares, len(shape))).astype(int)
    spectra = cube.read(tuple(map(slice, starts.tolist(), (starts + sides).tolist())))
    spectra = spectra.reshape(-1, spectra.shape[-1])
    return np.asarray(spectra[np.nan_to_num(spectra).any(axis=1)])


def find_laser(cube: Cube, recipe: Recipe) -> Span | None:
    """Judged on a patch in the middle of the map. A `crop.range` is the user's own choice, and stands."""
    axis, units = cube.spectral.values, cube.spectral.units
    if recipe.crop.range or units not in ("1/cm", "") or _stated(cube, recipe) or not may_hold_laser(axis):
        return None
    known = np.isfinite(spectra := _patch(cube)).any(axis=0)
    if not known.any() or not may_hold_laser(axis[known]):
        return None
    return laser_span(axis[known], np.nanmedian(spectra[:, known], axis=0))


def _stated(cube: Cube, recipe: Recipe) -> str:
    """`infrared` or `reflectance`, if the recipe or the file says so."""
    if recipe.read.technique != "auto":
        return recipe.read.technique.replace("other", "")
    if cube.metadata.get("technique") == "infrared":
        return "infrared"
    quantities = f"{cube.metadata.get('quantity')} {cube.metadata.get('converted_from')}"
    return "reflectance" if "reflectance" in quantities else ""


def technique_for(cube: Cube, recipe: Recipe) -> str:
    """As stated, or else `broad` for spectra that look like reflectance or luminescence."""
    if (stated := _stated(cube, recipe)) or recipe.read.technique != "auto":
        return stated
    is_open = cube.spectral.units in _WAVELENGTHS and "laser_nm" not in cube.metadata and _may_choose(recipe)
    # The first patch alone settles it for most spectra with bands.
    return "broad" if is_open and all(_is_broad(cube, recipe, _PLACES[:count]) for count in (1, None)) else ""


def _is_broad(cube: Cube, recipe: Recipe, places: Sequence[tuple[float, float]]) -> bool:
    """Both as recorded and after the default baseline, which would show the bands on a fluorescence."""
    spectra = np.concatenate([_patch(cube, shares) for shares in places])
    kept = np.isfinite(spectra).any(axis=0) & within_crop(cube.spectral.values, recipe.crop)
    spectra = spectra[:, kept][np.isfinite(spectra[:, kept]).all(axis=1)][:: len(places)].astype(float)
    if len(spectra) < 2 or kept.sum() < 2:
        return False

    def leading() -> Array:
        mixes, _, basis = np.linalg.svd(spectra, full_matrices=False)
        return np.asarray(basis[:3] * np.sign(mixes[:, :3].sum(axis=0) + 1e-300)[:, None])

    if kept.sum() < 2 * recipe.baseline.splines:  # a camera's few colours
        return cube.spectral.units in ("nm", "um")
    if not is_continuum(leading(), None):
        return False
    background = take_out(spectra, spline_basis(cube.spectral.values[kept]))
    return is_continuum(leading(), float(np.linalg.norm(background) / (np.linalg.norm(spectra) + 1e-300)))


def _may_choose(recipe: Recipe) -> bool:
    is_free = not any(stage.fixes_baseline(recipe) for stage in registry.stages().values())
    return is_free and recipe.baseline.method == "project" and recipe.baseline.splines == Baseline().splines


def settings_for(technique: str, recipe: Recipe) -> dict[str, Any]:
    """Ten splines would take broad infrared bands, and any would take a continuum. Rays matter only in faint light."""
    suited: dict[str, Any] = {"despike.enabled": False} if technique in ("infrared", "reflectance") else {}
    if technique and _may_choose(recipe):
        suited |= {"baseline.splines": 4} if technique == "infrared" else {"baseline.method": "none"}
    return suited


def suited_to(technique: str, recipe: Recipe) -> Recipe:
    suited = settings_for(technique, recipe)
    return make_recipe(recipe.model_dump(), suited) if suited else recipe
