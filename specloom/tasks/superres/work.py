"""Super-resolved concentration maps: IPLS for each map, in tiles that overlap enough to leave no seams."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.blocks import Block, Grid
from specloom.geometry.coordinates import numbered
from specloom.kernels.superres.blur import Blur
from specloom.kernels.superres.superresolution import choose_ridge, ipls
from specloom.models.subspace.scores import Scores, relative_misfit
from specloom.runtime.job import Job
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.tasks.scan.output import load_scores
from specloom.tasks.superres.optics import make_blur, pixel_steps, psf_width, read_psf
from specloom.tasks.unmix.output import load_component_names


@dataclass(frozen=True)
class _Maps:
    maps: StoredArray
    tiles: Grid
    blur: Blur
    width: Array  # of the PSF, in pixels


def check(plan: Plan) -> dict[str, Array]:
    if plan.chain.rescales:
        raise InputError("superres needs maps that add up as the light did, and the steps rescale each spectrum")
    pixel_steps(plan)
    inputs = read_psf(plan)
    psf_width(replace(plan, inputs=inputs))
    if count := plan.recipe.unmix.count:
        _check_ridge_count(plan, count)
    return inputs


def _check_ridge_count(plan: Plan, count: int) -> None:
    ridge = plan.recipe.superres.ridge
    if isinstance(ridge, tuple) and len(ridge) != count:
        raise InputError(f"superres.ridge has {len(ridge)} values for {count} components")


def run(job: Job) -> Outcome:
    plan, upsample, count = job.plan, job.plan.recipe.superres.upsample, len(load_component_names(job))
    _check_ridge_count(plan, count)
    source = _Maps(job.result.array("unmix/concentrations"), plan.geometry.tiles(), make_blur(plan), psf_width(plan))
    ridges = _ridges(job, source, count)

    coordinates = numbered(component=count) | plan.geometry.coordinates
    for (name, size), step in zip(plan.geometry.flat.sizes.items(), pixel_steps(plan)):
        measured = plan.geometry.coordinates[name]
        centres = measured.values[0] + step * ((np.arange(size * upsample) + 0.5) / upsample - 0.5)
        coordinates[name] = replace(measured, values=centres)
        coordinates[f"{name}_measured"] = replace(measured, dimension=f"{name}_measured")
    group, tile = job.group(coordinates), (*[1] * plan.geometry.is_stack, *source.tiles.block_shape[-2:])
    fine = group.create("concentrations", (1, *np.multiply(tile, plan.geometry.in_plane(upsample)).tolist()))
    refit = group.create("refit", (1, *tile), long_name="the restored maps, blurred again")

    items = Grid((count, *plan.geometry.shape), (1, *tile))
    solved = job.total("ipls", "Super-resolving", _restore_tile, (source, ridges, fine, refit), items)
    shared = (
        load_scores(job),
        job.result.read("unmix/vertices"),
        [refit, source.maps, job.result.array("unmix/residual")],
    )
    overall = job.total("remix-misfit", "Measuring the fit", _misfit_tile, shared, source.tiles)
    summary = {
        "upsample": upsample,
        "ridge": ridges,
        "psf_pixels": source.width.tolist(),
        "lack_of_fit": float(relative_misfit(solved["misfit"], solved["energy"])),
        "total_lack_of_fit": float(relative_misfit(overall["misfit"], overall["energy"])),
    }
    return Outcome(summary, _warnings(source, ridges, int(solved["unconverged"])), {"superres.ridge": ridges})


def _warnings(source: _Maps, ridges: list[float], unconverged: int) -> list[str]:
    warnings = []
    if unconverged:
        warnings.append(
            f"Super-resolution stopped at its iteration limit in {unconverged} tiles. Raise superres.ridge."
        )
    if source.width.min() < 1.5:
        warnings.append("The PSF is under 1.5 pixels wide, so the map holds little finer detail to restore.")
    if min(ridges) == 0:
        seams = ", and tiles may show seams" if len(source.tiles) > 1 else ""
        warnings.append(f"With superres.ridge = 0, noise breaks the restored maps into beads{seams}.")
    return warnings


def _ridges(job: Job, source: _Maps, count: int) -> list[float]:
    """One weight for each map, shared by all its tiles, and chosen where the map has the most detail."""
    ridge = job.plan.recipe.superres.ridge
    if ridge != "auto":
        return list(ridge) if isinstance(ridge, tuple) else [ridge] * count
    best, centres = np.full(count, -1.0), np.zeros((count, len(source.tiles.shape)), int)
    for entry in job.each("detail", "Choosing the ridge", _find_detail, source, source.tiles):
        better = entry["detail"] > best
        best[better], centres[better] = entry["detail"][better], entry["centre"][better]
    places = list(enumerate(centres.tolist()))
    return [float(entry["ridge"]) for entry in job.each("ridge", "Choosing the ridge", _choose_ridge, source, places)]


def _find_detail(source: _Maps, block: Block) -> BlockResult:
    from scipy.ndimage import uniform_filter

    maps, size = (
        source.maps.read(slice(None), *block),
        (0, 0, *np.ceil(4 * source.width).astype(int))[-len(block) - 1 :],
    )
    filled = np.nan_to_num(maps)
    seen = np.maximum(uniform_filter(np.isfinite(maps) * 1.0, size), 1e-9)
    detail = uniform_filter(np.nan_to_num(maps - uniform_filter(filled, size) / seen) ** 2, size).reshape(len(maps), -1)
    centre = np.column_stack(np.unravel_index(detail.argmax(axis=1), maps.shape[1:]))
    return {"detail": detail.max(axis=1), "centre": centre + np.array([part.start for part in block])}


def _choose_ridge(source: _Maps, place: tuple[int, list[int]]) -> BlockResult:
    component, centre = place
    window = []
    for middle, width, size in zip(centre[-2:], source.width, source.tiles.shape[-2:]):
        span = int(max(96, 6 * width))
        start = max(min(middle - span // 2, size - span), 0)
        window.append(slice(start, min(start + span, size)))
    return {"ridge": choose_ridge(source.maps.read(component, *centre[:-2], *window), source.blur)}


def _restore_tile(shared: tuple[_Maps, list[float], StoredArray, StoredArray], item: Block) -> BlockResult:
    source, ridges, fine, refit = shared
    which, block, upsample = [part.start for part in item[:-2]], item[-2:], source.blur.upsample
    component = which[0]  # and then the layer, in a stack
    # A cut disturbs the solution further in, the weaker the ridge. This keeps it to about 0.2% of the peak.
    reach = np.clip(0.5 - 1.5 * np.log10(ridges[component] + 1e-12), 3.5, 8) * np.maximum(source.width, 2)
    window = tuple(
        slice(max(part.start - halo, 0), min(part.stop + halo, size))
        for part, halo, size in zip(block, np.ceil(reach).astype(int).tolist(), source.tiles.shape[-2:])
    )
    image = source.maps.read(*which, *window)
    restored = ipls(image, source.blur, ridges[component])

    def finer(parts: Block) -> Block:
        return tuple(slice(part.start * upsample, part.stop * upsample) for part in parts)

    inner = tuple(slice(part.start - outer.start, part.stop - outer.start) for part, outer in zip(block, window))
    fine.write((*which, *finer(block)), restored.fine[finer(inner)])
    refit.write((*which, *block), np.where(np.isnan(image), np.nan, restored.refit)[inner])
    return {
        "misfit": np.nansum((image - restored.refit)[inner] ** 2),
        "energy": np.nansum(image[inner].astype(float) ** 2),
        "unconverged": int(not restored.converged),
    }


def _misfit_tile(shared: tuple[Scores, Array, list[StoredArray]], block: Block) -> BlockResult:
    scores, vertices, (refit, unmixed, residual) = shared
    tile = scores.read(block)
    blurred, measured = (
        maps.read(slice(None), *block).reshape(len(vertices), -1).T[tile.usable] for maps in (refit, unmixed)
    )
    energy = tile.squared_norm()
    if len(vertices) == vertices.shape[1]:
        return {"misfit": tile.squared_misfit(blurred, vertices).sum(), "energy": energy.sum()}
    # Unmixing has also fitted the substances' variation, and what it left is orthogonal to their spectra.
    unmixing = residual.read(*block).ravel()[tile.usable] ** 2 @ energy
    return {"misfit": unmixing + np.sum(((blurred - measured) @ vertices) ** 2), "energy": energy.sum()}
