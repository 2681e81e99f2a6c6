"""Specloom turns hyperspectral cubes into chemistry: what is there, where, and how much."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from specloom.errors import DoubtfulResult, InputError, RunError, SpecloomError
from specloom.version import __version__

if TYPE_CHECKING:
    from specloom.api import Recipe, denoise, line_profile, make_recipe, open, remix, run, search
    from specloom.estimators.loading import load_model
    from specloom.online import Stream

__all__ = [
    "DoubtfulResult",
    "InputError",
    "Recipe",
    "RunError",
    "SpecloomError",
    "Stream",
    "__version__",
    "denoise",
    "line_profile",
    "load_model",
    "make_recipe",
    "open",
    "remix",
    "run",
    "search",
]
_HOMES = {"Stream": "online", "load_model": "estimators.loading"}  # the others are in `api`
_MODULES = ("estimators", "kernels", "plugins")


def __getattr__(name: str) -> Any:
    """Import on first use, so that `specloom --help` and Dask's workers start quickly."""
    if name in __all__:
        return getattr(import_module(f"specloom.{_HOMES.get(name, 'api')}"), name)
    if name in _MODULES:
        return import_module(f"specloom.{name}")
    raise AttributeError(f"module 'specloom' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
