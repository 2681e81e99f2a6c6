"""Where a result keeps its model, and what later stages, the report and exports call its components."""

from typing import TYPE_CHECKING

from specloom.report.parts import Overview
from specloom.storage.arrays.groups import Record

if TYPE_CHECKING:
    from specloom.runtime.job import Job
    from specloom.storage.arrays.stored import Array
    from specloom.storage.results.result import Result

MODEL = "unmix/model.npz"


def component_names(record: Record) -> list[str]:
    """Each component's label: its library name if known. Components that share a name keep their numbers."""
    named = record["stages"].get("fingerprint", {}).get("components")
    if named is None:
        known = record["stages"]["unmix"].get("known", [])
        return [*known, *(f"Component {k + 1}" for k in range(len(known), record["stages"]["unmix"]["components"]))]
    return [
        name if name and named.count(name) == 1 else f"{name or 'unknown'} ({k + 1})" for k, name in enumerate(named)
    ]


def load_component_names(job: "Job") -> list[str]:
    """The same, in a run that is not yet finished."""
    finished = (name for name in ("unmix", "fingerprint") if job.result.finished_stage(name))
    return component_names({"stages": {name: job.summary(name) for name in finished}})


def variant_names(record: Record) -> list[str]:
    names, owners = component_names(record), record["stages"]["unmix"].get("variant_of", [])
    return [f"{names[k]}, variant {owners[: place + 1].count(k)}" for place, k in enumerate(owners)]


def load_forms(result: "Result") -> tuple["Array", "Array"]:
    """The components' spectra and then their variants', with the component to which each row belongs."""
    import numpy as np

    spectra = result.read("unmix/spectra")
    if not (result.location / "unmix/variant_of").exists():
        return spectra, np.arange(len(spectra))
    owners = np.r_[np.arange(len(spectra)), result.read("unmix/variant_of").astype(int)]
    return np.vstack([spectra, result.read("unmix/variant_spectra")]), owners


def component_substances(record: Record) -> list[str]:
    """What the library calls each component. Empty if no library was used."""
    return [name or "unknown" for name in record["stages"].get("fingerprint", {}).get("components", ())]


def overview(record: Record) -> Overview:
    return Overview(shares=tuple(zip(component_names(record), record["stages"]["unmix"]["shares"])))
