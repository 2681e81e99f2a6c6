"""The flows that Prefect deployments run. Each reads the configuration afresh, and takes no credentials."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
from prefect import flow, get_run_logger
from prefect.states import Completed

from specloom.errors import InputError, RunError
from specloom.flows.campaign import Campaign, run_campaign
from specloom.flows.run import Options
from specloom.flows.site import Site, read_site, resolve
from specloom.flows.watch import Watch, run_watch
from specloom.report.index import Row
from specloom.runtime.cluster import start_cluster
from specloom.runtime.progress import Progress
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import beside
from specloom.storage.files.text import readable

SCHEDULER = "SPECLOOM_SCHEDULER"  # how `serve` tells its runs of the cluster that they share
SERVER_PROCESS = "SPECLOOM_SERVE_PID"
IDLE = "Idle"  # the state of a look that found nothing to do
_PATIENCE = 24 * 3600.0  # for another service that writes to the same output


@flow(name="specloom-scheduled", flow_run_name="{name}", persist_result=False)
def scheduled(config: str, name: str) -> None:
    """Bring the results of an archive up to date."""
    site, service = _find(config, "campaign", name)
    with _options(site) as options:
        campaign = Campaign(
            *resolve(Location.of(config), service),
            options,
            service.parallel,
            service.joint,
            patience=_PATIENCE,
            refresh=service.refresh,
        )
        _raise_for_failures(run_campaign(campaign, _Log())[0])


@flow(name="specloom-inbox", flow_run_name="{name}", persist_result=False)
def inbox(config: str, name: str) -> Any:
    """Process whatever has settled in an inbox."""
    site, service = _find(config, "watch", name)
    settings = service.model_dump(include={"parallel", "settle", "attempts", "sparse"})
    with _options(site) as options:
        watch = Watch(*resolve(Location.of(config), service), options, **settings, once=True, patience=_PATIENCE)
        return None if run_watch(watch, _Log())[1] else Completed(name=IDLE, message="Nothing new")


@flow(name="specloom-announced", flow_run_name="{name}", persist_result=False)
def announced(config: str, name: str, path: str) -> None:
    """Process one acquisition. Its path is absolute, or relative to the service's source."""
    site, service = _find(config, "trigger", name)
    archive, recipe = resolve(Location.of(config), service)
    source = Location.of(beside(archive.root / "any", path.replace("\\", "/")))  # the instrument may run Windows
    if not archive.root.contains(source):
        raise InputError(f"{path} is not under {archive.root}")
    only = source.below(archive.root) or "."
    with _options(site) as options:
        _raise_for_failures(run_campaign(Campaign(archive, recipe, options, only=only, patience=_PATIENCE), _Log())[0])


def _find(config: str, kind: str, name: str) -> tuple[Site, Any]:
    site = read_site(Location.of(config))
    for service in getattr(site, kind):
        if service.name == name:
            return site, service
    raise InputError(f"{config} has no [[{kind}]] named {name!r}")


@contextmanager
def _options(site: Site) -> Iterator[Options]:
    cluster = site.cluster
    if SERVER_PROCESS in os.environ:
        threading.Thread(target=_end_with, args=(int(os.environ[SERVER_PROCESS]),), daemon=True).start()
    if address := os.environ.get(SCHEDULER) or cluster.scheduler:
        yield Options(scheduler=address, awaits_scheduler=True)
        return
    with start_cluster(cluster.workers, cluster.kind, cluster.options, cluster.adapt) as address:
        yield Options(scheduler=address)


def _end_with(server: int) -> None:
    """A run that outlived a killed `serve` would hold its output's lock, and have no cluster to work with."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(server)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)


def _raise_for_failures(rows: list[Row]) -> None:
    if failed := [row for row in rows if row.status == "failed"]:
        raise RunError(f"{len(failed)} acquisitions failed; first {failed[0].source}: {failed[0].error}")


class _Log(Progress):
    def __init__(self) -> None:
        self.logger = get_run_logger()

    def note(self, text: str) -> None:
        self.logger.info("%s", readable(text))
