"""Telling Prefect of finished acquisitions, several at a time. The work never waits for it."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context

from specloom.report.index import Row

_EVERY_SECONDS = 10  # a flow run for each small map would cost more than the map, and exceed Prefect Cloud's limits


class Journal:
    def __init__(self, news: list[Row], writer: ThreadPoolExecutor | None) -> None:
        self.news, self.writer, self.written = news, writer, time.monotonic()
        self.entry: Future[None] | None = None

    def write(self, only_if_due: bool = False) -> None:
        is_early = time.monotonic() - self.written < _EVERY_SECONDS or (self.entry and not self.entry.done())
        if not self.news or (only_if_due and is_early):
            return
        rows, self.news[:], self.written = list(self.news), [], time.monotonic()
        if self.writer:
            from specloom.flows.prefect.runs import record_acquisitions

            # The context holds the server's address, and the flow of which this is to be a subflow.
            self.entry = self.writer.submit(copy_context().run, record_acquisitions, rows)


@contextmanager
def open_journal(news: list[Row], prefect: bool) -> Iterator[Journal]:
    """It takes its rows out of `news`. On the way out, it waits for the last of them to be entered."""
    with ThreadPoolExecutor(1) as writer:
        journal = Journal(news, writer if prefect else None)
        try:
            yield journal
        finally:
            journal.write()
