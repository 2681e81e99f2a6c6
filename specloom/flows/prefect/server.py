"""The Prefect API that a flow reports to: the configured one, or an embedded one that lives as long as we do.

Run as a program, this module is that embedded server.
"""

import gc
import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from specloom.errors import InputError, RunError
from specloom.flows.prefect import internals
from specloom.runtime.progress import Progress

_START_SECONDS = 300  # the first start builds the database
_QUIET_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
}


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
def starting_api(progress: Progress, port: int | None = None) -> Iterator[Api]:
    """The configured API, or else an embedded one. With a `port`, that is a full server."""
    configure_prefect()
    if not (url := os.environ.get("PREFECT_API_URL")):
        with _keeping_logging():
            from prefect.settings import PREFECT_API_URL
        url = PREFECT_API_URL.value()
    if url:
        yield Api(url)
        return
    progress.note(
        "Starting Prefect's embedded server" + " (--no-prefect, or SPECLOOM_NO_PREFECT=1, skips it)" * (port is None)
    )
    with ThreadPoolExecutor(1) as waiter, _embedded_server(port) as (url, server, log):
        yield Api(url, waiter.submit(_await_start, server, log))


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


def _await_start(server: "subprocess.Popen[bytes]", log: Any) -> None:
    timer = threading.Timer(_START_SECONDS, server.kill)
    timer.start()
    try:
        with suppress(Exception):  # only to save time: it is done again where it is needed
            _import_flows()
        assert server.stdout
        if server.stdout.readline().strip() != b"ready":
            log.seek(0)
            reason = (log.read().decode(errors="replace").strip().splitlines() or ["it timed out"])[-1]
            raise RunError(f"Prefect's embedded server did not start: {reason}. --no-prefect runs without it")
    finally:
        timer.cancel()


@contextmanager
def _embedded_server(fixed_port: int | None) -> Iterator[tuple[str, "subprocess.Popen[bytes]", Any]]:
    """Unlike Prefect's own temporary server, this one ends when its input closes, so even SIGKILL leaves no orphan."""
    try:
        with socket.create_server(("127.0.0.1", fixed_port or 0)) as probe:
            port = probe.getsockname()[1]
    except OSError:
        raise InputError(
            f"port {fixed_port} is taken. Set another `port`, or PREFECT_API_URL to use that server"
        ) from None
    url = f"http://127.0.0.1:{port}/api"
    settings = {"PREFECT_SERVER_UI_API_URL": url} if fixed_port else {"PREFECT_SERVER_UI_ENABLED": "0"}
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port), "full" if fixed_port else "ephemeral"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=os.environ | settings,
            start_new_session=True,  # Ctrl-C must not stop it before the flow has reported
        )
        try:
            yield url, server, log
        finally:
            try:
                assert server.stdin
                server.stdin.close()
                server.wait(30)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()


def _serve(port: int, ephemeral: bool) -> None:
    announce, sys.stdout = sys.stdout, sys.stderr
    gc.disable()  # starting makes a million lasting objects, and searching them for cycles would take seconds
    import filelock
    import uvicorn
    from prefect.settings import PREFECT_HOME

    PREFECT_HOME.value().mkdir(parents=True, exist_ok=True)
    migrating = filelock.FileLock(PREFECT_HOME.value() / "specloom-start.lock", thread_local=False)
    migrating.acquire()  # two first starts would both build the database
    app = internals.server_app(ephemeral)
    server = uvicorn.Server(uvicorn.Config(app, "127.0.0.1", port, log_level="error", timeout_graceful_shutdown=5))

    def supervise() -> None:
        while not server.started:
            time.sleep(0.02)
        migrating.release()
        gc.freeze()
        gc.set_threshold(50_000, 10, 10)
        gc.enable()
        try:
            print("ready", file=announce, flush=True)
            sys.stdin.read()
        finally:
            server.should_exit = True

    threading.Thread(target=supervise, daemon=True).start()
    server.run()


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "ephemeral")
