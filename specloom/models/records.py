"""Typed records as plain arrays and JSON, for checkpoints and saved models. Reading one runs no code of its own."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, BinaryIO, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel

from specloom.geometry.coordinates import Array

T = TypeVar("T")

DESCRIPTION = "record.json"  # the array that holds the JSON, as bytes


def to_arrays(record: object) -> dict[str, Array]:
    """A dataclass of arrays, numbers, text, sequences, settings and other such dataclasses."""
    arrays: dict[str, Array] = {}
    names: dict[int, str] = {}  # an array that is held twice is stored once

    def described(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := names.setdefault(id(value), path)] = value
            return name
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json")
        if is_dataclass(value):
            parts = {f.name: described(getattr(value, f.name), f"{path}/{f.name}".lstrip("/")) for f in fields(value)}
            return ({"kind": kind} if (kind := getattr(type(value), "kind", None)) else {}) | parts
        if isinstance(value, list | tuple):
            return [described(item, f"{path}/{k}") for k, item in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    text = json.dumps(described(record, ""))
    return {DESCRIPTION: np.frombuffer(text.encode(), np.uint8)} | arrays


def holds_record(file: BinaryIO) -> bool:
    """Whether a file is an .npz archive of what `to_arrays` gave."""
    try:
        return f"{DESCRIPTION}.npy" in zipfile.ZipFile(file).namelist()
    except zipfile.BadZipFile:
        return False


def description_of(arrays: Mapping[str, Array]) -> Any:
    return json.loads(arrays[DESCRIPTION].tobytes())


def from_arrays(expected: type[T], arrays: Mapping[str, Array]) -> T:
    """The annotations of `expected` decide what is built. A field that is absent takes its default."""
    return cast(T, _built(expected, description_of(arrays), arrays))


def _built(expected: Any, value: Any, arrays: Mapping[str, Array]) -> Any:
    origin, arguments = get_origin(expected), get_args(expected)
    if expected == Array:
        return arrays[value]
    if origin in (Union, UnionType):
        (other,) = set(arguments) - {NoneType}
        return None if value is None else _built(other, value, arrays)
    if origin in (list, tuple):
        return origin(_built(arguments[0], item, arrays) for item in value)
    if origin is Literal:
        if value not in arguments:
            raise ValueError(f"{value!r} is unknown")
        return value
    if issubclass(expected, BaseModel):
        return expected.model_validate(value)
    if is_dataclass(expected):
        concrete: Any = _of_kind(expected, value["kind"]) if "kind" in value else expected
        hints = _field_types(concrete)
        return concrete(**{name: _built(hints[name], value[name], arrays) for name in hints if name in value})
    return expected(value)


def _of_kind(base: Any, kind: str) -> Any:
    """Subclasses of a record are told apart by their class attribute `kind`."""
    candidates = [base]
    for candidate in candidates:
        if getattr(candidate, "kind", None) == kind:
            return candidate
        candidates += candidate.__subclasses__()
    raise ValueError(f"{kind!r} is unknown")


@cache
def _field_types(record: Any) -> dict[str, Any]:
    hints = get_type_hints(record)
    return {field.name: hints[field.name] for field in fields(record)}
