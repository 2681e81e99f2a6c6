"""Scaling the components, and writing their spectra and maps tile by tile."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.geometry.blocks import Block, map_grid
from specloom.kernels.angles import unit_rows
from specloom.kernels.unmixing.drift import Drift
from specloom.models.subspace.scores import Scores, relative_misfit
from specloom.models.unmixing.mixture import Model
from specloom.models.unmixing.sampling import Drawn
from specloom.models.unmixing.specks import NoiseLaw
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray, numbered


@dataclass(frozen=True)
class Solution:
    model: Model
    spectra: Array  # (component, channel)
    warnings: list[str] = field(default_factory=list)
    notes: dict[str, Array] = field(default_factory=dict)  # each with a value for each component
    is_of_substances: bool = False  # whether each spectrum was found as that of a substance, and should look like one
    stray_background: float = 0.0  # the share of the background's norm that does not follow the concentrations
    has_shifts: bool = False
    drift: Drift | None = None
    gain: Array | None = None
    artefacts: Array | None = None
    profiles: Array | None = None  # (spectrum, component): concentrations that were fitted along a whole series

    def scaled(self, order: Array, scale: Array) -> "Solution":
        return replace(
            self,
            model=self.model.scaled(order, scale),
            spectra=self.spectra[order] * scale[:, None],
            notes={name: values[order] for name, values in self.notes.items()},
            profiles=None if self.profiles is None else self.profiles[:, order] / scale,
        )


def normalise(job: Job, drawn: Drawn, solution: Solution) -> Solution:
    """Scale the components so that each map peaks at 1 (or they sum to 1), and put the largest first."""
    model, everything = solution.model, np.arange(len(solution.spectra))
    if model.sum_to_one:
        free = _measure(job, "closure", drawn, replace(model, nonnegative=False, sum_to_one=False))
        factors = np.linalg.lstsq(free["products"], free["total"])[0]
        if (factors * free["highest"] < 1e-3).any():
            raise InputError("these concentrations cannot be scaled to sum to one. Set unmix.sum_to_one = false")
        solution = solution.scaled(everything, 1 / factors)
    found = _measure(job, "extent", drawn, solution.model)
    order = np.argsort(-contributions(found, solution.spectra), kind="stable")
    return solution.scaled(
        order, np.where((found["highest"] > 0) & (not model.sum_to_one), found["highest"], 1.0)[order]
    )


def write_maps(job: Job, drawn: Drawn, solution: Solution) -> tuple[dict[str, Any], BlockResult]:
    """The stage's summary, and the statistics of the maps."""
    plan, model, tiles, count = job.plan, solution.model, map_grid(job.plan.cube.shape), len(solution.spectra)
    artefacts = np.zeros((0, 0)) if solution.artefacts is None else unit_rows(solution.artefacts)
    numbers = {"component": count, "pc": len(model.amounts)} | ({"artefact": len(artefacts)} if len(artefacts) else {})
    group = job.group(plan.cube.coordinates | plan.spectral | numbered(**numbers))
    group.write("spectra", solution.spectra)
    group.write("vertices", model.vertices, long_name="scores of the component spectra")
    arrays = {
        "concentrations": group.create("concentrations", (1, *tiles.block_shape)),
        "residual": group.create("residual", tiles.block_shape, long_name="relative misfit"),
    }
    if solution.has_shifts:
        arrays["shift"] = group.create("shift", (1, *tiles.block_shape), units=plan.units)
    if solution.drift:
        arrays["axis_drift"] = group.create("axis_drift", tiles.block_shape, units=plan.units)
    if solution.gain is not None:
        group.write("detector_gain", solution.gain)
    if len(artefacts):
        group.write("artefacts", artefacts)
    peaks = (model.without_fringes(drawn.sample) @ model.amounts).max(axis=0)
    has_specks = solution.is_of_substances and len(plan.cube.shape) == 2 and model.typical_remainder
    law = NoiseLaw.fit(drawn.sample, drawn.space) if has_specks else None
    shared = (drawn.scores if law else model.reading(drawn.scores), solution, peaks, law, arrays)
    found = _merge(list(job.each("maps", "Writing the maps", _write_tile, shared, tiles)))

    signal = contributions(found, solution.spectra)
    summary = {
        "components": count,
        "lack_of_fit": float(relative_misfit(found["misfit"], found["energy"])),
        "shares": signal / max(signal.sum(), 1e-300),
    }
    if solution.has_shifts:
        mean, square = (found[name] / np.maximum(found["shift_weight"], 1e-300) for name in ("shift", "shift_square"))
        summary["shift_spread"] = np.sqrt(np.maximum(square - mean**2, 0))
    if "floor_error" in solution.notes:
        summary["expected_error"] = np.hypot(solution.notes["floor_error"], solution.notes["noise_error"])
    allowed_for = {
        "drift": solution.drift and solution.drift.span,
        "gain": None if solution.gain is None else solution.gain.std(),
        "artefacts": len(artefacts),
        "matrix": next(iter(np.flatnonzero(solution.notes.get("matrix", [])) + 1), None),
        "rare": (np.flatnonzero(model.rarity) + 1).tolist(),
    }
    return summary | {name: value for name, value in allowed_for.items() if value}, found


def contributions(found: BlockResult, spectra: Array) -> Array:
    """Each component's integrated signal."""
    return np.maximum(found["total"], 0) * np.abs(spectra).sum(axis=1)


def statistics(concentrations: Array) -> BlockResult:
    return {
        "count": len(concentrations),
        "total": concentrations.sum(axis=0),
        "products": concentrations.T @ concentrations,
        "highest": concentrations.max(axis=0, initial=-np.inf),
        "lowest": concentrations.min(axis=0, initial=np.inf),
    }


def _merge(tiles: list[BlockResult]) -> BlockResult:
    extremes = {"highest": np.max, "lowest": np.min, "last_speck": np.max}
    return {key: extremes.get(key, np.sum)([tile[key] for tile in tiles], axis=0) for key in tiles[0]}


def _measure(job: Job, step: str, drawn: Drawn, model: Model) -> BlockResult:
    if drawn.is_whole:
        return statistics(model.solve(drawn.sample)[0])
    shared, tiles = (model.reading(drawn.scores), model), map_grid(job.plan.cube.shape)
    return _merge(list(job.each(step, "Scaling the maps", _measure_tile, shared, tiles)))


def _measure_tile(shared: tuple[Scores, Model], block: Block) -> BlockResult:
    scores, model = shared
    return statistics(model.solve(scores.read(block))[0])


def _write_tile(
    shared: tuple[Scores, Solution, Array, NoiseLaw | None, dict[str, StoredArray]], block: Block
) -> BlockResult:
    scores, solution, peaks, law, arrays = shared
    tile, model = scores.read(block), solution.model
    (concentrations, misfit), energy = model.solve(tile), tile.squared_norm()
    if solution.profiles is not None:
        concentrations, misfit = solution.profiles, tile.squared_misfit(solution.profiles, model.vertices)
    arrays["concentrations"].write((slice(None), *block), tile.spread(concentrations))
    arrays["residual"].write(block, tile.spread(relative_misfit(misfit, energy)))
    found = statistics(concentrations) | {"misfit": misfit.sum(), "energy": energy.sum()}
    noise = np.outer(model.noise_levels(tile), model.deviations)
    found["lowest"] = (concentrations + 4 * noise).min(axis=0, initial=np.inf)  # beyond what noise explains
    if law:
        specks = law.specks(tile)
        # The last of them, as one number, since tiles are merged by their maximum.
        found |= {"specks": len(specks), "last_speck": (specks @ [2**32, 1]).max(initial=0)}
    if solution.drift:
        arrays["axis_drift"].write(block, tile.spread(solution.drift.at(tile.places)))
    if solution.has_shifts:
        arrays["shift"].write((slice(None), *block), tile.spread(shifts := model.shift(tile, peaks)))
        weights, shifts = np.isfinite(shifts) * concentrations**2, np.nan_to_num(shifts)
        for name, power in {"shift_weight": 0, "shift": 1, "shift_square": 2}.items():
            found[name] = (weights * shifts**power).sum(axis=0)
    return found
