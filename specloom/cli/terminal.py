"""Progress and summaries: bars on a terminal, plain lines in a log."""

import re
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from specloom.runtime.progress import Progress

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_SECONDS = 15


def printable(text: object) -> str:
    """Users' text must not be able to steer the terminal."""
    return _CONTROL.sub("?", str(text))


def short_path(place: object) -> str:
    path = Path(str(place))
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else str(place)


def print_figures(figures: Iterable[tuple[str, object]]) -> None:
    rows = [(printable(label), printable(value)) for label, value in figures]
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        line = f"{label:<{width}}  {value}"
        if sys.stdout.isatty():  # a log keeps each on one line, for searching
            columns = max(shutil.get_terminal_size().columns - 1, width + 30)
            line = textwrap.fill(
                line, columns, subsequent_indent=" " * (width + 2), break_long_words=False, break_on_hyphens=False
            )
        print(line)


def print_summary(record: dict[str, Any], result: object, *first: tuple[str, str]) -> None:
    from specloom.report.headline import headline

    where = [("Result", short_path(result)), ("Report", f"{short_path(result)}/report.html")]
    print_figures([*first, *headline(record), *(("Warning", warning) for warning in record["warnings"]), *where])


class Lines(Progress):
    def __init__(self) -> None:
        self.label, self.total, self.done, self.spoke = "", 0, 0, 0.0

    def start(self, label: str, total: int, done: int = 0) -> None:
        repeated, self.label, self.total, self.done = label == self.label, label, total, done
        if not repeated and done < total:
            self.note(f"{label}: {done} of {total} blocks already done" if done else label)

    def advance(self) -> None:
        self.done += 1
        if time.monotonic() - self.spoke > _LOG_SECONDS and self.done < self.total:
            self.note(f"{self.label}: {self.done} of {self.total}")

    def note(self, text: str) -> None:
        self.spoke = time.monotonic()
        print(time.strftime("%H:%M:%S"), printable(text), file=sys.stderr, flush=True)


class _Bars(Progress):
    def __init__(self, display: Any) -> None:
        self.display, self.label, self.bar = display, "", None

    def start(self, label: str, total: int, done: int = 0) -> None:
        if label == self.label:
            self.display.reset(self.bar, total=total, completed=done)
        else:
            self.label, self.bar = label, self.display.add_task(printable(label), total=total, completed=done)

    def advance(self) -> None:
        self.display.advance(self.bar)

    def note(self, text: str) -> None:
        self.display.console.print(printable(text), style="dim", markup=False, highlight=False)


@contextmanager
def watching() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield Lines()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(finished_text="✓"),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        yield _Bars(display)
