"""The command line: it parses, calls and prints. Commands import what they need when they run."""

import atexit
import gc
import os
import signal
import sys
from types import FrameType
from typing import Annotated, NoReturn

import typer

from specloom.cli import facility, files, inspecting, processing, streaming
from specloom.errors import InputError, SpecloomError
from specloom.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (*processing.COMMANDS, *facility.COMMANDS, *streaming.COMMANDS, *files.COMMANDS, *inspecting.COMMANDS):
    app.command()(command)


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
    # Importing the scientific stack makes millions of lasting objects, and searching them for cycles takes a second.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        if received:  # asked twice: every write is atomic, so there is no harm in going at once
            os._exit(128 + number)
        received.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="specloom")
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


def _leave(message: str, status: int) -> NoReturn:
    from specloom.cli.terminal import printable

    print(printable(message), file=sys.stderr)
    sys.exit(status)
