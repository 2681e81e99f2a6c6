"""Prefect's server as a process of ours. Run as a program, this module is that server.

It loads Prefect at once, but leaves the database alone until a line arrives on its input. Unlike Prefect's own
temporary server, it ends when that input closes, so even SIGKILL leaves no orphan.
"""

import gc
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from specloom.deep_calls import with_room
from specloom.errors import InputError, RunError
from specloom.flows.prefect import internals

_START_SECONDS = 300  # the first start builds the database


@dataclass
class Embedded:
    url: str
    process: "subprocess.Popen[bytes]"
    log: IO[bytes]
    is_started: bool = False

    def start(self) -> None:
        assert self.process.stdin
        self.is_started = True
        with suppress(OSError):  # if it has died, `await_start` says why
            self.process.stdin.write(b"start\n")

    def await_start(self) -> None:
        assert self.process.stdout
        timer = threading.Timer(_START_SECONDS, self.process.kill)
        timer.start()
        try:
            if self.process.stdout.readline().strip() != b"ready":
                self.log.seek(0)
                reason = (self.log.read().decode(errors="replace").strip().splitlines() or ["it timed out"])[-1]
                raise RunError(f"Prefect's embedded server did not start: {reason}. --no-prefect runs without it")
        finally:
            timer.cancel()

    def stop(self) -> None:
        assert self.process.stdin
        self.process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30 if self.is_started else 0)
        self.process.kill()
        self.process.wait()


@contextmanager
def loading_server(fixed_port: int | None = None) -> Iterator[Embedded]:
    """With a `fixed_port`, it is a full server."""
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
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port), "full" if fixed_port else "ephemeral"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=os.environ | settings,
            start_new_session=True,  # Ctrl-C must not stop it before the flow has reported
        )
        server = Embedded(url, process, log)
        try:
            yield server
        finally:
            server.stop()


def _serve(port: int, ephemeral: bool) -> None:
    announce, sys.stdout = sys.stdout, sys.stderr
    gc.disable()  # starting makes a million lasting objects, and searching them for cycles would take seconds
    import filelock
    import uvicorn
    from prefect.settings import PREFECT_HOME

    app = internals.server_app(ephemeral)
    server = uvicorn.Server(uvicorn.Config(app, "127.0.0.1", port, log_level="error", timeout_graceful_shutdown=5))
    if not sys.stdin.readline():
        return
    PREFECT_HOME.value().mkdir(parents=True, exist_ok=True)
    migrating = filelock.FileLock(PREFECT_HOME.value() / "specloom-start.lock", thread_local=False)
    migrating.acquire()  # two first starts would both build the database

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
    with_room(_serve, int(sys.argv[1]), sys.argv[2] == "ephemeral")
    os._exit(0)  # the command waits for us, and would wait as long again while Python takes itself apart
