"""Settings that were given, and that the run has no use for."""

from collections.abc import Iterator, Mapping
from typing import Any

from specloom.declarations import registry
from specloom.declarations.settings import needs_of
from specloom.recipe import Recipe, flatten


def unmet_need(key: str, values: Mapping[str, Any]) -> str | None:
    """The other key whose value makes this one idle, if any. `values` are a recipe's, by dotted key."""
    section, _, name = key.partition(".")
    field = registry.sections()[section].model_fields.get(name) if section in registry.sections() else None
    needs = needs_of(field) if field else {}
    return next((other for other, allowed in needs.items() if other in values and values[other] not in allowed), None)


def ignored_settings(recipe: Recipe) -> Iterator[str]:
    """A warning for each key that differs from its default and has no effect."""
    values, stages = flatten(recipe.model_dump()), registry.stages().values()
    owners = {section: stage for stage in stages for section in stage.settings}
    borrowed = {key for stage in stages if stage.wanted(recipe) for key in stage.uses}
    for section, model in registry.sections().items():
        given, default, stage = getattr(recipe, section), model(), owners.get(section)
        for name in (name for name in model.model_fields if getattr(given, name) != getattr(default, name)):
            if other := unmet_need(key := f"{section}.{name}", values):
                allowed = [_shown(value) for value in needs_of(model.model_fields[name])[other] if value is not None]
                cure = f" It needs {other} = {' or '.join(allowed)}." * bool(allowed)
                yield f"{key} is ignored, since {other} is {_shown(values[other])}.{cure}"
            elif stage and not stage.wanted(recipe) and key not in borrowed:
                unset = recipe.model_copy(update={section: given.model_copy(update={name: getattr(default, name)})})
                if not stage.wanted(unset):  # or else this is the key that turns the stage off
                    yield f"{key} is ignored, since the stage {stage.name} does not run."


def _shown(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
