"""The steps that a recipe may list after the baseline, and their keys."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import ValidationError, model_validator

from specloom.declarations.settings import Number, Settings, Whole, names_a_file, setting, takes_text

Listed = dict[str, Any]  # a step in a recipe: its `name`, and all of its keys


@dataclass(frozen=True, kw_only=True)
class Step:
    """A step of preprocessing that a recipe can list.

    Parameters
    ----------
    name
        As in ``--step NAME``, in lower case.
    revision
        Raise it whenever the same input and settings come to give other numbers.
    settings
        Its keys.
    apply
        Given baseline-free spectra (spectrum, channel), their ascending axis and the settings, returns new spectra of
        that shape. It must treat each spectrum by itself. One that comes back with a NaN is masked.
    is_signed
        Whether bands no longer stand on a floor at zero, as after a derivative.
    rescales
        Whether each spectrum is divided by a number of its own, so that amounts become relative.

    Examples
    --------
    >>> Step(name="root", revision=1, apply=lambda spectra, axis, settings: np.sqrt(np.abs(spectra))).is_signed
    False
    """

    name: str
    revision: int
    settings: type[Settings] = Settings
    apply: Callable[[Any, Any, Any], Any] | None = None  # Specloom's own are in `preprocessing/listed.py`
    is_signed: bool = False
    rescales: bool = False


class Smooth(Settings):
    window: Whole = setting(9, "an odd number from 3 to 201", "Channels in each fit", ge=3, le=201)
    degree: Whole = setting(2, "0 to 8", "Of the polynomial", ge=0, le=8)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.window % 2 == 0 or self.window <= self.degree:
            raise ValueError(f"its window must be odd, and larger than its degree, {self.degree}")
        return self


class Derivative(Smooth):
    order: Whole = setting(1, "1 to 4", "Which derivative", ge=1, le=4)

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if self.order > self.degree:
            raise ValueError(f"its degree must be at least its order, {self.order}")
        return self


class Normalise(Settings):
    by: Literal["vector", "area", "maximum"] | Number | tuple[Number, Number] = setting(
        "vector", "vector, area, maximum, a band's position, or [low,high]", "What becomes 1. Of a range, its area"
    )


class Emsc(Settings):
    reference: str | None = setting(None, "a path", "The spectrum to resemble; by default the mean", path=True)
    degree: Whole = setting(2, "0 to 10", "Of the polynomial that is taken out", ge=0, le=10)
    interferents: str | None = setting(None, "a path", "Spectra to take out too, such as paraffin's", path=True)


class Mie(Settings):
    reference: str | None = setting(
        None, "a path", "Absorbance with no scattering, such as Matrigel's; by default the mean's bands", path=True
    )
    weights: bool = setting(True, "true or false", "Take 1,900 to 2,550 1/cm, and all above 3,700, to have no bands")


class Atmosphere(Settings):
    reference: str | None = setting(
        None, "a path", "The air's own absorbance. Without it, only carbon dioxide's band is bridged", path=True
    )


BUILT_IN = tuple(
    Step(name=name, revision=1, settings=settings)
    for name, settings in {
        "smooth": Smooth,
        "derivative": Derivative,
        "snv": Settings,
        "normalise": Normalise,
        "emsc": Emsc,
        "mie": Mie,
        "atmosphere": Atmosphere,
    }.items()
)


def checked(given: Any, known: Mapping[str, Step]) -> Listed:
    """From `NAME:KEY=VALUE,...`, or from a table with a `name`."""
    if not isinstance(given, str | Mapping):
        raise ValueError(f"a step is text such as 'smooth:window=9', or a table with a name, and not {given!r}")
    name = given.partition(":")[0] if isinstance(given, str) else str(given.get("name", ""))
    name = name.strip().lower().replace("normalize", "normalise")
    if name not in known:
        raise ValueError(f"there is no step {name!r}; {_nearest(name, list(known))}")
    fields = known[name].settings.model_fields
    texts = dict(_pairs(given)) if isinstance(given, str) else {}
    values = texts if isinstance(given, str) else {key: value for key, value in given.items() if key != "name"}
    for key in values:
        if key not in fields:
            raise ValueError(f"the step {name} has no key {key!r}; {_nearest(key, list(fields))}")
    values |= {key: _value_of(text) for key, text in texts.items() if not takes_text(fields[key])}
    try:
        return {"name": name} | known[name].settings.model_validate(values).model_dump(mode="json")
    except ValidationError as error:
        if not (problem := error.errors()[0])["loc"]:
            raise ValueError(f"the step {name}: {problem['msg'].removeprefix('Value error, ')}") from None
        key = str(problem["loc"][0])
        raise ValueError(f"the step {name}: {key} cannot be {values[key]!r}: it takes {fields[key].title}") from None


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """A comma starts a new pair only before a key, so a value may hold one."""
    for pair in filter(None, re.split(r",(?=\s*[A-Za-z_]+\s*=)", text.partition(":")[2])):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (equals and value):
            raise ValueError(f"a step is written NAME:KEY=VALUE,KEY=VALUE, and not {text!r}")
        yield key.lower(), value


def _value_of(text: str) -> Any:
    for candidate in (text.lower(), f"[{text}]"):
        try:
            return tomllib.loads(f"value = {candidate}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text.lower()


def _nearest(word: str, choices: list[str]) -> str:
    if near := difflib.get_close_matches(word, choices, n=1):
        return f"did you mean {near[0]}?"
    return f"choose from {', '.join(choices)}" if choices else "it takes none"


def paths_in(step: Listed, known: Mapping[str, Step]) -> dict[str, str]:
    fields = known[step["name"]].settings.model_fields
    return {key: step[key] for key, field in fields.items() if names_a_file(field) and step[key] is not None}


def in_words(step: Listed) -> str:
    keys = ", ".join(f"{key} {value}" for key, value in step.items() if key != "name" and value is not None)
    return f"{step['name']} ({keys})" if keys else str(step["name"])
