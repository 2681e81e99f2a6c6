"""How anyone's labelled array, in a store or in memory, maps onto a cube."""

import re
from collections.abc import Sequence
from typing import Any

from specloom.declarations.registry import plug_in_names
from specloom.errors import InputError
from specloom.geometry.dimensions import MOST_DIMENSIONS

_SPECTRAL_NAME = re.compile(r"spectral.*|wave.*|.*shift|bands?|channels?|.*energy|lambda|wl|wn|freq.*", re.IGNORECASE)
_SPECTRAL_UNITS = re.compile(r"(rel\.? ?)?(1/cm|cm.?[-−]1|cm⁻¹)|[mk]?ev|[gt]hz", re.IGNORECASE)
_PLACE_NAME = re.compile(
    r"[xyzt]|[xyz][ _]?(pos(ition)?|px|um)|rows?|col(umn)?s?|lines?|samples?|pixels?|lat(itude)?|lon(gitude)?"
    r"|height|width|depth|time|index",
    re.IGNORECASE,
)
# Users' programs rely on the names that coordinates get, so this never grows. Any other name that collides is changed
# in that one group, by `Result.group`.
_RESERVED = frozenset(
    """alternative amount artefact artefacts axis_drift component component_names concentrations concentrations_high
    concentrations_low concentrations_std detector_gain entry example example_fitted example_measured example_names
    fraction fwhm height index intensity lorentzian match names pc peak position position_std preview preview_place
    preview_position psrf quality remainder residual scores shift shown spectra spectra_high spectra_low spectra_std
    spectral spikes spline spline_scores status unexplained vertices watch_amount watch_evidence watched""".split()  # noqa: SIM905
)


def check_holds_spectra(what: object, array: Any) -> None:
    if not 1 <= array.ndim <= MOST_DIMENSIONS + 1 or array.dtype.kind not in "iuf" or 0 in array.shape:
        raise InputError(
            f"{what} holds {array.dtype} values of shape {array.shape}; "
            "a cube holds real numbers of shape (y, x, spectral) or (sample, spectral)"
        )


def spectral_dimension(names: Sequence[str], units: Sequence[str]) -> int:
    """Which dimension is spectral: by its name, by its units, by not being named as a place, or else the last."""
    free = [k for k, name in enumerate(names) if not _PLACE_NAME.fullmatch(name)]
    named = [k for k in free if _SPECTRAL_NAME.fullmatch(names[k])]
    measured = [k for k in range(len(names)) if _SPECTRAL_UNITS.fullmatch(units[k].strip())]
    likely = named or measured or [k for k in free if units[k].strip().lower() == "nm"] or free
    return names.index("spectral") if "spectral" in names else max(likely, default=len(names) - 1)


def cube_order(names: Sequence[str], units: Sequence[str]) -> list[int]:
    """Where the spatial dimensions lie among `names`, and then the spectral one. `units` are their coordinates'."""
    spectral = spectral_dimension(names, units)
    spatial = [k for k in range(len(names)) if k != spectral]
    is_transposed = [names[k].lower() for k in spatial] == ["x", "y"]
    return [*(spatial[::-1] if is_transposed else spatial), spectral]


def free_name(name: str) -> str:
    """The name of a series' further coordinate, changed if an array of a result would collide with it."""
    return f"sample_{name}" if name in _RESERVED or name in plug_in_names() else name
