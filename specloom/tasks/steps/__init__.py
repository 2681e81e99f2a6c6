"""What the recipe's steps did to a few spectra. The steps themselves are part of every read."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from specloom.declarations.stage import Deferred, Output, Stage, nothing
from specloom.declarations.steps import in_words

if TYPE_CHECKING:
    from specloom.storage.arrays.groups import Record


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    steps = (
        {key: str(value).rpartition("/")[2] for key, value in s.items() if value is not None}
        for s in record["recipe"]["steps"]
    )
    yield "Steps", "; ".join(map(in_words, steps))
    if record["stages"]["steps"]["rescales"]:
        yield "Amounts", "are relative to each spectrum's own size, and no longer follow how much there is"


STAGE = Stage(
    name="steps",
    revision=1,
    wanted=lambda recipe: bool(recipe.steps),
    arrays={
        "before": Output("example, spectral", "A few spectra as recorded"),
        "after": Output("example, spectral", "The same after the baseline and the steps"),
        "place": Output("example", "The number of each, counted row by row"),
    },
    per_block=Deferred(f"{__name__}.work:per_block"),
    takes_gaps=True,
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    report=Deferred(f"{__name__}.report:sections"),
    export=nothing,
    appendix=True,
)
