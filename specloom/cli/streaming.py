"""The command that follows a live acquisition."""

import json
import os
import sys
from typing import Annotated, Any

from specloom.cli import options as shared
from specloom.cli.options import argument, option
from specloom.cli.terminal import Lines, printable
from specloom.errors import InputError


def stream(
    source: Annotated[str, argument("SOURCE", "A text file with a spectrum on each line, or - for standard input.")],
    result: Annotated[str, option("RESULT", "The Zarr store to write, with report.html in it.", "-o", "--output")],
    components: Annotated[str | None, option("N", "The number of components to expect.")] = None,
    follow: Annotated[bool, option(None, "At the end of the file, wait for more until Ctrl-C.", "--follow")] = False,
    idle: Annotated[
        float | None, option("SECONDS", "Follow, but end when the file has not grown for this long.")
    ] = None,
    axis: Annotated[str | None, option("FILE", "The spectral axis, unless it is the first line.")] = None,
    every: Annotated[
        int | None, option("N", "Print the concentrations of every Nth spectrum, not one a second.")
    ] = None,
    recipe: shared.RecipeFile = None,
    settings: shared.Settings = None,
    baseline: shared.BaselineMethod = None,
    crop: shared.CropRange = None,
    steps: shared.Steps = None,
    model: shared.Model = None,
    no_prefect: shared.NoPrefect = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Unmix spectra as they are measured, printing JSON lines. The end of input, Ctrl-C or SIGTERM leaves a result."""
    flags = {"stream.components": components, "read.axis": axis, "baseline.method": baseline, "crop.range": crop}
    checked = shared.build_recipe(recipe, settings, flags | {"steps": steps or None, "predict.model": model})
    if every is not None and every < 1:
        raise InputError(f"--every must be at least 1, not {every}")

    from specloom.flows.live import LiveOptions, live
    from specloom.storage.files.location import Location

    options = LiveOptions(follow or idle is not None, idle, every, not no_prefect, overwrite)
    record = live(None if source == "-" else Location.of(source), Location.of(result), checked, options, _emit, Lines())
    for warning in record["warnings"]:
        print("Warning:", printable(warning), file=sys.stderr)
    summary = record["stages"]["stream"]
    _emit(
        {
            "event": "complete",
            "spectra": summary["spectra"],
            "settled": summary["settled_at"] is not None,
            "result": result,
        }
    )


def _emit(event: dict[str, Any]) -> None:
    try:
        print(json.dumps(event), flush=True)
    except BrokenPipeError:  # the acquisition matters more than whoever was listening
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
