"""Names from a library, for every spectrum and for every unmixed component."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from specloom.declarations.stage import Deferred, Output, Stage
from specloom.models.naming.settings import Fingerprint

if TYPE_CHECKING:
    from specloom.recipe import Recipe


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    for key in ("watch", "classes", "class_folders"):
        if getattr(recipe.fingerprint, key) and not recipe.fingerprint.library:
            yield f"fingerprint.{key} needs fingerprint.library"


STAGE = Stage(
    name="fingerprint",
    revision=7,
    wanted=lambda recipe: recipe.fingerprint.library is not None,
    settings={"fingerprint": Fingerprint},
    after=("unmix",),
    arrays={
        "names": Output("entry", "The library's names, or their classes"),
        "entry_names": Output("entry", "Each entry's own name"),
        "response": Output("spectral", "The data's sensitivity over the library's, as fitted"),
        "index": Output("match, *", "Entries found, largest fraction first; -1 fills the rest. Read it with `status`"),
        "best": Output("*", "The entry that gives the name, however the library is scaled, or -1"),
        "certainty": Output("*", "How sure that name is, from 0 to 1; NaN where the fit left no doubt to weigh"),
        "amount": Output("match, *", "Coefficients of the entries as the library scales them"),
        "fraction": Output("match, *", "The same, summing to 1"),
        "status": Output("*", "0 confident, 1 tentative, 2 unknown, 3 no signal, 4 masked"),
        "alternative": Output("*", "The entry dropped by backtracking, or -1"),
        "residual": Output("*", "The relative misfit"),
        "unexplained": Output("*", "The relative misfit beyond the noise"),
        "foreign_bands": Output("*", "Whether a named spectrum also has bands that nothing in the library explains"),
        "candidate": Output(
            "rank, *", "In a series of up to 20,000: the best entry of each of the five best substances, or -1"
        ),
        "candidate_score": Output("rank, *", "The likeness of each to the spectrum, from 0 to 1"),
        "signal": Output("*", "The norm of the spectrum that was matched"),
        "watch_amount": Output("watched, *", "The amount of each substance on the watch list"),
        "watch_evidence": Output("watched, *", "That amount over its uncertainty"),
        "component_names": Output("component", "A name for each unmixed component"),
        "component_match": Output("component, spectral", "The library's fit to it"),
        "main_entries": Output("main_entry", "The entries that were found most often"),
        "main_spectra": Output("main_entry, spectral", "Those as they were matched: times `amount`, they give the fit"),
        "example_names": Output("example", "The substances whose fits the report shows"),
        "example_measured": Output("example, spectral", "The clearest spectrum of each"),
        "example_fitted": Output("example, spectral", "Its fit"),
    },
    conflicts=_conflicts,
    check=Deferred(f"{__name__}.work:check"),
    per_block=Deferred(f"{__name__}.work:per_block"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=Deferred(f"{__name__}.substances:headline"),
    columns=Deferred(f"{__name__}.substances:columns"),
    overview=Deferred(f"{__name__}.substances:overview"),
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
