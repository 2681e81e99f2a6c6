"""The parts from which a section of the recipe is declared."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo


def _number_for_both(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _split_names(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, Field(strict=True)]
Switch = Annotated[bool, Field(strict=True)]
Sizes = Annotated[tuple[Positive, Positive], BeforeValidator(_number_for_both)]
Names = Annotated[tuple[str, ...], BeforeValidator(_split_names)]


class Settings(BaseModel):
    """Base of a section of the recipe: a pydantic model whose fields are made with `setting`."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def setting(
    default: Any,
    takes: str,
    meaning: str,
    *,
    path: bool = False,
    affects_results: bool = True,
    needs: Mapping[str, Collection[Any]] | None = None,
    **limits: Any,
) -> Any:
    """Declare one key of the recipe.

    Parameters
    ----------
    default
        Its value when the recipe is silent.
    takes, meaning
        The values that it accepts and what it does, in words, for errors, the docs and the report.
    path
        Whether it names a file. A change to that file then counts as a change of recipe.
    affects_results
        False if changing it leaves the arrays of its own stage as they are.
    needs
        The values that other keys must have for it to be used, as in ``{"baseline.method": ["asls"]}``.
        Setting it under any others gets a warning.
    **limits
        Pydantic's bounds, such as ``ge=0``.

    Returns
    -------
    A field for a subclass of `Settings`.

    Examples
    --------
    >>> class Smoothing(Settings):
    ...     window: int = setting(5, "3 to 99", "The width of the filter, in channels", ge=3, le=99)
    >>> Smoothing().window
    5
    """
    traits: dict[str, Any] = {"path": path, "affects_results": affects_results, "needs": needs or {}}
    return Field(default, title=takes, description=meaning, json_schema_extra=traits, **limits)


def names_a_file(field: FieldInfo) -> bool:
    return isinstance(field.json_schema_extra, dict) and bool(field.json_schema_extra.get("path"))


def affects_results(field: FieldInfo) -> bool:
    return not isinstance(field.json_schema_extra, dict) or bool(field.json_schema_extra.get("affects_results", True))


def needs_of(field: FieldInfo) -> Mapping[str, Collection[Any]]:
    traits: Any = field.json_schema_extra
    return dict(traits.get("needs", {})) if isinstance(traits, dict) else {}


def takes_text(field: FieldInfo) -> bool:
    """Whether its value is the user's own text, or a list of such, as opposed to a number or a choice."""

    def holds_str(annotation: Any) -> bool:
        return annotation is str or any(map(holds_str, get_args(annotation)))

    return holds_str(field.annotation)
