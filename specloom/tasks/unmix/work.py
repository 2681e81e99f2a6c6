"""Component spectra, their concentration maps, and the residual map."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.kernels.angles import unit_rows
from specloom.kernels.cleaning.projection import restore_spectra
from specloom.kernels.unmixing.constrained import fit_concentrations
from specloom.runtime.job import Job, Plan
from specloom.storage.arrays import Array, StoredArray, numbered
from specloom.storage.blocks import Block, map_grid
from specloom.storage.checkpoints import BlockResult
from specloom.storage.location import Location
from specloom.storage.result import open_result
from specloom.tasks.scan.scores import Scores, Tile, relative_misfit
from specloom.tasks.unmix.hyperplanes import find_vertices, score_noise


@dataclass(frozen=True)
class _Model:
    scores: Scores
    vertices: Array  # (component, pc)
    nonnegative: bool = False
    sum_to_one: bool = False

    def solve(self, block: Block) -> tuple[Tile, Array]:
        tile = self.scores.read(block)
        return tile, fit_concentrations(tile.scores, self.vertices, self.nonnegative, self.sum_to_one)


def check(plan: Plan) -> dict[str, Array]:
    """Read the fixed spectra, if any, onto this cube's axis."""
    settings, axis = plan.recipe.unmix, plan.axis
    if settings.spectra is None:
        return {}
    earlier, record = open_result(Location.of(settings.spectra))
    if "unmix" not in record["stages"]:
        raise InputError(f"unmix.spectra: {earlier.location} holds no unmixed spectra")
    spectra, theirs = earlier.read("unmix/spectra"), earlier.coordinate("unmix/spectral")
    low, high, slack = theirs.values[0], theirs.values[-1], np.median(np.diff(theirs.values))
    if theirs.units != plan.units:
        raise InputError(f"unmix.spectra has its axis in {theirs.units!r}, and the cube in {plan.units!r}")
    if axis[0] < low - slack or axis[-1] > high + slack:
        raise InputError(f"unmix.spectra covers only part of the axis. Set crop.range = [{low:g}, {high:g}]")
    if settings.components not in ("auto", len(spectra)):
        raise InputError(f"unmix.components is {settings.components}, but unmix.spectra holds {len(spectra)}")
    spectra = np.stack([np.interp(axis, theirs.values, spectrum) for spectrum in spectra])
    if np.linalg.matrix_rank(spectra / np.abs(spectra).max(axis=1, keepdims=True), 1e-6) < len(spectra):
        raise InputError("unmix.spectra: the spectra cannot be told apart on this part of the axis")
    return {"spectra": spectra}


def run(job: Job) -> Outcome:
    plan, settings, basis = job.plan, job.plan.recipe.unmix, job.result.read("reduce/basis")
    tiles, fixed = map_grid(plan.cube.shape), plan.inputs.get("spectra")
    if fixed is None:
        vertices, settled = find_vertices(job)
        model, spectra = _normalise(job, vertices, basis)
    else:  # order and scale are kept, so that the maps can be compared with the earlier ones
        model = _Model(Scores.of(job.result), fixed @ basis.T, settings.nonnegative, settings.sum_to_one)
        spectra, settled = fixed, True

    count = len(spectra)
    group = job.group(plan.cube.coordinates | plan.spectral | numbered(component=count, pc=count))
    group.write("spectra", spectra)
    group.write("vertices", model.vertices, long_name="scores of the component spectra")
    maps = group.create("concentrations", (1, *tiles.block_shape))
    residual = group.create("residual", tiles.block_shape, long_name="relative misfit")
    found = _merge(list(job.each("maps", "Writing the maps", _write_tile, (model, maps, residual), tiles)))

    contributions = _contributions(found, spectra)
    summary = {
        "components": count,
        "lack_of_fit": float(relative_misfit(found["misfit"], found["energy"])),
        "shares": (contributions / max(contributions.sum(), 1e-300)).tolist(),
    }
    filters = np.linalg.pinv(model.vertices).T
    deviations = np.sqrt(np.einsum("ki,ij,kj->k", filters, score_noise(job), filters))
    return Outcome(summary, _warnings(spectra, found, deviations, settled))


def _normalise(job: Job, vertices: Array, basis: Array) -> tuple[_Model, Array]:
    """Scale the components so that each map peaks at 1 (or they sum to 1), and put the largest first."""
    settings, removed, tiles = job.plan.recipe.unmix, job.plan.preprocessing.removed, map_grid(job.plan.cube.shape)
    model = _Model(Scores.of(job.result), vertices)
    if settings.sum_to_one:
        free = _merge(list(job.each("closure", "Scaling the maps", _measure_tile, model, tiles)))
        factors = np.linalg.lstsq(free["products"], free["total"])[0]
        if (factors * free["highest"] < 1e-3).any():
            raise InputError("these concentrations cannot be scaled to sum to one. Set unmix.sum_to_one = false")
        model = replace(model, vertices=vertices / factors[:, None])
    model = replace(model, nonnegative=settings.nonnegative, sum_to_one=settings.sum_to_one)
    found = _merge(list(job.each("extent", "Scaling the maps", _measure_tile, model, tiles)))

    spectra = model.vertices @ basis
    if removed is not None:
        spectra = job.once("restored", "Restoring the spectra", _restore, (spectra, removed))["spectra"]
    order = np.argsort(-_contributions(found, spectra), kind="stable")
    scale = np.where((found["highest"] > 0) & (not settings.sum_to_one), found["highest"], 1.0)[order, None]
    return replace(model, vertices=model.vertices[order] * scale), spectra[order] * scale


def _contributions(found: BlockResult, spectra: Array) -> Array:
    """Each component's integrated signal."""
    return np.maximum(found["total"], 0) * np.abs(spectra).sum(axis=1)


def _warnings(spectra: Array, found: BlockResult, deviations: Array, settled: bool) -> list[str]:
    warnings = []
    if not settled:
        warnings.append(
            "The bounding hyperplanes did not settle, so the spectra may be mixtures. Try fewer components."
        )
    unit = unit_rows(spectra)
    for first, second in np.argwhere(np.triu(unit @ unit.T, 1) > np.cos(np.radians(5))).tolist():
        warnings.append(f"Components {first + 1} and {second + 1} have nearly the same spectrum.")
    for first, second in _shifted_pairs(unit):
        warnings.append(
            f"Components {first + 1} and {second + 1} are one spectrum, slightly shifted. "
            "That points to strain or to drift in the calibration, not to two substances."
        )
    negative = found["lowest"] < -np.maximum(0.3 * found["highest"], 7 * deviations)
    if numbers := ", ".join(map(str, np.flatnonzero(negative) + 1)):
        maps = f"maps of components {numbers} fall" if negative.sum() > 1 else f"map of component {numbers} falls"
        warnings.append(
            f"The {maps} well below zero in places. Read such a map with care: "
            "it also takes up variation that the components do not describe."
        )
    lone = ~negative & (found["highest"] ** 2 > 0.8 * np.diag(found["products"])) & (found["count"] >= 100)
    warnings += [
        f"Component {k + 1} comes from a single spectrum, and may be an artefact." for k in np.flatnonzero(lone)
    ]
    return warnings


def _shifted_pairs(unit: Array) -> list[list[int]]:
    channels = np.arange(unit.shape[1])
    shifts = (-3, -2, -1.5, -1, -0.5, 0.5, 1, 1.5, 2, 3)
    cosines = [np.array([np.interp(channels + shift, channels, row) for row in unit]) @ unit.T for shift in shifts]
    remaining = 1 - np.max(cosines, axis=0)
    return list(np.argwhere(np.triu((remaining < 0.02) & (remaining < 0.3 * (1 - unit @ unit.T)), 1)).tolist())


def _restore(shared: tuple[Array, Array], _: None) -> BlockResult:
    return {"spectra": restore_spectra(*shared)}


def _statistics(concentrations: Array) -> BlockResult:
    return {
        "count": len(concentrations),
        "total": concentrations.sum(axis=0),
        "products": concentrations.T @ concentrations,
        "highest": concentrations.max(axis=0, initial=-np.inf),
        "lowest": concentrations.min(axis=0, initial=np.inf),
    }


def _merge(entries: list[BlockResult]) -> BlockResult:
    extremes = {"highest": np.max, "lowest": np.min}
    return {key: extremes.get(key, np.sum)([entry[key] for entry in entries], axis=0) for key in entries[0]}


def _measure_tile(model: _Model, block: Block) -> BlockResult:
    return _statistics(model.solve(block)[1])


def _write_tile(shared: tuple[_Model, StoredArray, StoredArray], block: Block) -> BlockResult:
    model, maps, residual = shared
    tile, concentrations = model.solve(block)
    misfit, energy = tile.squared_misfit(concentrations, model.vertices), tile.squared_norm()
    maps.write((slice(None), *block), tile.spread(concentrations))
    residual.write(block, tile.spread(relative_misfit(misfit, energy)))
    return _statistics(concentrations) | {"misfit": misfit.sum(), "energy": energy.sum()}
