"""One set of spectra for a whole campaign, fitted to a sample pooled from every acquisition."""

import hashlib
import re
from dataclasses import dataclass

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.errors import InputError
from specloom.flows.batch import Batch, Order
from specloom.flows.pooling import pool_samples, sample_acquisition
from specloom.flows.update import Redo, need_of
from specloom.geometry.coordinates import Coordinate
from specloom.models.subspace.settings import Reduce
from specloom.recipe import Recipe, changed_settings, flatten, make_recipe
from specloom.runtime.destination import Request, make_request
from specloom.runtime.progress import Progress
from specloom.runtime.provenance import methods, older_methods
from specloom.storage.arrays.groups import read_record
from specloom.storage.cubes.memory import ArraySource
from specloom.storage.cubes.source import Source
from specloom.storage.files.identity import identity
from specloom.storage.files.location import Location
from specloom.storage.results.archive import JOINT, JOINT_SAMPLE, Item
from specloom.storage.results.result import Result

_POOL, _FEWEST_EACH = 30_000, 8
_SAMPLING = ("seed", "read", "crop", "mask", "despike")
# Keys that stored samples may be older than. They count only when set, or an upgrade would redo every joint campaign.
_LATER = {
    "read": [key for key in Read.model_fields if re.search("white|dark|volume|layer", key)],
    "crop": ("x", "y"),
    "mask": ("region", "least_snr"),
}


@dataclass(frozen=True)
class JointSpectra:
    request: Request  # for each acquisition
    left_out: frozenset[str]  # the names of those on another axis


@dataclass(frozen=True)
class Joint:
    output: Location
    request: Request

    def __post_init__(self) -> None:
        unmix = self.request.recipe.unmix
        if unmix.method != "bh" or unmix.spectra:
            raise InputError("--joint needs unmix.method = bh, and no unmix.spectra")
        for step in self.request.recipe.steps:
            if step["name"] in ("emsc", "mie") and not step["reference"]:
                raise InputError(f"--joint needs a reference for {step['name']}, or each map's own mean would serve")

    @property
    def result(self) -> Result:
        return Result(self.output / JOINT)

    @property
    def sample(self) -> Location:
        return self.output / JOINT_SAMPLE

    def current(self, redo: Redo = "changed") -> JointSpectra | None:
        """None unless the joint spectra exist and the recipe still agrees with them."""
        if not self._sample_holds(redo):
            return None
        fitting = make_request(Source(self.sample, identity([self.sample])), self._fitting_recipe())
        if need_of(self.result, record := self.result.record(), fitting, redo).kind != "nothing":
            return None
        axis, values = self.result.read("unmix/spectral"), flatten(self.request.recipe.model_dump())
        slack = np.median(np.diff(axis)) / 2
        fixed = {"unmix.spectra": self.result.location.address, "unmix.components": "auto", "reduce.method": "pca"}
        spent = {"unmix.matrix": "auto", "reduce.energy": Reduce().energy}  # these served the joint fit alone
        if self.request.recipe.cluster.count:
            fixed["cluster.centres"] = self.result.location.address
        fixed["baseline.method"] = (record or {})["recipe"]["baseline"]["method"]  # reflectance gets none
        recipe = make_recipe(values, fixed, spent, {"crop.range": [axis[0] - slack, axis[-1] + slack]})
        left_out = frozenset((read_record(self.sample) or {}).get("left_out", ()))
        return JointSpectra(make_request(self.request.source, recipe), left_out)

    def fit(self, items: list[Item], batch: Batch, redo: Redo, progress: Progress) -> JointSpectra:
        if redo == "all" or not self._sample_holds(redo):
            chosen = items[:: -(-len(items) * _FEWEST_EACH // _POOL)]
            shared = (self.request.recipe, max(_POOL // len(chosen), _FEWEST_EACH), self.output / "_joint-work")
            progress.start("Sampling for the joint fit", len(chosen))
            samples = []
            for sample in batch.engine.map(sample_acquisition, shared, chosen):
                samples += [sample] if sample else []
                progress.advance()
            shared[2].remove()
            axis, spectra, left_out = pool_samples(samples)
            if left_out:
                progress.note(
                    f"The joint axis runs from {axis.values[0]:g} to {axis.values[-1]:g}. On another, and so unmixed "
                    f"by themselves: {len(left_out):,} acquisitions, such as {left_out[0]}"
                )
            coordinates = {"sample": Coordinate("sample", np.arange(len(spectra))), "spectral": axis}
            notes = {"sampling": self._sampling_key(), "left_out": left_out}
            ArraySource(spectra, coordinates).write(self.sample, notes | methods([], {}))
        fitting = make_request(Source(None, ""), self._fitting_recipe())
        record = batch.process(Order(Item("joint", self.sample, self.result.location), fitting, redo))
        for warning in record["warnings"]:
            progress.note(f"Joint fit: {warning}")
        fitted = self.current()
        assert fitted is not None
        return fitted

    def _sampling_key(self) -> str:
        files = "".join(file for key, file in self.request.files.items() if key.startswith(("calibration", *_SAMPLING)))
        changed = changed_settings(self.request.recipe)
        unset = {
            section: {key for key in keys if f"{section}.{key}" not in changed} for section, keys in _LATER.items()
        }
        key = self.request.recipe.model_dump_json(include=set(_SAMPLING), exclude=unset) + files
        return hashlib.sha256(key.encode()).hexdigest()[:16]

    def _sample_holds(self, redo: Redo) -> bool:
        record = read_record(self.sample) or {}
        return record.get("sampling") == self._sampling_key() and not (redo == "older" and older_methods(record))

    def _fitting_recipe(self) -> Recipe:
        values = self.request.recipe.model_dump(include={"seed", "steps", "baseline", "reduce", "unmix", "cluster"})
        least = {"mask.least_snr": self.request.recipe.mask.least_snr}
        return make_recipe(values, least, {"despike.enabled": False, "baseline.save": False})
