"""What a stage says about itself. The recipe, the docs' tables and what a campaign redoes all follow from it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from specloom.declarations.settings import Settings
from specloom.geometry.dimensions import MAP, SERIES

if TYPE_CHECKING:
    from specloom.models.subspace.model import Subspace
    from specloom.recipe import Recipe
    from specloom.report.files import Export
    from specloom.report.layers import Exploration
    from specloom.report.parts import Overview, Section
    from specloom.runtime.job import BlockFunction, Job
    from specloom.runtime.plan import Plan
    from specloom.storage.arrays.groups import Record
    from specloom.storage.results.result import Result

SPATIAL = "*"  # stands for y and x in a map, and for sample in a series
LAYER = "+"  # stands for a stack's z or time, and for nothing in a map


@dataclass(frozen=True)
class Output:
    """An array that a stage writes.

    Parameters
    ----------
    dimensions
        Their names, with commas between. ``*`` stands for ``y, x`` in a map, ``sample`` in a series, and
        ``z, y, x`` or ``time, y, x`` in a stack.
    meaning
        One line for the docs. It is also stored, as the array's attribute ``description``.

    Examples
    --------
    >>> Output("peak, *", "The height of each peak").names
    ('peak', '*')
    """

    dimensions: str
    meaning: str

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.dimensions.replace(",", " ").split())


@dataclass(frozen=True)
class Outcome:
    """What a stage found. It goes into the result's record, so it must be plain numbers, text, lists and dicts.

    Parameters
    ----------
    summary
        Its figures, for the report and for later stages.
    warnings
        Each reason to doubt the result, as a sentence that says what to try.
    chosen
        What each setting left at ``auto`` came to, by recipe key.

    Examples
    --------
    >>> Outcome({"mean": 1002.5}).warnings
    []
    """

    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    chosen: dict[str, Any] = field(default_factory=dict)


def nothing(*_: object) -> tuple[()]:
    """For a stage that has no headline, report section or export."""
    return ()


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One step of a run, which writes one group of the result.

    Parameters
    ----------
    name
        Of its group, in lower case.
    revision
        Of its method. Raise it whenever the same input and settings come to give other numbers.
    wanted
        Whether a recipe asks for it.
    settings
        The sections that it adds to the recipe, by name.
    after
        The stages whose results it reads, if they ran. It is redone whenever one of them is.
    uses
        Other recipe keys on which it depends, such as ``seed``.
    arrays
        Every array that it may write, by name.
    implied
        Given the recipe as nested dicts, before it is checked, returns the sections that other settings imply.
    conflicts
        Gives a message for each way in which a recipe contradicts itself.
    check
        Raises `InputError` for a request that cannot work on this cube, before any work is done.
        A dict that it returns is added to ``plan.inputs``.
    per_block
        Returns the function that is called on a worker with each block's slices and its `CleanedBlock`.
        That function must be picklable. ``job.block_results`` gives back the dicts of arrays that it returns.
    reads_blocks
        Whether `per_block` is needed under a recipe.
    takes_gaps
        Whether it works on whichever channels each spectrum has, from `CleanedBlock.measured`, or a function of the
        recipe that says so. Its spectra are then not masked for their gaps, nor cut to the part of the axis that all
        of them share. Other stages of the run make no difference to that.
    takes_stacks
        Whether it works on volumes and time-lapse maps, whose blocks have three slices. If not, those are refused.
    run
        Writes the rest of its group, once every block has been read.
    headline
        Labels and values for the top of the report and the end of a command, from the result's record.
    columns
        Its columns in a campaign's summary.csv, from its summary.
    report, export
        Its sections of the report, and its files. By default each of its maps is drawn, and exported.
    appendix
        Whether its headline and sections come after those of the other stages.
    explore, overview, subspace, wanted_by, takes_recorded, fixes_baseline, late_warnings
        For Specloom's own stages. The report's explorer offers each map of a stage that has no `report`.

    Examples
    --------
    >>> def count(job):
    ...     return Outcome({"spectra": job.summary("scan")["spectra"]})
    >>> Stage(name="count", revision=1, wanted=lambda recipe: True, run=count).after
    ('scan',)
    """

    name: str
    revision: int
    wanted: Callable[["Recipe"], bool]
    settings: Mapping[str, type[Settings]] = field(default_factory=dict)
    after: tuple[str, ...] = ("scan",)
    uses: tuple[str, ...] = ()
    arrays: Mapping[str, Output] = field(default_factory=dict)
    implied: Callable[[dict[str, Any]], dict[str, Any]] = lambda values: {}
    conflicts: Callable[["Recipe"], Iterable[str]] = nothing
    check: Callable[["Plan"], dict[str, Any] | None] = lambda plan: None
    per_block: Callable[["Job"], "BlockFunction"] | None = None
    reads_blocks: Callable[["Recipe"], bool] = lambda recipe: True
    takes_gaps: bool | Callable[["Recipe"], bool] = False
    takes_stacks: bool = False
    run: Callable[["Job"], Outcome] = lambda job: Outcome()
    headline: Callable[["Record"], Iterable[tuple[str, str]]] = nothing
    columns: Callable[["Record"], Mapping[str, Any]] = lambda summary: {}
    report: Callable[["Result", "Record"], Iterable["Section"]] | None = None
    export: Callable[["Result", "Record"], Iterable["Export"]] | None = None
    appendix: bool = False
    explore: Callable[["Result", "Record"], "Exploration"] | None = None
    overview: Callable[["Record"], "Overview"] | None = None  # its part of an entry in a campaign's index
    subspace: Callable[["Job"], "Subspace"] | None = None  # loads what it found, for the shared read to score on
    wanted_by: Callable[[Mapping[str, Any]], bool] = lambda metadata: False  # a source, whatever the recipe
    takes_recorded: bool = False  # whether its block function first sees every channel as it was recorded
    fixes_baseline: Callable[["Recipe"], bool] = lambda recipe: False  # so that infrared data do not change it
    # From its summary: warnings that depend on the run's other stages, and so cannot be stored with this one.
    late_warnings: Callable[["Plan", "Record"], Iterable[str]] = nothing

    def uses_gaps(self, recipe: "Recipe") -> bool:
        return self.takes_gaps(recipe) if callable(self.takes_gaps) else self.takes_gaps

    def joins_read(self, recipe: "Recipe") -> bool:
        return self.per_block is not None and self.reads_blocks(recipe)


@dataclass(frozen=True)
class Deferred:
    """A function that is imported when it is first called, so that a declaration loads no numba or matplotlib.

    Parameters
    ----------
    name
        As ``package.module:function``.

    Examples
    --------
    >>> Deferred("math:hypot")(3, 4)
    5.0
    """

    name: str

    def __call__(self, *arguments: Any) -> Any:
        return resolve_name(self.name)(*arguments)


def names_in(arrays: Mapping[str, Output]) -> set[str]:
    """The names that these arrays and their own dimensions take up in a group."""
    return {name for array, output in arrays.items() for name in (array, *output.names)} - {
        SPATIAL,
        LAYER,
        *MAP,
        *SERIES,
    }
