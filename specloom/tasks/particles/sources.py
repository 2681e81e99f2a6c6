"""The maps in which particles are found: a library's matches, labels, or unmixed concentrations.

Each gives, for any part of the map, the height of every kind of substance there, and which kind leads in each pixel.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.kernels.angles import unit_rows
from specloom.kernels.particles.domains import vote
from specloom.models.naming.statuses import CONFIDENT, MASKED, TENTATIVE, UNKNOWN
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.tasks.fingerprint.output import load_findings, load_naming
from specloom.tasks.unmix.output import load_component_names

_ALIKE = 0.9  # the cosine from which single pixels confuse two substances, so that they are outlined as one kind
_CLEAR = 5.0  # noise deviations


@dataclass(frozen=True)
class Field:
    """Part of a map."""

    measured: Array
    leaders: Array  # the strongest kind that is clearly there, or -1
    evidence: Array  # for the leader, as a chi-square
    signal: Array  # the leader's height
    heights: Iterator[tuple[int, Array]]  # of each kind that leads somewhere


@dataclass(frozen=True)
class LibraryMaps:
    names: list[str]  # of each substance, and last the unknown
    kinds: Array  # of each substance: the commonest that looks like it
    owners: Array  # the substance of each entry
    norms: Array
    channels: int
    arrays: dict[str, StoredArray]
    matrix: tuple[int, ...] = ()
    least_unknown: float = 0.0  # the signal from which a spectrum that is unknown is more than a rough background

    def sample(self, block: Block) -> BlockResult:
        field = self.read(block)
        return {
            "leaders": field.leaders,
            "measured": field.measured,
            "values": self.arrays["signal"].read(*block)[None],
        }

    def settled(self, matrix: tuple[int, ...], values: Array, leaders: Array, steps: Array) -> Self:
        is_sparse = np.mean(np.isin(leaders, [-1, len(self.names) - 1, *matrix])) > 0.5
        return replace(self, matrix=matrix, least_unknown=2 * float(np.quantile(values, 0.25)) * is_sparse)

    def fills(self, kind: int, values: Array) -> bool:
        return True  # a kind leads only where it is clearly there

    def read(self, block: Block) -> Field:
        index, amount = (self.arrays[name].read(slice(None), *block) for name in ("index", "amount"))
        status, signal, residual, unexplained = (
            self.arrays[name].read(*block) for name in ("status", "signal", "residual", "unexplained")
        )
        unknown, kinds = len(self.names) - 1, np.append(self.kinds[self.owners], -1)[index]
        parts = np.where((index >= 0) & ~np.isin(kinds, self.matrix), amount * self.norms[index], 0).astype("f4")
        totals = np.array([(parts * (kinds == own)).sum(axis=0) for own in kinds])
        strongest, rest = totals.max(axis=0), np.nan_to_num(signal * unexplained)
        leaders = np.take_along_axis(kinds, totals.argmax(axis=0)[None], 0)[0]
        # On a matrix, a look-alike that patches a flaw in its fit is no particle.
        leaders[(status > TENTATIVE) | (strongest <= rest * (status != CONFIDENT) / 2)] = -1
        on_matrix = self.arrays["foreign_bands"].read(*block) & (leaders < 0) & (unexplained > 0.5)
        is_unknown = ((status == UNKNOWN) | on_matrix) & (signal > self.least_unknown) & (unknown not in self.matrix)
        leaders[is_unknown], strongest[is_unknown] = unknown, rest[is_unknown]
        evidence = np.where(
            is_unknown, (1.3 * _CLEAR) ** 2, self.channels * (strongest / (signal * residual + 1e-30)) ** 2
        )
        layers = (values.reshape(-1, *values.shape[-2:]) for values in (leaders, strongest, status != CONFIDENT))
        voted = np.reshape(list(map(vote, *layers)), leaders.shape)
        heights = (
            (kind, rest if kind == unknown else (parts * (kinds == kind)).sum(axis=0))
            for kind in np.unique(voted[voted >= 0]).tolist()
        )
        return Field(status != MASKED, voted, evidence * (voted >= 0), strongest, heights)


@dataclass(frozen=True)
class UnmixedMaps:
    names: list[str]
    kinds: Array
    concentrations: StoredArray
    remainder: StoredArray
    noise_scale: float  # turns a spectrum's remainder into its noise in one channel
    norms: Array
    base: Array  # of each component, where it forms no particle
    floor: Array  # how far above that it must be
    matrix: tuple[int, ...] = ()

    def _heights(self, block: Block) -> Array:
        return (self.concentrations.read(slice(None), *block).T * self.norms).T.astype("f4")

    def sample(self, block: Block) -> BlockResult:
        heights = self._heights(block)
        return {
            "leaders": np.nan_to_num(heights).argmax(axis=0),
            "measured": np.isfinite(heights[0]),
            "values": heights,
        }

    def settled(self, matrix: tuple[int, ...], values: Array, leaders: Array, steps: Array) -> Self:
        """`steps` are differences between neighbouring pixels, which give the noise."""
        lowest, low, top = np.quantile(values, [0.05, 0.25, 0.999], axis=1)
        sizes = [np.abs(row[np.abs(row) > 0]) for row in steps]  # a map that is held at zero shows no noise there
        noise = np.array([1.05 * np.median(row) if len(row) else 0.0 for row in sizes])
        # The lower tail is that of the pixels between particles, even if those are only half of all.
        spread = np.maximum((low - lowest) / 0.97, noise)
        base = np.minimum(low + 0.67 * np.minimum(spread, 2 * noise), np.median(values, axis=1))
        return replace(
            self, matrix=matrix, base=base, floor=np.clip(0.3 * (top - base), _CLEAR * noise, _CLEAR * spread) + 1e-30
        )

    def fills(self, kind: int, values: Array) -> bool:
        return bool(
            np.median(values[kind]) > max(0.1 * np.quantile(values[kind], 0.99), -np.quantile(values[kind], 0.02))
        )

    def read(self, block: Block) -> Field:
        heights = (self._heights(block).T - self.base.astype("f4")).T
        measured = np.isfinite(heights[0])
        heights[:, ~measured] = heights[list(self.matrix)] = 0
        leaders, strongest = heights.argmax(axis=0), heights.max(axis=0)
        # A rare component's map is smoother than the noise, and a bright spot is noisier than the rest.
        noise = self.noise_scale * np.nan_to_num(self.remainder.read(*block))
        clearness = strongest / np.maximum(self.floor[leaders], _CLEAR * noise)
        leaders[clearness < 1] = -1
        own = ((kind, heights[kind]) for kind in np.unique(leaders[leaders >= 0]).tolist())
        return Field(measured, leaders, (_CLEAR * np.clip(clearness, 0, 1e6)) ** 2, strongest, own)


@dataclass(frozen=True)
class LabelMaps:
    """Clusters, or a model's classes. A particle is then all the pixels that have its label."""

    names: list[str]
    kinds: Array
    labels: StoredArray
    first: int  # the label of the first name. Any below that is masked
    outside: StoredArray | None = None  # where a model's class is unknown, which is the last name
    matrix: tuple[int, ...] = ()

    def sample(self, block: Block) -> BlockResult:
        field = self.read(block)
        return {"leaders": field.leaders, "measured": field.measured, "values": field.signal[None]}

    def settled(self, matrix: tuple[int, ...], values: Array, leaders: Array, steps: Array) -> Self:
        return replace(self, matrix=matrix)

    def fills(self, kind: int, values: Array) -> bool:
        return True

    def read(self, block: Block) -> Field:
        leaders = self.labels.read(*block).astype(int) - self.first
        measured = leaders >= 0
        if self.outside:
            leaders[self.outside.read(*block)] = len(self.names) - 1
        leaders[np.isin(leaders, self.matrix)] = -1
        heights = ((kind, (leaders == kind).astype("f4")) for kind in np.unique(leaders[leaders >= 0]).tolist())
        # As for an unknown spectrum: one pixel alone is too little, and two are enough.
        return Field(measured, leaders, (1.3 * _CLEAR) ** 2 * (leaders >= 0), (leaders >= 0).astype("f4"), heights)


Maps = LibraryMaps | UnmixedMaps | LabelMaps


def source_of(job: Job) -> str:
    recipe = job.plan.recipe
    has_classes = recipe.predict.model and job.summary("predict")["classes"]
    there = {"library": recipe.fingerprint.library, "model": has_classes, "clusters": recipe.cluster.is_wanted}
    there["unmix"] = recipe.unmix.method != "none"
    if found := [name for name, is_there in there.items() if is_there and recipe.particles.source in ("auto", name)]:
        return found[0]
    raise InputError("particles need a model of classes, and this one has only amounts")


def open_maps(job: Job) -> Maps:
    if (source := source_of(job)) == "model":
        names = [*(row["name"] for row in job.summary("predict")["classes"]), "unknown"]
        return LabelMaps(
            names, np.arange(len(names)), job.result.array("predict/class"), 0, job.result.array("predict/outside")
        )
    if source == "clusters":
        names = [f"Cluster {k + 1}" for k in range(len(job.summary("cluster")["sizes"]))]
        return LabelMaps(names, np.arange(len(names)), job.result.array("cluster/label"), 1)
    if source == "unmix":
        norms = np.linalg.norm(job.plan.chain.linear_part(job.result.read("unmix/spectra")), axis=1)
        names, scale = load_component_names(job), 1 / np.linalg.norm(job.result.read("reduce/weights"))
        concentrations, remainder = job.result.array("unmix/concentrations"), job.result.array("scan/remainder")
        return UnmixedMaps(
            names, np.arange(len(names)), concentrations, remainder, float(scale), norms, 0 * norms, 0 * norms
        )
    model = load_naming(job)
    references, (names, owners) = model.references, model.overlap.substances
    numbers = {name: k for k, name in enumerate(names)}
    seen = np.array([numbers[name] for name in load_findings(job).substances], int)  # commonest first
    kinds = np.arange(len(names) + 1)
    if len(seen):
        spectra = unit_rows(np.array([references.entries[owners == k].mean(axis=0) for k in seen]))
        for place, alike in enumerate(spectra @ spectra.T > _ALIKE):
            heads = np.flatnonzero(alike[:place] & (kinds[seen[:place]] == seen[:place]))
            kinds[seen[place]] = seen[heads[0] if len(heads) else place]
    stored = ("index", "amount", "status", "signal", "residual", "unexplained", "foreign_bands")
    arrays = {name: job.result.array(f"fingerprint/{name}") for name in stored}
    return LibraryMaps([*names, "unknown"], kinds, owners, references.norms, references.entries.shape[1], arrays)
