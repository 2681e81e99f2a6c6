"""How anyone's labelled array, in a store or in memory, maps onto a cube."""

import re
from collections.abc import Sequence
from typing import Any

from specloom.declarations.registry import plug_in_names
from specloom.errors import InputError
from specloom.geometry.dimensions import MAP, MOST_DIMENSIONS, PLACE_DIMENSIONS, dimensions_for
from specloom.geometry.geometry import Geometry

_SPECTRAL_NAME = re.compile(r"spectral.*|wave.*|.*shift|bands?|channels?|.*energy|lambda|wl|wn|freq.*", re.IGNORECASE)
_SPECTRAL_UNITS = re.compile(r"(rel\.? ?)?(1/cm|cm.?[-−]1|cm⁻¹)|[mk]?ev|[gt]hz", re.IGNORECASE)
_PLACE_NAME = re.compile(
    r"[xyzt]|[xyz][ _]?(pos(ition)?|px|um)|rows?|col(umn)?s?|lines?|samples?|pixels?|lat(itude)?|lon(gitude)?"
    r"|height|width|depth|time|index",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(r"t|times?([ _].*)?|frames?|date.*", re.IGNORECASE)
_TIME_UNITS = re.compile(r"[mu]?s|(second|minute|hour|day)s?( since .*)?|min|h", re.IGNORECASE)
_KNOWN_NAMES = {"y": "y|rows?|height|lines?", "x": "x|col(umn)?s?|width", "z": "z|depth|layers?|slices?|planes?"}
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
            "a cube holds real numbers of shape (y, x, spectral), (sample, spectral), or a stack of maps"
        )


def spectral_dimension(names: Sequence[str], units: Sequence[str]) -> int:
    """Which dimension is spectral: by its name, by its units, by not being named as a place, or else the last."""
    free = [k for k, name in enumerate(names) if not _PLACE_NAME.fullmatch(name)]
    named = [k for k in free if _SPECTRAL_NAME.fullmatch(names[k])]
    measured = [k for k in range(len(names)) if _SPECTRAL_UNITS.fullmatch(units[k].strip())]
    likely = named or measured or [k for k in free if units[k].strip().lower() == "nm"] or free
    return names.index("spectral") if "spectral" in names else max(likely, default=len(names) - 1)


def cube_order(names: Sequence[str], units: Sequence[str]) -> dict[str, int]:
    """Where each of a cube's dimensions lies among `names`, in the cube's order. `units` are their coordinates'."""
    spectral = spectral_dimension(names, units)
    spatial = [k for k in range(len(names)) if k != spectral]
    own = dict(zip(places_called([names[k] for k in spatial], [units[k] for k in spatial]), spatial))
    return {name: own[name] for name in PLACE_DIMENSIONS if name in own} | {"spectral": spectral}


def places_called(names: Sequence[str], units: Sequence[str]) -> list[str]:
    """A cube's name for each of an array's dimensions beside the spectral one. A line in time has no y."""
    kinds = [
        "time"
        if _TIME_NAME.fullmatch(name) or _TIME_UNITS.fullmatch(unit)
        else next((own for own, pattern in _KNOWN_NAMES.items() if re.fullmatch(pattern, name, re.IGNORECASE)), "")
        for name, unit in zip(names, units)
    ]
    if len(names) < MOST_DIMENSIONS:
        if kinds.count("time") == 1 and len(names) > 1:
            return [kind if kind == "time" else "x" for kind in kinds]
        return list(MAP[::-1] if [name.lower() for name in names] == ["x", "y"] else dimensions_for(len(names)))[
            : len(names)
        ]
    wanted = ["time" if "time" in kinds else "z", *MAP]
    known = {kinds.index(name): name for name in wanted if name in kinds}
    others = iter(name for name in wanted if name not in kinds)
    return [known.get(k) or next(others) for k in range(len(names))]


def geometry_of(sizes: dict[str, int]) -> Geometry:
    """Of the dimensions that `cube_order` names, with any that the array lacks."""
    return Geometry.of_sizes(({"y": 1} if "time" in sizes else {}) | (sizes or {"sample": 1}))


def free_name(name: str) -> str:
    """The name of a series' further coordinate, changed if an array of a result would collide with it."""
    return f"sample_{name}" if name in _RESERVED or name in plug_in_names() else name
