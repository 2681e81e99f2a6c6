"""Reasons to doubt an unmixing, each as a sentence that says what to try."""

import itertools

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

from specloom.kernels.angles import unit_rows
from specloom.kernels.unmixing.drift import Drift
from specloom.kernels.unmixing.purity import is_upside_down
from specloom.kernels.unmixing.sample import Space
from specloom.kernels.unmixing.variation import band_width
from specloom.models.unmixing.maps import Solution
from specloom.models.unmixing.substances import Asked
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array

_NEAR_THRESHOLD = 1.25  # a candidate whose share is within this factor of the least needed could be either
_UNSURE_DEGREES = 8.4  # about one scene of measured spectra in ten is expected to err by more
_STRAY = 0.15


def about_cone(settled: bool) -> list[str]:
    message = "The bounding hyperplanes did not settle, so the spectra may be mixtures. Try fewer --components."
    return [] if settled else [message]


def about_count(counted: BlockResult, asked: Asked, above_noise: int) -> list[str]:
    count, wanted = int(counted["counted"]), asked.settings.components
    if asked.fixed is not None:
        message = "The data hold signal that the fixed spectra do not explain. See the residual map."
        return [message] if counted["next_margin"] >= 1 else []
    if wanted != "auto":
        if wanted < count and counted["least_margin"] > 2:
            return [f"{wanted} components were asked for, but the data clearly hold {count}. See the residual map."]
        if counted["is_plain"] and wanted <= above_noise:
            return [
                f"{wanted} components were asked for, but the data hold {count} substances, so the others are their "
                "variation or the detector. Leave out --components, or set unmix.model = phases."
            ]
    elif counted["least_margin"] < _NEAR_THRESHOLD:
        return [f"One of the {count} components barely differs from the rest. Compare with --components {count - 1}."]
    elif counted["next_margin"] > 1 / _NEAR_THRESHOLD:
        return [f"There may be one more substance than the {count} found. Compare with --components {count + 1}."]
    return []


def about_refinement(refined: BlockResult, drift: Drift) -> list[str]:
    warnings = []
    if refined.get("rivals", 0) > _UNSURE_DEGREES:
        warnings.append(
            f"There are too few spectra to fix the components: other solutions, {refined['rivals']:.0f}° away, fit as "
            "well. Add nearly pure samples, or give known spectra with unmix.method = mcr."
        )
    if "maybe_matrix" in refined:
        warnings.append(
            "The components seem to share bands, as of a matrix or solvent that is never absent. "
            "Compare with unmix.matrix = always, which takes them out."
        )
    if drift.span and len(set(refined.get("parents", ()))) < len(refined.get("parents", ())):
        warnings.append("The instrument's axis drifts, and that is mixed into the phases. See unmix/axis_drift.")
    return warnings


def about_components(solution: Solution, maps: BlockResult, space: Space) -> list[str]:
    """`maps` holds the statistics of the concentrations."""
    unit, bands = unit_rows(solution.spectra), unit_rows(solution.model.vertices @ space.basis)
    parents, warnings = solution.notes.get("parents", np.arange(len(unit))), []
    for first, second in itertools.combinations(range(len(unit)), 2):
        pair = f"Components {first + 1} and {second + 1}"
        if parents[first] == parents[second]:  # phases of one substance, as was asked
            continue
        if unit[first] @ unit[second] > np.cos(np.radians(5)):
            warnings.append(f"{pair} have nearly the same spectrum. Try fewer --components.")
        elif "parents" not in solution.notes and _is_shifted_copy(bands[first], bands[second]):
            cure = "peaks.count, which follows large shifts" if solution.has_shifts else "unmix.model = substances"
            warnings.append(
                f"{pair} are one spectrum, shifted. That points to strain or to drift in the calibration, not to two "
                f"substances. Try {cure}."
            )
    negative = maps["lowest"] < -np.maximum(0.25 * maps["highest"], 3 * solution.model.deviations)
    if numbers := ", ".join(map(str, np.flatnonzero(negative) + 1)):
        falls = f"maps of components {numbers} fall" if negative.sum() > 1 else f"map of component {numbers} falls"
        cure = "" if warnings else f", and compare with --components {len(unit) + 1}"  # twins call for fewer
        warnings.append(
            f"The {falls} well below zero in places, so something there is not described. See the residual map{cure}."
        )
    lone = ~negative & (maps["highest"] ** 2 > 0.8 * np.diag(maps["products"])) & (maps["count"] >= 100)
    warnings += [
        f"Component {k + 1} comes from a single spectrum, and may be an artefact. Look at that spectrum."
        for k in np.flatnonzero(lone)
    ]
    if maps.get("specks"):
        row, column = divmod(int(maps["last_speck"]), 2**32)
        warnings.append(
            f"{maps['specks']:,} spectra hold signal that is in no component, as at row {row}, column {column}. It may "
            "be a substance that is too rare for a map this large. Look at those spectra, or map that place alone."
        )
    if solution.is_of_substances:
        warnings += _about_substances(solution, bands)
    return warnings + (_about_errors(solution) if "floor_error" in solution.notes else [])


def _about_substances(solution: Solution, bands: Array) -> list[str]:
    warnings = []
    for k, spectrum in enumerate(bands):
        if is_upside_down(spectrum):
            warnings.append(
                f"Component {k + 1} has dips rather than bands, so it may be no substance. Try fewer --components."
            )
        elif len(bands) > 2 and "parents" not in solution.notes:
            shares, left = nnls(np.delete(bands, k, axis=0).T, spectrum)
            if left < 0.12 and np.sort(shares)[-2] > 0.25:
                warnings.append(
                    f"Component {k + 1} is nearly a mixture of others, so it may only be nonlinear mixing. "
                    f"Compare with --components {len(bands) - 1}."
                )
    return warnings


def _about_errors(solution: Solution) -> list[str]:
    # A background that follows the concentrations is the substances' own glow. However it is shared out between
    # spectrum and baseline, nothing foreign enters a spectrum.
    floor = solution.notes["floor_error"] * (solution.stray_background > _STRAY)
    errors = np.hypot(floor, solution.notes["noise_error"])
    if np.sqrt(np.mean(errors**2)) <= _UNSURE_DEGREES:
        return []
    worst = int(errors.argmax())
    cause = "its broad part is hard to tell from the fluorescence. Compare with baseline.splines = 6"
    if solution.model.rarity[worst] or solution.notes["noise_error"][worst] > floor[worst]:
        cause = "little of it was measured. Measure for longer where its map peaks"
    return [f"The spectrum of component {worst + 1} may be off by {errors[worst]:.0f}°, since {cause}."]


def _is_shifted_copy(first: Array, second: Array) -> bool:
    """Judged on the slopes, since unrelated broad bands are alike under any small shift. One may be broadened too."""
    first, second = sorted((first, second), key=band_width)
    width, channels = band_width(first), np.arange(len(first) - 1)

    def slopes(spectrum: Array, broadening: float = 0.0) -> Array:
        blur = np.hypot(max(0.1 * width, 0.7), broadening * width)
        return unit_rows(np.diff(gaussian_filter1d(spectrum[None], blur, mode="nearest")))[0]

    # One broad band is like any other of its width, so only a slight shift says anything there.
    shifts = np.linspace(-1, 1, 49) * max((0.5 if 25 * width > len(first) else 4) * width, 3)
    copies, other = [slopes(first, broadening) for broadening in (0, 0.3, 0.6)], slopes(second)
    left = 1 - max(np.interp(channels + shift, channels, copy, 0, 0) @ other for shift in shifts for copy in copies)
    return bool(left < 0.05 and left < 0.3 * (1 - max(copy @ other for copy in copies)))
