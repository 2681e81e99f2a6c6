"""A Dask client that outlives its scheduler. Dask's own gives up for good after a few seconds."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from specloom.errors import SchedulerLost, Stopped

PATIENCE_SECONDS = 600.0
CONNECT_SECONDS = 10


def join(address: str) -> Any:
    from distributed import Client

    return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)


class Rejoining:
    """Stands for a client. Any use of it waits while the scheduler is away."""

    def __init__(self, address: str, client: Any, stopping: threading.Event, notify: Callable[[str], None]) -> None:
        self._address, self._client, self._stopping, self._notify = address, client, stopping, notify
        self._guard, self._deadline = threading.Lock(), 0.0

    def __getattr__(self, name: str) -> Any:
        with self._guard:
            if self._state() != "running":
                self._rejoin()
            return getattr(self._client, name)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)

    def _state(self) -> str:
        return str(self._client.status) if self._client else "closed"

    def _rejoin(self) -> None:
        minutes = f"{PATIENCE_SECONDS / 60:.0f} minutes"
        if not self._deadline:
            self._deadline = time.monotonic() + PATIENCE_SECONDS
            self._notify(f"The Dask scheduler at {self._address} does not answer. Waiting up to {minutes} for it")
        while self._state() != "running":
            if time.monotonic() > self._deadline:
                raise SchedulerLost(f"the Dask scheduler at {self._address} has not answered for {minutes}")
            if self._stopping.wait(1):
                raise Stopped
            if self._state() != "connecting":  # or else Dask is still trying by itself
                with suppress(OSError):
                    self._client = join(self._address)
        self._deadline = 0.0
        self._notify("The Dask scheduler is back")
