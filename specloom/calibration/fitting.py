"""Making a calibration from a measured standard, and from a lamp."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from scipy import ndimage

from specloom.calibration.correction import Calibration, Line
from specloom.declarations.preprocessing import Read
from specloom.errors import InputError
from specloom.geometry.geometry import Geometry
from specloom.kernels.calibration import Bands, find_bands, fit_correction, pair_lines, response_factors
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.formats import open_acquisition
from specloom.storage.formats.tables.matrix import read_matrix

_ASTM = "ASTM E1840, Standard Guide for Raman Shift Standards for Spectrometer Calibration"
STANDARDS = {  # in 1/cm
    "silicon": ("The customary value for unstrained silicon at room temperature", "520.7"),
    "polystyrene": (_ASTM, "620.9 795.8 1001.4 1031.8 1155.3 1450.5 1583.1 1602.3 2852.4 2904.5 3054.3"),
    "cyclohexane": (_ASTM, "384.1 426.3 801.3 1028.3 1157.6 1266.4 1444.4 2664.4 2852.9 2923.8 2938.3"),
    "paracetamol": (
        _ASTM,
        "213.3 329.2 390.9 465.1 504.0 651.6 710.8 797.2 834.5 857.9 968.7 1105.5 1168.5 1236.8 1278.5 1323.9 1371.5 "
        "1515.1 1561.5 1648.4 2931.1 3064.6 3102.4 3326.6",
    ),
}
_LARGEST_ERROR = 30.0  # 1/cm


@dataclass(frozen=True)
class _Measured:
    axis: Array
    values: Array
    units: str
    laser: float | None


def calibrate(
    source: Location,
    standard: str | None,
    degree: int | None,
    lamp: Location | None,
    curve: Location | None,
    read: Read,
) -> Calibration:
    """With no `standard`, `source` is the lamp's spectrum."""
    if not (standard or curve):
        raise InputError(f"give --standard ({', '.join(STANDARDS)}, or a file of lines), or --certified")
    if bool(lamp) != bool(standard and curve):
        raise InputError("--lamp goes with both --standard and --certified. For intensities alone, SOURCE is the lamp")
    measured, made = _measure(source, read), datetime.now(UTC).isoformat(timespec="seconds")
    found = Calibration(
        specloom_calibration=1, units=measured.units, laser_nm=measured.laser, source=str(source), made=made
    )
    if standard:
        _correct_axis(found, measured, standard, degree)
    if curve:
        measured, certified = _measure(lamp, read) if lamp else measured, read_matrix(curve)
        if certified.shape[1] != 2:
            raise InputError(f"{curve} has {certified.shape[1]} columns; a certified curve has position and intensity")
        axis, factors = response_factors(found.corrected(measured.axis), measured.values, certified)
        found.lamp, found.factor_axis, found.factors = str(lamp or source), axis.tolist(), factors.round(6).tolist()
    return found


def _measure(source: Location, read: Read) -> _Measured:
    """A file's one spectrum, or the median of some of its spectra, which leaves out cosmic rays."""
    with open_acquisition(source, read) as found:
        spectral, most = found.coordinates["spectral"], 1024 if Geometry.of_sizes(found.sizes).is_series else 32
        middle = {name: slice(max(size - most, 0) // 2, (size + most) // 2) for name, size in found.sizes.items()}
        rows = found.read(**middle | {"spectral": slice(None)}).reshape(-1, len(spectral.values)).astype(float)
        laser = found.metadata.get("laser_nm")
    values = np.ma.median(np.ma.masked_invalid(rows[np.nan_to_num(rows).any(axis=1)]), axis=0).filled(np.nan)
    axis, first = np.unique(spectral.values[np.isfinite(values)].astype(float), return_index=True)
    if len(axis) < 20:
        raise InputError(f"{source} has only {len(axis)} measured channels")
    values = values[np.isfinite(values)][first]
    around = ndimage.median_filter(values, 3, mode="nearest")
    floor = ndimage.minimum_filter1d(values, 9)
    is_spike = values - floor > 8 * (around - floor) + 10 * np.median(np.abs(np.diff(values)))
    return _Measured(axis, np.where(is_spike, around, values), spectral.units, laser)


def _lines_of(standard: str, units: str) -> tuple[str, Array]:
    if (name := standard.lower().replace("acetaminophen", "paracetamol")) in STANDARDS:
        if units not in ("", "1/cm"):
            raise InputError(f"{name}'s lines are in 1/cm, and the axis is in {units}. read.raman_shift converts nm")
        return STANDARDS[name][0], np.array(STANDARDS[name][1].split(), float)
    if not (file := Location.of(standard)).is_file():
        raise InputError(f"--standard takes {', '.join(STANDARDS)} or a file of lines, and {standard!r} is none")
    table = read_matrix(file)
    return f"The lines in {file}", np.unique(table if len(table) == 1 else table[:, 0])


def _correct_axis(found: Calibration, measured: _Measured, standard: str, degree: int | None) -> None:
    axis, (reference, lines) = measured.axis, _lines_of(standard, measured.units)
    limit = _LARGEST_ERROR if measured.units in ("", "1/cm") else float(np.ptp(axis)) / 50
    lines, bands = lines[(lines > axis[0]) & (lines < axis[-1])], find_bands(axis, measured.values)
    if not len(lines):
        raise InputError(
            f"the axis of {found.source} runs from {axis[0]:g} to {axis[-1]:g}, where {standard} has no line"
        )
    paired = pair_lines(bands, lines, limit) if len(bands.position) else np.full(len(lines), -1)
    if not _is_that_standard(bands, lines, paired, limit):
        raise InputError(
            f"{found.source} does not look like {standard}: {(paired >= 0).sum()} of its {len(lines)} lines "
            f"here were found, and not the strongest bands. The axis may be at most {limit:.3g} off"
        )
    true, places = lines[paired >= 0], bands.position[paired[paired >= 0]]
    curve, used = fit_correction(places, true, degree, float(np.ptp(axis)))
    found.standard, found.reference = standard, reference
    found.correction, found.span = list(map(float, curve.coef)), tuple(curve.domain.tolist())
    residuals, freedom = found.corrected(places) - true, used.sum() - len(curve.coef)
    rows = zip(true.tolist(), places.round(4).tolist(), residuals.round(4).tolist(), used.tolist())
    found.lines = [Line(true=a, measured=b, residual=c, used=d) for a, b, c, d in rows]
    if freedom:
        found.rms_residual = round(float(np.sqrt((residuals[used] ** 2).sum() / freedom)), 4)
        if found.rms_residual > 0.15 * np.median(bands.fwhm[paired[paired >= 0]]):
            found.warnings.append(f"The lines lie {found.rms_residual:.2g} off the correction. Check the residuals.")
    if len(curve.coef) > 1 and max(true[0] - axis[0], axis[-1] - true[-1]) > np.ptp(true) / 2:
        found.warnings.append(
            f"The lines run only from {true[0]:g} to {true[-1]:g}; beyond, the correction is a guess."
        )


def _is_that_standard(bands: Bands, lines: Array, paired: Array, limit: float) -> bool:
    """Whether half of the standard's lines were found, and those are most of the strong bands in their range."""
    margin = limit if len(lines) > 2 else 10 * limit
    heights = bands.height * ((bands.position > lines[0] - margin) & (bands.position < lines[-1] + margin))
    return bool(np.mean(paired >= 0) >= 0.5 and (heights[paired[paired >= 0]] ** 2).sum() > 0.5 * (heights**2).sum())
