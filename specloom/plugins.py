"""The names with which another package adds a stage, a step or a reader. See docs/plugins.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from specloom.declarations.reader import Reader
from specloom.declarations.settings import Settings, setting
from specloom.declarations.stage import Deferred, Outcome, Output, Stage
from specloom.declarations.steps import Step

if TYPE_CHECKING:
    from specloom.geometry.coordinates import Coordinate
    from specloom.preprocessing.cleaned import CleanedBlock
    from specloom.report.parts import Section
    from specloom.runtime.job import Job
    from specloom.runtime.plan import Plan
    from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
    from specloom.storage.formats.common.entries import Entry
    from specloom.storage.formats.common.source_file import SourceFile

__all__ = [
    "Acquisition",
    "CleanedBlock",
    "Coordinate",
    "Deferred",
    "Entry",
    "Job",
    "Outcome",
    "Output",
    "Plan",
    "Reader",
    "Section",
    "Settings",
    "SourceFile",
    "Stage",
    "Step",
    "Unreadable",
    "setting",
]
_ON_FIRST_USE = {
    "Acquisition": "storage.formats.common.acquisition",
    "CleanedBlock": "preprocessing.cleaned",
    "Coordinate": "geometry.coordinates",
    "Entry": "storage.formats.common.entries",
    "Job": "runtime.job",
    "Plan": "runtime.plan",
    "Section": "report.parts",
    "SourceFile": "storage.formats.common.source_file",
    "Unreadable": "storage.formats.common.acquisition",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a declaration loads neither numba nor Zarr."""
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'specloom.plugins' has no attribute {name!r}")
    return getattr(import_module(f"specloom.{_ON_FIRST_USE[name]}"), name)
