"""Spectra that the recipe supplies: an earlier result's, or known ones for MCR-ALS."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.runtime.job import Plan
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.formats.common.acquisition import Spectrum
from specloom.storage.libraries.library import read_library
from specloom.storage.results.result import open_result


def supplied_spectra(plan: Plan) -> dict[str, Any]:
    settings, mcr = plan.recipe.unmix, plan.recipe.mcr
    if mcr.known:
        entries = read_library(Location.of(mcr.known)).entries
        if settings.components != "auto" and settings.components < len(entries):
            raise InputError(f"unmix.components is {settings.components}, but mcr.known holds {len(entries)}")
        return {"known": _on_axis(entries, "mcr.known", plan), "known names": [entry.name for entry in entries]}
    if settings.spectra is None:
        return {}
    earlier, record = open_result(Location.of(settings.spectra))
    if "unmix" not in record["stages"]:
        raise InputError(f"unmix.spectra: {earlier.location} holds no unmixed spectra")
    spectra, axis = earlier.read("unmix/spectra"), earlier.coordinate("unmix/spectral")
    if axis.units != plan.units:
        raise InputError(f"unmix.spectra has its axis in {axis.units!r}, and the cube in {plan.units!r}")
    if settings.components not in ("auto", len(spectra)):
        raise InputError(f"unmix.components is {settings.components}, but unmix.spectra holds {len(spectra)}")
    fixed = _on_axis([Spectrum("", axis.values, row) for row in spectra], "unmix.spectra", plan)
    # Components of the linear model include the shifts, so fitting those again would change what they mean.
    return {"spectra": fixed, "spectra are linear": not record["stages"]["reduce"].get("is_wide")}


def _on_axis(entries: Sequence[Spectrum], key: str, plan: Plan) -> Array:
    if units := {entry.units for entry in entries if plan.units} - {"", plan.units}:
        raise InputError(f"{key} has its axis in {units.pop()!r}, and the cube in {plan.units!r}")
    low, high = max(entry.axis[0] for entry in entries), min(entry.axis[-1] for entry in entries)
    slack = np.median(np.diff(entries[0].axis))
    if plan.axis[0] < low - slack or plan.axis[-1] > high + slack:
        raise InputError(f"{key} covers only part of the axis. Set crop.range = [{low:g}, {high:g}]")
    spectra = np.stack([np.interp(plan.axis, entry.axis, entry.values) for entry in entries])
    sizes = np.maximum(np.abs(spectra).max(axis=1, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(spectra / sizes, 1e-6) < len(spectra):
        raise InputError(f"{key}: the spectra cannot be told apart on this part of the axis")
    return spectra
