"""The file that `specloom calibrate` writes, and that a recipe applies."""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError, model_validator

from specloom.errors import InputError
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import read_small_file


class Line(BaseModel):
    true: float
    measured: float
    residual: float  # corrected, less true
    used: bool


class Calibration(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    specloom_calibration: Literal[1]
    units: str = ""
    laser_nm: float | None = None
    source: str = ""
    made: str = ""
    standard: str = ""
    reference: str = ""  # where the standard's lines come from
    lines: list[Line] = []
    rms_residual: float | None = None  # None if there are too few lines to tell
    # What is added to the axis: a polynomial, lowest power first, in a variable that runs from -1 to 1 over `span`.
    # Beyond `span`, the correction goes on as a straight line.
    correction: list[float] = [0.0]
    span: tuple[float, float] = (0.0, 1.0)
    lamp: str = ""
    factor_axis: list[float] = []  # where the factors lie, on the corrected axis
    factors: list[PositiveFloat] = []  # by which intensities are multiplied
    warnings: list[str] = []

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(self.factors) != len(self.factor_axis) or self.span[0] >= self.span[1] or not self.correction:
            raise ValueError("its parts do not fit together")
        return self

    def corrected(self, axis: Array) -> Array:
        curve, inside = np.polynomial.Polynomial(self.correction, self.span), np.clip(axis, *self.span)
        return np.asarray(axis + curve(inside) + curve.deriv()(inside) * (axis - inside))

    def factors_at(self, axis: Array) -> Array | None:
        """The factor for the intensities at each place of a corrected axis, or NaN where the lamp gave none."""
        return np.interp(axis, self.factor_axis, self.factors, np.nan, np.nan) if self.factors else None

    def figures(self) -> list[tuple[str, str]]:
        """What it does, in words."""
        figures = []
        if self.lines:
            ends = dict.fromkeys(round(line.measured) for line in (self.lines[0], self.lines[-1]))
            added = ", ".join(f"{self.corrected(np.array(end)) - end:+.2f} at {end}" for end in ends)
            residual = "none to judge by" if self.rms_residual is None else f"{self.rms_residual:.2g} {self.units}"
            figures += [
                ("Standard", f"{self.standard}. {self.reference}"),
                ("Added to the axis", f"{added} {self.units} (degree {len(self.correction) - 1})"),
                ("Residuals", residual),
            ]
        if self.factors:
            where = f"from {self.factor_axis[0]:.0f} to {self.factor_axis[-1]:.0f}"
            figures.append(("Intensities", f"times {min(self.factors):.2g} to {max(self.factors):.2g}, {where}"))
        return figures


def read_calibration(path: str) -> Calibration:
    try:
        return Calibration.model_validate_json(read_small_file(Location.of(path)))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
        raise InputError(f"calibration.file: {path} is not as `specloom calibrate` writes it ({cause})") from None
