"""Arrays in, arrays out. The names in `__all__` are public; the modules that hold them are not."""

from importlib import import_module
from typing import Any

_PUBLIC = {
    "cleaning.quality": ["classify_spectra"],
    "cleaning.spikes": ["find_spikes", "bridge_spikes"],
    "cleaning.polynomial": ["polynomial_basis", "mazet", "imodpoly"],
    "cleaning.whittaker": ["asls", "airpls", "arpls"],
    "cleaning.projection": ["spline_basis", "project_out", "restore_spectra"],
    "cleaning.filters": ["smooth", "derivative"],
    "cleaning.scaling": ["snv", "normalise", "emsc"],
    "cleaning.mie": ["mie"],
    "cleaning.atmosphere": ["atmosphere"],
    "subspace.moments": ["second_moments"],
    "subspace.reduction": ["pca", "mnf", "dft"],
    "unmixing.cone": ["fit_cone"],
    "unmixing.constrained": ["fit_concentrations"],
    "unmixing.mcr": ["mcr_als"],
    "fingerprint.matching": ["match_library"],
    "bayes.gibbs": ["sample_chain", "align_chains", "psrf"],
    "bands.fitting": ["fit_band"],
    "peaks.fitting": ["fit_peaks"],
    "superres.blur": ["gaussian_blur", "measured_blur"],
    "superres.superresolution": ["ipls", "choose_ridge"],
    "superres.resolution": ["edge_separation", "fit_edge"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    """Import on first use: a worker should not pay for the parts of SciPy that its stage does not need."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'specloom.kernels' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
