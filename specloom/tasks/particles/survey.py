"""What lies between the particles, judged from some tiles: the filter or matrix, and each map's level and noise."""

import difflib

import numpy as np

from specloom.errors import InputError
from specloom.geometry.blocks import Block, Grid
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.tasks.particles.sources import Maps

_TILES = 36
_PIXELS = 2**18


def survey(job: Job, maps: Maps, tiles: Grid) -> Maps:
    along = round(_TILES ** (1 / len(tiles.shape)))
    places = np.ix_(*(np.unique(np.linspace(0, count - 1, along).astype(int)) for count in tiles.counts))
    chosen = [tiles[index] for index in np.ravel(np.ravel_multi_index(places, tiles.counts)).tolist()]
    parts = list(job.each("survey", "Surveying the maps", _sample, (maps, tiles.shape, _PIXELS // len(chosen)), chosen))
    leaders, border, values, steps = (
        np.concatenate([part[name] for part in parts], axis=-1) for name in ("leaders", "border", "values", "steps")
    )
    asked, matrix = job.plan.recipe.particles.matrix, []
    if not len(leaders):
        raise InputError("too few pixels of this map were measured to tell particles from what lies between them")
    if asked == ("auto",):
        commonest = int(np.bincount(leaders + 1).argmax()) - 1
        # A particle that fills the view does not also fill its border.
        fills = all(np.mean(part == commonest) > 0.5 for part in (leaders, border) if len(part))
        matrix = [commonest] if commonest >= 0 and fills and maps.fills(commonest, values) else []
    elif asked != ("none",):
        matrix = [int(maps.kinds[number_of(name, maps.names)]) for name in asked]
    return maps.settled(tuple(matrix), values, leaders, steps)


def number_of(name: str, names: list[str]) -> int:
    if name not in names:
        near = difflib.get_close_matches(name, names, 3, 0.3) or names[:3]
        raise InputError(f"particles.matrix: there is no substance {name!r}; there are {', '.join(map(repr, near))}")
    return names.index(name)


def _sample(shared: tuple[Maps, tuple[int, ...], int], block: Block) -> BlockResult:
    maps, shape, quota = shared
    found, (y, x) = maps.sample(block), np.ogrid[block[-2:]]
    measured, leaders, values = found["measured"], found["leaders"], found["values"]
    on_border = measured & ((y == 0) | (x == 0) | (y == shape[-2] - 1) | (x == shape[-1] - 1))
    rng, steps = np.random.default_rng(0), np.diff(values)[:, measured[..., 1:] & measured[..., :-1]]
    kept = rng.permutation(int(measured.sum()))[:quota]
    return {
        "leaders": leaders[measured][kept],
        "border": leaders[on_border],
        "values": values[:, measured][:, kept],
        "steps": steps[:, rng.permutation(steps.shape[1])[:quota]],
    }
