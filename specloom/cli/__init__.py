"""The command line: it parses, calls and prints. Commands import what they need when they run."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Annotated, NoReturn

import typer

from specloom.cli import calibrating, facility, files, inspecting, learning, processing, searching, streaming, viewing
from specloom.deep_calls import with_room
from specloom.errors import InputError, SpecloomError
from specloom.version import __version__

# In the order of --help, each with a summary that fits its line there.
COMMANDS: dict[Callable[..., None], str] = {
    processing.demo: "Process a simulated map, and compare with the truth.",
    processing.run: "Find what is in one map, and where.",
    facility.campaign: "Process every acquisition in an archive.",
    facility.watch: "Process each acquisition that lands in an inbox.",
    streaming.stream: "Unmix spectra as they are measured.",
    learning.train: "Learn amounts or classes from known samples.",
    learning.transfer: "Adapt a trained model to a second instrument.",
    inspecting.info: "Describe a result, a cube or a file.",
    viewing.view: "Explore a result or a campaign in the browser.",
    searching.search: "Find a spectrum or a substance in an archive's results.",
    inspecting.report: "Write a result's report as one HTML file.",
    files.export: "Write a result as CSV, TIFF and ENVI.",
    files.ingest: "Turn an instrument's file into a cube.",
    inspecting.recipe: "Print a recipe file with every setting.",
    inspecting.library: "Show what a library of reference spectra holds.",
    calibrating.calibrate: "Correct the axis and the intensities from standards.",
    inspecting.psf: "Fit the PSF's width to a scan across an edge.",
    inspecting.profile: "Measure the gap between two super-resolved objects.",
    processing.simulate: "Write a simulated map with known truth.",
    facility.serve: "Run campaigns, inboxes and triggers under Prefect.",
    facility.announce: "Tell `serve` that an acquisition is finished.",
}
_PATIENT_SECONDS = 3
_MANY_MODULES = 200

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command, summary in COMMANDS.items():
    app.command(short_help=summary)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"specloom {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def specloom(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Turn hyperspectral cubes into chemistry: what is there, where, and how much.

    Any path may be local or s3://. Start with `specloom demo`.
    """


def main() -> None:
    _spare_imports_from_collection()
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads would spin on the cores that we need
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        if received:  # asked twice: every write is atomic, so there is no harm in going at once
            os._exit(128 + number)
        received.append(number)
        hint = threading.Timer(_PATIENT_SECONDS, _explain_wait)
        hint.daemon = True
        hint.start()
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with_room(app, prog_name="specloom")
    except BaseException as error:
        if isinstance(error, SystemExit) and not error.code:
            raise
        if received:  # libraries turn an interruption into errors of their own
            _leave("Stopped. The same command resumes.", 128 + received[0])
        if isinstance(error, InputError):
            _leave(f"Error: {error}", 2)
        if isinstance(error, SpecloomError):
            _leave(f"Failed: {error}\nThe same command resumes.", 1)
        if isinstance(error, MemoryError):
            _leave("Failed: out of memory. Try fewer --workers; the same command resumes.", 1)
        raise


def _spare_imports_from_collection() -> None:
    """The scientific stack makes millions of lasting objects, and searching them for cycles takes a second."""
    modules = 0

    def freeze_after_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) > modules + _MANY_MODULES:
            modules = len(sys.modules)
            gc.freeze()

    gc.set_threshold(200_000, 20, 100)
    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.freeze)


def _explain_wait() -> None:
    print("Stopping once the work in hand is done. Ctrl-C again stops at once, and does no harm.", file=sys.stderr)


def _leave(message: str, status: int) -> NoReturn:
    from specloom.cli.terminal import printable

    print(printable(message), file=sys.stderr)
    sys.exit(status)
