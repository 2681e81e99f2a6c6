"""A model as a file: an .npz archive of plain arrays, one of which is JSON. It holds no pickle."""

import io
import json
import zipfile
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array, Coordinate
from specloom.models.records import description_of, from_arrays, holds_record, to_arrays
from specloom.preprocessing.chain import Chain
from specloom.recipe import Recipe, changed_settings
from specloom.version import __version__

FORMAT = 1
_MODULES = {"subspace": "subspace.model", "unmixer": "unmixing.model", "namer": "naming.model"}  # by kind
_MODULES |= {"predictor": "predicting.model", "clusterer": "clustering.model"}


@dataclass(frozen=True)
class Model:
    """What was learnt from spectra. The names of a subclass's fields are part of the format."""

    kind: ClassVar[str]

    chain: Chain  # turns spectra as recorded into those that the model works on

    def save(self, axis: Coordinate, recipe: Recipe, warnings: list[str]) -> bytes:
        """`axis` is that of the spectra as recorded, and `recipe` the one that it was fitted under."""
        buffer = io.BytesIO()
        arrays: dict = to_arrays(
            SavedModel(
                FORMAT, __version__, axis.values, axis.units, json.dumps(changed_settings(recipe)), warnings, self
            )
        )
        np.savez(buffer, allow_pickle=False, **arrays)
        return buffer.getvalue()


@dataclass(frozen=True)
class Cleaning(Model):
    """The chain alone."""

    kind = "cleaner"


@dataclass(frozen=True)
class SavedModel:
    format: int
    version: str
    axis: Array
    units: str
    recipe: str  # JSON: the keys that differed from their defaults
    warnings: list[str]  # of the fit
    model: Model


def load(content: bytes, name: str) -> SavedModel:
    """`name` is for messages."""
    if not holds_record(io.BytesIO(content)):
        raise InputError(f"{name} is not a model that Specloom saved, or it is cut short")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        described = description_of(arrays)
        if described["format"] > FORMAT:
            raise InputError(f"{name} has format {described['format']}, from a newer Specloom. Upgrade to open it")
        import_module("specloom.preprocessing.planning")  # which knows every step
        if module := _MODULES.get(described["model"]["kind"]):
            import_module(f"specloom.models.{module}")
        return from_arrays(SavedModel, arrays)
    except InputError:
        raise
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the model {name} is damaged, or from a newer Specloom ({error})") from None
