"""Unmixing with error bars: Markov chains on a bounded subset, then the concentrations block by block."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import Block, random_for
from specloom.geometry.coordinates import numbered
from specloom.geometry.geometry import Geometry
from specloom.kernels.bayes.gibbs import Chain, align_chains, psrf, sample_chain, sample_concentrations
from specloom.kernels.unmixing.constrained import fit_concentrations
from specloom.models.subspace.scores import Scores, relative_misfit
from specloom.models.unmixing.hyperplanes import principal_vertices
from specloom.models.unmixing.sampling import SampledMap
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.runtime.job import BlockFunction, Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.tasks.unmix import Bayes

SUBSET = 1000
_TILE_SPECTRA = 4096
_CONVERGED = 1.2
_DRAWS_FOR_MAPS = 100
_STATISTICS = ("", "_std", "_low", "_high")


@dataclass(frozen=True)
class _Posterior:
    scores: Scores
    arrays: dict[str, StoredArray]
    vertices: Array  # (draw, component, pc)
    grams: Array
    noise_scale: float
    channels: int
    seed: int
    sampled: BlockResult | None  # what the chains found, if they saw every spectrum


def choosing_subset(job: Job) -> BlockFunction:
    assert job.subspace
    basis, geometry = job.subspace.basis, job.plan.geometry
    whitened = basis / np.sqrt(job.subspace.eigenvalues[: len(basis), None] + 1e-300)
    return partial(_choose, whitened, geometry, SUBSET / geometry.count, job.plan.recipe.seed)


def _choose(
    whitened: Array, geometry: Geometry, rate: float, seed: int, block: Block, cleaned: CleanedBlock
) -> BlockResult:
    """Candidates for the subset. The lower its key, the sooner one is taken; high leverage lowers it."""
    leverage = ((cleaned.spectra @ whitened.T) ** 2).mean(axis=1)
    keys = random_for(block, seed).random(len(leverage)) / (0.25 + 0.75 * leverage)
    rows = np.flatnonzero(cleaned.usable)
    rows = rows[np.argsort(keys[rows])[:SUBSET]]
    rows = rows[: max(int((keys[rows] < 2 * rate).sum()), 16)] if rate < 1 else rows
    return {"keys": keys[rows], "numbers": geometry.numbers(block).ravel()[rows], "spectra": cleaned.spectra[rows]}


def _subset(job: Job) -> tuple[Array, Array]:
    kept: BlockResult = {}
    for entry in job.block_results("Choosing spectra"):
        kept = {key: np.concatenate([kept[key], value]) if kept else value for key, value in entry.items()}
        best = np.argsort(kept["keys"], kind="stable")[:SUBSET]
        kept = {key: value[best] for key, value in kept.items()}
    order = np.argsort(kept["numbers"])
    return kept["numbers"][order], kept["spectra"][order].astype(float)


def run(job: Job, scored: SampledMap) -> Outcome:
    plan, settings, basis = job.plan, job.plan.recipe.bayes, scored.subspace.basis
    (numbers, data), vertices = _subset(job), principal_vertices(scored, job)[0]
    free, start = fit_concentrations(data @ basis.T, vertices), vertices @ basis
    if not plan.chain.keeps_nonnegative:
        # Give the bands their smooth part back, in a way that keeps mixtures mixtures.
        restored = plan.chain.restored(start)
        data, start = data + free @ (restored - start), restored
    factors, peaks = np.linalg.lstsq(free, np.ones(len(free)))[0], np.abs(free).max(axis=0)
    start = start * np.where(factors * peaks > 0.2, 1 / np.maximum(factors, 1e-300), peaks)[:, None]

    entries = job.each(
        "chains", "Sampling chains", _chain, (data, start, settings, plan.recipe.seed), range(settings.chains)
    )
    chains = align_chains([Chain(**entry) for entry in entries])
    spectra, amounts, variances = (np.stack(part) for part in zip(*chains))
    order = np.argsort(-amounts.mean(axis=(0, 1, 2)) * spectra.mean(axis=(0, 1)).sum(axis=1), kind="stable")
    spectra, amounts = np.concatenate(spectra[:, :, order]), amounts[..., order]

    count = len(order)
    group = job.group(plan.geometry.coordinates | plan.spectral | numbered(component=count, pc=count))
    for suffix, values in zip(_STATISTICS, _describe(spectra)):
        group.write(f"spectra{suffix}", values)
    group.write("vertices", spectra.mean(axis=0) @ basis.T)
    tiles = plan.geometry.tiles(_TILE_SPECTRA)
    arrays = {name: group.create(name, tiles.block_shape) for name in ("residual", "psrf")}
    for suffix in _STATISTICS:
        name = f"concentrations{suffix}"
        arrays[name] = group.create(name, (1, *tiles.block_shape))

    sampled = None
    if len(numbers) == scored.usable:
        sampled = {"numbers": numbers, "statistics": _describe(np.concatenate(amounts)), "psrf": psrf(variances)}
    some = spectra[:: max(len(spectra) // _DRAWS_FOR_MAPS, 1)] @ basis.T
    noise_scale = float(2 / np.mean(1 / variances))
    posterior = _Posterior(
        scored.scores, arrays, some, some @ some.mT, noise_scale, data.shape[1], plan.recipe.seed, sampled
    )
    totals = job.total("posterior", "Writing the maps", _write_tile, posterior, tiles)

    signal = totals["amounts"] * spectra.mean(axis=0).sum(axis=1)
    summary = {
        "components": count,
        "lack_of_fit": float(relative_misfit(totals["misfit"], totals["energy"])),
        "shares": (signal / signal.sum()).tolist(),
        "subset": len(numbers),
        "psrf": float(psrf(variances).max()),
        "concentration_psrf": float(np.median(psrf(amounts))),
    }
    return Outcome(summary, _warnings(summary, totals["misfit"] / max(totals["remainder"], 1e-8 * totals["energy"])))


def _warnings(summary: BlockResult, excess: float) -> list[str]:
    warnings = []
    if max(summary["psrf"], summary["concentration_psrf"]) > _CONVERGED:
        warnings.append(
            f"The chains have not converged (PSRF {summary['psrf']:.2f} for the noise, "
            f"{summary['concentration_psrf']:.2f} for the concentrations), so the intervals are only a rough guide. "
            "Raise bayes.burn_in and bayes.sweeps."
        )
    if excess > 1.5:
        warnings.append(
            "The data fit poorly with concentrations that sum to one. If brightness varies, use unmix.method = bh."
        )
    return warnings


def _describe(draws: Array) -> Array:
    """The mean, the deviation and the ends of the 95% interval."""
    return np.stack([draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)])


def _chain(shared: tuple[Array, Array, Bayes, int], number: int) -> BlockResult:
    """Run one chain. Each starts from its own blend of the first estimate, so that their agreement means something."""
    data, start, settings, seed = shared
    rng = np.random.default_rng([seed, number])
    blend = 0.95 * np.eye(len(start)) + 0.05 * rng.dirichlet(np.ones(len(start)), len(start))
    return sample_chain(
        data, blend @ start, settings.prior, settings.burn_in, settings.sweeps, int(rng.integers(2**63))
    )._asdict()


def _write_tile(posterior: _Posterior, block: Block) -> BlockResult:
    tile, mean, sampled = posterior.scores.read(block), posterior.vertices.mean(axis=0), posterior.sampled
    if sampled:
        geometry = posterior.arrays["psrf"].header.geometry
        rows = np.searchsorted(sampled["numbers"], geometry.numbers(block).ravel()[tile.usable])
        statistics, factors = sampled["statistics"][:, rows], sampled["psrf"][rows]
    else:
        rng = random_for(block, posterior.seed)
        starts = fit_concentrations(tile.scores, mean, nonnegative=True, sum_to_one=True)
        model = (posterior.vertices, posterior.grams, posterior.noise_scale, posterior.channels)
        amounts, variances = sample_concentrations(
            rng, np.ascontiguousarray(tile.scores), tile.squared_norm(), starts, *model
        )
        statistics, factors = _describe(np.concatenate(amounts)), psrf(variances)
    for suffix, values in zip(_STATISTICS, statistics):
        posterior.arrays[f"concentrations{suffix}"].write((slice(None), *block), tile.spread(values))
    misfit, energy = tile.squared_misfit(statistics[0], mean), tile.squared_norm()
    posterior.arrays["psrf"].write(block, tile.spread(factors))
    posterior.arrays["residual"].write(block, tile.spread(relative_misfit(misfit, energy)))
    return {
        "amounts": statistics[0].sum(axis=0),
        "misfit": misfit.sum(),
        "energy": energy.sum(),
        "remainder": tile.remainder @ tile.remainder,
    }
