"""Particles: survey the maps, label them tile by tile, then measure and name each particle."""

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.blocks import Grid
from specloom.geometry.coordinates import numbered
from specloom.kernels.particles.shape import FIBRE
from specloom.models.naming.overlap import Overlap
from specloom.models.naming.statuses import STATUSES, UNKNOWN
from specloom.runtime.job import Job
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import flags
from specloom.tasks.particles.labelling import Found, label_particles
from specloom.tasks.particles.measuring import BATCH, measure_particles
from specloom.tasks.particles.naming import make_namer
from specloom.tasks.particles.sources import open_maps, source_of
from specloom.tasks.particles.statistics import class_borders, summarise
from specloom.tasks.particles.survey import number_of, survey
from specloom.tasks.scan.output import whole_count

TILE = 512  # pixels along each side
_LENGTHS = ("centre_z", "centre_y", "centre_x", "diameter", "feret_max", "feret_min", "length", "width")


def check(plan: Plan) -> None:
    if not plan.geometry.has_area:
        raise InputError(
            f"particles are found in a map, and {plan.cube.location} is a series of {plan.geometry.count:,} spectra. "
            "To name one spectrum of each particle, give --library without --particles"
        )
    y, x = plan.geometry.plane
    if y.units != x.units:
        raise InputError(f"particles need y and x in the same units, and they are in {y.units!r} and {x.units!r}")
    if plan.geometry.is_volume and (z := plan.geometry.coordinates["z"]).units != x.units:
        raise InputError(f"particles need z in the units of x, and it is in {z.units!r}. Set read.layer_step")
    settings = plan.recipe.particles
    if (
        (library := plan.input(Overlap))
        and settings.source in ("auto", "library")
        and settings.matrix not in (("auto",), ("none",))
    ):
        for name in settings.matrix:
            number_of(name, [*library.substances[0], "unknown"])


def run(job: Job) -> Outcome:
    plan, settings, geometry = job.plan, job.plan.recipe.particles, job.plan.geometry
    y, x = plan.geometry.plane
    tiles, steps = geometry.tiles(TILE**2), (abs(y.step) or 1.0, abs(x.step) or 1.0)
    if geometry.is_volume:
        tiles = Grid(
            geometry.shape, tuple(np.minimum(geometry.shape, geometry.in_plane(3 * TILE // 8, TILE // 16)).tolist())
        )
    # A pixel's area or a voxel's volume, and the same of a disc or a sphere of diameter 1.
    power, round_size = (3, np.pi / 6) if geometry.is_volume else (2, np.pi / 4)
    size = steps[0] * steps[1] * (abs(geometry.coordinates["z"].step) or 1.0 if geometry.is_volume else 1)
    maps = survey(job, open_maps(job), tiles)
    group = job.group()
    arrays = {
        "label": group.create("label", tiles.block_shape, "u4"),
        "signal": group.create("signal", tiles.block_shape),
    }
    found = label_particles(job, maps, tiles, round_size * settings.least_size**power / size * (1 - 1e-9), arrays)

    group = job.group(plan.geometry.coordinates | plan.spectral | numbered(particle=len(found.kind)))
    arrays["spectra"] = group.create("spectra", (min(BATCH, len(found.kind)), len(plan.axis)))
    table = measure_particles(job, found, steps, make_namer(job, maps), arrays)
    for name, centre in zip(geometry.dimensions[-power:], found.centre.T[-power:]):
        table[f"centre_{name}"] = np.interp(centre, np.arange(geometry.sizes[name]), geometry.coordinates[name].values)
    if geometry.is_stack:
        table |= {"volume": found.pixels * size} if geometry.is_volume else {"frame": found.box[:, 0, 0]}
    table |= {
        "area": table["area"] * steps[0] * steps[1],
        "diameter": (found.pixels * size / round_size) ** (1 / power),
        "fibre": table["length"] > FIBRE * table["width"],
        "touches_edge": (found.box[..., -power:] == np.outer([0, 1], geometry.shape[-power:])).any(axis=(1, 2)),
        "touches_gap": found.touches_gap,
    }
    described = {name: {"units": x.units} for name in _LENGTHS} | {"status": flags(STATUSES[: UNKNOWN + 1])}
    described |= {"area": {"units": f"{x.units}2"}, "volume": {"units": f"{x.units}3"}} if x.units else {}
    for name, values in table.items():
        group.write(name, values, **described.get(name, {}))

    borders = list(settings.classes) or class_borders(table["diameter"])
    summary = summarise(table, whole_count(job) * size, borders) | {
        "units": x.units,
        "source": source_of(job),
        "matrix": [maps.names[kind] for kind in maps.matrix],
    }
    if "frame" in table:
        summary["frames"] = np.bincount(table["frame"], minlength=geometry.shape[0])
    return Outcome(summary, _warnings(plan, summary, found))


def _warnings(plan: Plan, summary: BlockResult, found: Found) -> list[str]:
    warnings, pixels = [], found.pixels
    for name, coordinate in plan.geometry.coordinates.items():
        if name != "time" and np.abs(np.diff(coordinate.values) - coordinate.step).max(initial=0) > 0.3 * abs(
            coordinate.step
        ):
            warnings.append(f"The steps along {name} are uneven, and the particles' sizes rest on their mean.")
    if (tiny := int((pixels < 4).sum())) > max(len(pixels) / 3, 2):
        warnings.append(
            f"{tiny:,} of {len(pixels):,} particles have under four pixels, so their sizes are rough, and others "
            "may lie between the pixels. particles.least_size leaves them out."
        )
    if (faint := int(found.is_faint.sum())) > len(pixels) / 10:
        warnings.append(
            f"{faint:,} of {len(pixels):,} particles are barely above the noise, so they may be split or sized too "
            "small, and fainter ones are missed."
        )
    if summary["source"] == "library" and "unknown" in summary["matrix"]:
        warnings.append(
            "The library lacks the spectrum that fills the map, so faint and unknown particles are missed. "
            "Add the filter's or the matrix's own spectrum to it."
        )
    return warnings
