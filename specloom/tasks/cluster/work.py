"""Finding the clusters on a sample of the scores, and labelling every tile."""

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array, Coordinate, numbered
from specloom.models.clustering.model import Clustering, doubts_about, fit_clusters
from specloom.models.subspace.scores import Scores
from specloom.models.unmixing.sampling import draw_sample
from specloom.runtime.job import Job
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import StoredArray, with_dimensions
from specloom.storage.files.location import Location
from specloom.storage.results.result import open_result
from specloom.tasks.reduce.output import load_subspace
from specloom.tasks.scan.output import load_scored_map


def check(plan: Plan) -> dict[str, Array]:
    if not (path := plan.recipe.cluster.centres):
        return {}
    earlier, record = open_result(Location.of(path))
    if "cluster" not in record["stages"]:
        raise InputError(f"cluster.centres: {path} has no clusters")
    if [step["name"] for step in record["recipe"]["steps"]] != [step["name"] for step in plan.recipe.steps]:
        raise InputError(f"cluster.centres: {path} was made with other steps. Give this run the same")
    own = earlier.read("cluster/spectral")
    if np.abs(own[[0, -1]] - plan.axis[[0, -1]]).max() > 0.02 * np.ptp(own):
        raise InputError(f"cluster.centres: its axis runs from {own[0]:g} to {own[-1]:g}. Give that as --crop")
    scale = np.sqrt(len(own) / len(plan.axis))  # so that they keep their length
    return {"centres": scale * np.array([np.interp(plan.axis, own, row) for row in earlier.read("cluster/centres")])}


def run(job: Job) -> Outcome:
    plan, count, given = job.plan, job.plan.recipe.cluster.count, job.plan.inputs.get("centres")
    sampled = draw_sample(load_scored_map(job, load_subspace(job), background=False), plan.recipe.seed, job)
    model, sums = fit_clusters(sampled, count if isinstance(count, int) else None, given, job)
    own = plan.spectral | numbered(direction=2) | {"cluster": Coordinate("cluster", np.arange(len(sums.sizes)) + 1)}
    group, tiles = job.group(with_dimensions(plan.geometry.coordinates, own)), plan.geometry.tiles()
    for name, spectra in zip(("spectra", "spectra_std", "centres"), (*sums.spectra(model.subspace), model.centres)):
        group.write(name, spectra)
    arrays = group.create("label", tiles.block_shape, "u1"), group.create("plane", (2, *tiles.block_shape))
    job.store_each("labels", "Writing the clusters", _label, (model, sampled.scores, *arrays), tiles)
    summary = {"sizes": sums.sizes, "shares": sums.sizes / sums.sizes.sum(), "given": given is not None}
    return Outcome(summary | {"has_gaps": model.has_gaps}, [] if given is not None else doubts_about(model, count))


def _label(shared: tuple[Clustering, Scores, StoredArray, StoredArray], block: Block) -> BlockResult:
    model, scores, label, plane = shared
    labels, points = model.label_map(tile := scores.read(block))
    label.write(block, labels)
    plane.write((slice(None), *block), tile.spread(points @ model.plane.T))
    return {}
