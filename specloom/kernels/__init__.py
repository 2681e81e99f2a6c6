"""Arrays in, arrays out. The names in `__all__` are public; the modules that hold them are not."""

from importlib import import_module
from typing import Any

_PUBLIC = {
    "quality": ["classify_spectra"],
    "spikes": ["find_spikes", "bridge_spikes"],
    "polynomial": ["polynomial_basis", "mazet", "imodpoly"],
    "whittaker": ["asls", "airpls", "arpls"],
    "projection": ["spline_basis", "project_out", "restore_spectra"],
    "moments": ["second_moments"],
    "reduction": ["pca", "mnf", "dft"],
    "cone": ["fit_cone"],
    "constrained": ["fit_concentrations"],
    "matching": ["match_library"],
    "gibbs": ["sample_chain", "align_chains", "psrf"],
    "peaks": ["fit_peaks"],
    "blur": ["gaussian_blur", "measured_blur"],
    "superresolution": ["ipls", "choose_ridge"],
    "resolution": ["edge_separation", "fit_edge"],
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
