"""The Prefect API that a flow reports to: the configured one, or an embedded one that lives as long as we do."""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from urllib.parse import urlsplit

from specloom.errors import InputError
from specloom.flows.prefect import internals
from specloom.flows.prefect.embedded import Embedded, loading_server
from specloom.runtime.machine import cores
from specloom.runtime.progress import Progress

_QUIET_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
}
_loaded_ahead: list[Embedded] = []


def configure_prefect() -> None:
    """Call this before importing Prefect, which reads its settings once."""
    for name, value in _QUIET_DEFAULTS.items():
        os.environ.setdefault(name, value)


@dataclass(frozen=True)
class Api:
    """A Prefect API, which may still be starting."""

    url: str
    starting: "Future[None] | None" = None  # an embedded server, and the imports that a flow needs

    @contextmanager
    def connected(self) -> Iterator[str]:
        """Point Prefect's client at this API, and give its address."""
        if self.starting:
            self.starting.result()
        _import_flows()
        from prefect.runtime import flow_run
        from prefect.settings import PREFECT_API_URL, temporary_settings

        with temporary_settings({PREFECT_API_URL: self.url}):
            if not self.starting and (problem := server_problem(self.url)):
                host = urlsplit(self.url).netloc.rpartition("@")[2]
                raise InputError(
                    f"no Prefect server answers at {host} ({problem}). Check PREFECT_API_URL, or give --no-prefect"
                )
            try:
                yield self.url
            finally:
                if flow_run.id is None:  # an enclosing flow still needs its workers
                    internals.flush()


@contextmanager
def server_loading_ahead() -> Iterator[None]:
    """For a command to enter before its own imports, so that an idle core loads the server that it may need."""
    with ExitStack() as stack:
        if cores() > 1 and not os.environ.get("PREFECT_API_URL"):
            configure_prefect()
            _loaded_ahead.append(stack.enter_context(loading_server()))
            stack.callback(_loaded_ahead.clear)
        yield


@contextmanager
def starting_api(progress: Progress, port: int | None = None) -> Iterator[Api]:
    """The configured API, or else an embedded one. With a `port`, that is a full server."""
    configure_prefect()
    if not (url := os.environ.get("PREFECT_API_URL")):
        with _keeping_logging():
            from prefect.settings import PREFECT_API_URL
        url = PREFECT_API_URL.value()
    ahead = _loaded_ahead.pop() if _loaded_ahead and port is None else None
    if url:
        if ahead:
            ahead.stop()
        yield Api(url)
        return
    progress.note(
        "Starting Prefect's embedded server" + " (--no-prefect, or SPECLOOM_NO_PREFECT=1, skips it)" * (port is None)
    )
    with ThreadPoolExecutor(1) as waiter, ExitStack() as stack:
        server = ahead or stack.enter_context(loading_server(port))
        stack.callback(server.stop)
        server.start()
        yield Api(server.url, waiter.submit(_get_ready, server))


@contextmanager
def prefect_api(progress: Progress, port: int | None = None) -> Iterator[str]:
    with starting_api(progress, port) as api, api.connected() as url:
        yield url


def _import_flows() -> None:
    with _keeping_logging():
        import_module("specloom.flows.prefect.runs")


@contextmanager
def _keeping_logging() -> Iterator[None]:
    """Keep the caller's logging set-up, which importing Prefect would replace."""
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    yield
    root.handlers[:], root.level = handlers, level


def server_problem(url: str) -> str | None:
    """Why the server cannot be reached. Raises if it can, and will not let us in."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
        try:
            if error is None:  # the health check passes without a password
                client.read_flows(limit=1)
        except Exception as refusal:
            error = refusal
    if getattr(getattr(error, "response", None), "status_code", None) in (401, 403):
        raise InputError(
            f"the Prefect server at {urlsplit(url).netloc.rpartition('@')[2]} wants authentication, and got none that "
            "it accepts. Set PREFECT_API_AUTH_STRING to user:password, or PREFECT_API_KEY for Prefect Cloud"
        )
    return None if error is None else type(error).__name__


def _get_ready(server: Embedded) -> None:
    """Beside the first stages. The first request of each kind is slow, at both ends."""
    with suppress(Exception):  # only to save time: it is done again where it is needed
        _import_flows()
    server.await_start()
    from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    with suppress(Exception), temporary_settings({PREFECT_API_URL: server.url, PREFECT_CLIENT_MAX_RETRIES: 0}):
        server_problem(server.url)
