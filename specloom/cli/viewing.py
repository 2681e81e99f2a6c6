"""The command that serves a result's page."""

import os
import sys
import time
from contextlib import suppress
from typing import Annotated

from specloom.cli.options import argument, option
from specloom.cli.terminal import printable


def view(
    result: Annotated[str, argument("RESULT", "A finished result, or the folder of a campaign's results.")],
    source: Annotated[str | None, option("PATH", "Where the result's source is now, if it has moved.")] = None,
    port: Annotated[int, option("N", "The port on 127.0.0.1. By default, a free one.")] = 0,
    no_browser: Annotated[bool, option(None, "Only print the address.", "--no-browser")] = False,
) -> None:
    """Explore a result at full resolution, with each pixel's measured spectrum read from the source."""
    import webbrowser

    from specloom.report.viewer.server import serving
    from specloom.storage.files.location import Location

    def note(text: str) -> None:
        print(printable(text), file=sys.stderr)

    with serving(Location.of(result), Location.of(source) if source else None, port, note) as address:
        # With no screen, Python would start a text browser in this terminal.
        has_screen = sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))
        with suppress(KeyboardInterrupt):
            print(f"Serving {address} until Ctrl-C", flush=True)
            if has_screen and sys.stdout.isatty() and not no_browser:
                webbrowser.open(address)
            while True:
                time.sleep(3600)
