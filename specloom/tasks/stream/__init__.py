"""Unmixing one spectrum at a time, live or as a replay of a cube."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from specloom.declarations.settings import NonNegative, Number, Positive, Settings, Switch, Whole, setting
from specloom.declarations.stage import Deferred, Output, Stage

if TYPE_CHECKING:
    from specloom.recipe import Recipe
    from specloom.storage.arrays.groups import Record

_PUBLISHED = {"stream.mode": ("archetypes",)}


class Stream(Settings):
    components: Annotated[Whole, Field(ge=1, le=24)] | None = setting(
        None, "1 to 24", "The number of components to follow; turns the stage on"
    )
    mode: Literal["direct", "archetypes"] = setting(
        "direct", "direct or archetypes", "`archetypes` is the published form"
    )
    order: Literal["acquisition", "random", "essential"] = setting(
        "acquisition", "acquisition, random or essential", "The order in which a cube is replayed"
    )
    sum_to_one: Switch | None = setting(None, "true or false", "If not set: true for `archetypes`, false for `direct`")
    drift: NonNegative | None = setting(
        None, "a number from 0 up", "Process noise over observation noise; if not set, 1e-6, or 0.04 for `archetypes`"
    )
    reduction: Literal["dft", "pca"] = setting(
        "dft", "dft or pca", "`archetypes`: the space in which it filters", needs=_PUBLISHED
    )
    energy: Number = setting(
        0.9,
        "a number between 0 and 1",
        "`archetypes`: the share of the energy kept there",
        needs=_PUBLISHED,
        gt=0,
        le=1,
    )
    settled_degrees: Positive = setting(
        1.0, "a positive number", "The estimate has settled when it moves less than this"
    )


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    if recipe.stream.order == "essential" and recipe.reduce.method == "none":
        yield "stream.order = essential needs reduce"


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["stream"]
    settled = f"settled after {summary['settled_at']:,} spectra" if summary["settled_at"] else "not settled"
    yield "Streamed", f"{summary['seen']} component{'s' * (summary['seen'] != 1)}, {settled}"


STAGE = Stage(
    name="stream",
    revision=5,
    wanted=lambda recipe: recipe.stream.components is not None,
    settings={"stream": Stream},
    after=("unmix",),
    arrays={
        "spectra": Output("component, spectral", "The final streamed estimate"),
        "spectra_std": Output("component, spectral", "Its deviation"),
        "history": Output(
            "snapshot, component, spectral", "Up to 12 earlier ones; `snapshot` is the number of spectra seen"
        ),
        "convergence": Output("snapshot, component", "Their angles to the final one"),
    },
    conflicts=_conflicts,
    check=Deferred(f"{__name__}.work:check"),
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    report=Deferred(f"{__name__}.report:sections"),
    export=Deferred(f"{__name__}.export:files"),
)
