"""The recipe: the settings of preprocessing and of every installed stage, checked."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, Self

from pydantic import ConfigDict, ValidationError, create_model, model_validator
from pydantic.fields import FieldInfo

from specloom.declarations import registry
from specloom.declarations.preprocessing import Baseline, Calibrate, Crop, Despike, Mask, Read
from specloom.declarations.settings import Settings, Whole, names_a_file, setting
from specloom.declarations.steps import Listed, checked, paths_in
from specloom.errors import InputError


class _Common(Settings):
    seed: Whole = setting(0, "a whole number from 0 up", "Decides every random choice", ge=0, lt=2**63)
    steps: tuple[Listed, ...] = setting(
        (), "a list of steps, such as ['smooth:window=9', 'snv']", "What is done after the baseline, in this order"
    )
    read: Read = Read()
    calibration: Calibrate = Calibrate()
    crop: Crop = Crop()
    mask: Mask = Mask()
    despike: Despike = Despike()
    baseline: Baseline = Baseline()


if TYPE_CHECKING:  # mypy cannot follow the registry, so it is shown the same sections. A test compares the two.
    from specloom.models.clustering.settings import Cluster
    from specloom.models.naming.settings import Fingerprint
    from specloom.models.predicting.settings import Predict, Train
    from specloom.models.subspace.settings import Reduce
    from specloom.models.unmixing.settings import Mcr, Unmix
    from specloom.tasks.bands import Bands
    from specloom.tasks.deconvolve import Deconvolve
    from specloom.tasks.denoised import Denoise
    from specloom.tasks.particles import Particles
    from specloom.tasks.peaks import Peaks
    from specloom.tasks.picture import Picture
    from specloom.tasks.stream import Stream
    from specloom.tasks.superres import Superres
    from specloom.tasks.unmix import Bayes

    class _BuiltIn(_Common):
        reduce: Reduce
        denoise: Denoise
        unmix: Unmix
        bayes: Bayes
        mcr: Mcr
        fingerprint: Fingerprint
        superres: Superres
        deconvolve: Deconvolve
        stream: Stream
        peaks: Peaks
        bands: Bands
        cluster: Cluster
        predict: Predict
        train: Train
        particles: Particles
        picture: Picture

        def __getattr__(self, plug_in: str) -> Any: ...

else:
    _sections = {name: (s, s()) for stage in registry.built_in_stages() for name, s in stage.settings.items()}
    _BuiltIn = create_model("_BuiltIn", __base__=_Common, **_sections)


class Recipe(_BuiltIn):
    """What to do with a cube. Build one with `make_recipe`, whose errors are written for people.

    Each section is an attribute, as in ``recipe.unmix.components``.
    """

    # Plug-ins' sections are added when a recipe is made, and not here, since a plug-in may import this class.
    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        added = _plug_in_sections()
        if unknown := [name for name in values if name not in cls.model_fields | added.model_fields]:
            raise ValueError(f"unknown recipe key {unknown[0]!r}")
        values = values | _with_steps(values)
        for stage in registry.stages().values():
            values = values | stage.implied(values)
        return values | dict(added.model_validate({n: v for n, v in values.items() if n in added.model_fields}))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for stage in registry.stages().values():
            for message in stage.conflicts(self):
                raise ValueError(message)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker needs only the plug-ins that the recipe sets."""
        unused = {name for name, section in (self.model_extra or {}).items() if section == type(section)()}
        return _from_values, (self.model_dump(exclude=unused),)


def _with_steps(values: dict[str, Any]) -> dict[str, Any]:
    """The steps in full. Mie's needs the scattering, and so takes the place of the default baseline."""
    if not (given := values.get("steps")):
        return {}
    steps = [checked(step, registry.steps()) for step in (given if isinstance(given, list | tuple) else [given])]
    if all(step["name"] != "mie" for step in steps):
        return {"steps": steps}
    if (method := (baseline := dict(values.get("baseline", {}))).get("method", "none")) not in ("project", "none"):
        raise ValueError(f"the step mie needs the scattering that baseline.method = {method} would take away")
    return {"steps": steps, "baseline": baseline | {"method": "none"}}


def step_files(steps: Iterable[Listed]) -> list[str]:
    return [path for step in steps for path in paths_in(step, registry.steps()).values()]


def with_step_files(steps: Any, moved: Callable[[str], str]) -> list[Listed]:
    """Steps in any form that a recipe takes, with each of their paths `moved`."""
    full = make_recipe({"steps": steps}).steps
    return [step | {key: moved(path) for key, path in paths_in(step, registry.steps()).items()} for step in full]


@cache
def _plug_in_sections() -> type[Settings]:
    added: dict[str, Any] = {n: (s, s()) for n, s in registry.sections().items() if n not in Recipe.model_fields}
    return create_model("PlugIns", __base__=Settings, **added)


def _from_values(values: dict[str, Any]) -> Recipe:
    return Recipe.model_validate(values)


def settings() -> Iterator[tuple[str, FieldInfo]]:
    """Every dotted key, with its default, the values it takes (`title`) and its description."""
    yield from ((key, Recipe.model_fields[key]) for key in ("seed", "steps"))
    for name, model in registry.sections().items():
        yield from ((f"{name}.{key}", field) for key, field in model.model_fields.items())


def path_keys() -> list[str]:
    return [key for key, field in settings() if names_a_file(field)]


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


@cache
def default_settings() -> dict[str, Any]:
    return flatten(make_recipe().model_dump(mode="json"))


def changed_settings(recipe: Recipe) -> dict[str, Any]:
    """The dotted keys that differ from their defaults, with their values as JSON has them."""
    values = flatten(recipe.model_dump(mode="json"))
    return {key: value for key, value in values.items() if value != default_settings()[key]}


def make_recipe(*layers: Mapping[str, Any]) -> Recipe:
    """Check settings, and fill in the defaults.

    Parameters
    ----------
    *layers
        Mappings with nested or dotted keys. Later ones win.

    Returns
    -------
    Recipe

    Raises
    ------
    InputError
        For an unknown key, a value that a key does not take, or settings that contradict each other.

    Examples
    --------
    >>> recipe = specloom.make_recipe({"unmix": {"components": 3}}, {"baseline.method": "arpls"})
    >>> recipe.unmix.components, recipe.baseline.method
    (3, 'arpls')
    """
    known = dict(settings())
    flat = {key: value for layer in layers for key, value in flatten(layer).items()}
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        if key not in known:
            raise InputError(_unknown_key(key, list(known)))
        section, _, name = key.rpartition(".")
        plain = value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers are not Python's
        (nested.setdefault(section, {}) if section else nested)[name] = plain
    try:
        return Recipe.model_validate(nested)
    except ValidationError as error:
        problem = error.errors()[0]
        if not problem["loc"]:
            raise InputError(problem["msg"].removeprefix("Value error, ")) from None
        key = ".".join(map(str, problem["loc"][:2]))
        if key not in flat:  # a rule of a whole section
            raise InputError(f"{key}: {problem['msg'].removeprefix('Value error, ')}") from None
        raise InputError(f"{key} cannot be {flat[key]!r}: it takes {known[key].title}") from None


def _unknown_key(key: str, known: list[str]) -> str:
    for main in (f"{key}.method", f"{key}.enabled"):
        if main in known:
            return f"{key!r} is a section; did you mean {main}?"
    name = key.rpartition(".")[2].lower()
    near = [other for other in known if other.startswith(f"{key}.") or other.endswith(f".{name}")]
    if len(near) != 1:
        near = difflib.get_close_matches(key.lower(), near or known, n=1, cutoff=0.3 if near else 0.6) or near
    cure = f"did you mean {near[0]}?" if near else "`specloom recipe` lists them all"
    return " ".join([f"unknown recipe key {key!r}; {cure}", *registry.stage_failures()])
