"""Commands that run unattended: campaigns, watchers and served deployments."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from specloom.cli import options as shared
from specloom.cli.options import argument, option
from specloom.cli.terminal import Lines, print_figures, short_path, watching

if TYPE_CHECKING:
    from specloom.report.index import Row
    from specloom.storage.results.archive import Archive

Output = Annotated[str, option("DIR", "Where the results, summary.csv and index.html go.", "-o", "--output")]
Include = Annotated[
    list[str] | None, option("PATTERN", "Only acquisitions that match, such as '*.wdf'; may be repeated.")
]
Exclude = Annotated[list[str] | None, option("PATTERN", "Not those that match; may be repeated.")]
Parallel = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Acquisitions at once; by default, it follows the workers.")
]


def _archive(root: str, output: str, include: list[str] | None, exclude: list[str] | None) -> "Archive":
    from specloom.storage.files.location import Location
    from specloom.storage.results.archive import Archive

    return Archive(Location.of(root), Location.of(output), tuple(include or ()), tuple(exclude or ()))


def _conclude(rows: "list[Row]", archive: "Archive", note: str = "") -> None:
    failed = [row for row in rows if row.status == "failed"]
    figures = [
        ("Complete", f"{len(rows) - len(failed):,}{note}"),
        ("With warnings", f"{sum(bool(row.warnings) for row in rows):,}"),
    ]
    if older := [row.older_methods for row in rows if row.older_methods]:
        names = ", ".join(dict.fromkeys(name for methods in older for name in methods))
        figures.append(("Older method", f"{len(older):,} ({names}); `campaign --refresh` redoes those stages"))
    figures += [("Failed", f"{len(failed):,}"), *(("", f"{row.source}: {row.error}") for row in failed[:10])]
    print_figures([*figures, ("Index", f"{short_path(archive.output)}/index.html")])
    if failed:
        raise typer.Exit(1)


def campaign(
    context: typer.Context,
    archive: Annotated[str, argument("ARCHIVE", "A folder or S3 prefix of acquisitions.")],
    output: Output,
    joint: Annotated[bool, option(None, "Fit one set of spectra to all of them.", "--joint")] = False,
    dry_run: Annotated[bool, option(None, "Only say what would be done.", "--dry-run")] = False,
    refresh: Annotated[bool, option(None, "Also redo the stages that an older method made.", "--refresh")] = False,
    include: Include = None,
    exclude: Exclude = None,
    parallel: Parallel = None,
    recipe: shared.RecipeFile = None,
    settings: shared.Settings = None,
    components: shared.Components = None,
    baseline: shared.BaselineMethod = None,
    crop: shared.CropRange = None,
    psf_fwhm: shared.PsfWidth = None,
    library: shared.LibraryPath = None,
    band: shared.Bands = None,
    particles: shared.Particles = False,
    clusters: shared.Clusters = None,
    model: shared.Model = None,
    steps: shared.Steps = None,
    white: shared.White = None,
    dark: shared.Dark = None,
    volume: shared.Volume = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    no_prefect: shared.NoPrefect = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Process every acquisition in an archive. Run again, it does only what is new, changed or failed."""
    shared.load_prefect_ahead(context, not (no_prefect or dry_run))
    checked = shared.build_recipe(recipe, settings, shared.common_flags(locals()))

    from specloom.flows import campaign as flow
    from specloom.flows.run import Options

    options = Options(workers, scheduler, not no_prefect, overwrite)
    asked = flow.Campaign(
        _archive(archive, output, include, exclude), checked, options, parallel, joint, refresh=refresh
    )
    if dry_run:
        print_figures(flow.dry_run(asked))
        return
    with watching() as progress:
        rows, worked = flow.run_campaign(asked, progress)
    state = "done" if any(row.older_methods for row in rows) else "up to date"
    _conclude(rows, asked.archive, f" ({len(rows) - worked:,} were already {state})" * (worked < len(rows)))


def watch(
    inbox: Annotated[str, argument("INBOX", "The folder or S3 prefix into which acquisitions land.")],
    output: Output,
    settle: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="How long one must stay unchanged.")] = 30.0,
    attempts: Annotated[int, typer.Option(min=1, metavar="N", help="Tries for one that keeps failing.")] = 3,
    sparse: Annotated[bool, option(None, "Accept stores with absent chunks as whole.", "--sparse")] = False,
    once: Annotated[bool, option(None, "Stop when what is there has been processed.", "--once")] = False,
    include: Include = None,
    exclude: Exclude = None,
    parallel: Parallel = None,
    recipe: shared.RecipeFile = None,
    settings: shared.Settings = None,
    components: shared.Components = None,
    baseline: shared.BaselineMethod = None,
    crop: shared.CropRange = None,
    psf_fwhm: shared.PsfWidth = None,
    library: shared.LibraryPath = None,
    band: shared.Bands = None,
    particles: shared.Particles = False,
    clusters: shared.Clusters = None,
    model: shared.Model = None,
    steps: shared.Steps = None,
    white: shared.White = None,
    dark: shared.Dark = None,
    volume: shared.Volume = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    no_prefect: shared.NoPrefect = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Process each acquisition that lands in an inbox, until Ctrl-C or SIGTERM."""
    checked = shared.build_recipe(recipe, settings, shared.common_flags(locals()))

    from specloom.flows.run import Options
    from specloom.flows.watch import Watch, run_watch

    archive, options = _archive(inbox, output, include, exclude), Options(workers, scheduler, not no_prefect, overwrite)
    asked = Watch(archive, checked, options, parallel, settle, attempts, sparse, once)
    if once:
        _conclude(run_watch(asked, Lines())[0], archive)
        return
    with suppress(KeyboardInterrupt):  # that is how a watcher ends
        run_watch(asked, Lines())


def serve(
    config: Annotated[str, argument("CONFIG.toml", "The site's campaigns, inboxes, triggers and cluster.")],
) -> None:
    """Serve campaigns on a schedule, inboxes and triggers as Prefect deployments, until Ctrl-C or SIGTERM."""
    from specloom.flows.prefect import serve as flow
    from specloom.storage.files.location import Location

    with suppress(KeyboardInterrupt):
        flow.serve(Location.of(config), Lines())


def announce(
    trigger: Annotated[str, argument("TRIGGER", "The name of a [[trigger]] that is being served.")],
    path: Annotated[str, argument("PATH", "The acquisition: absolute, or relative to the trigger's source.")],
) -> None:
    """Tell `serve` that an acquisition is finished."""
    from specloom.flows.prefect import serve as flow

    flow.announce(trigger, path)
