"""Serving a site's campaigns, inboxes and triggers as Prefect deployments, and announcing a file to one."""

import asyncio
import os
import signal
from contextlib import ExitStack, suppress
from typing import Any

import psutil

from specloom.errors import InputError, RunError
from specloom.flows.campaign import prepare
from specloom.flows.prefect import internals
from specloom.flows.prefect.server import configure_prefect, prefect_api, server_problem
from specloom.flows.site import EVENT, Site, read_site, resolve
from specloom.runtime.cluster import check_workers, open_engine, start_cluster
from specloom.runtime.engine import Engine
from specloom.runtime.progress import Progress
from specloom.storage.files.location import Location

_POLL_SECONDS = 3


def serve(config: Location, progress: Progress) -> None:
    """Serve a site's deployments until interrupted."""
    site = read_site(config)
    cluster = site.cluster
    archives = [prepare(*resolve(config, service))[0] for service in site.services]
    configure_prefect()
    deployments = _deployments(config, site)
    with ExitStack() as stack:
        stack.callback(_end_descendants, set())
        url = stack.enter_context(prefect_api(progress, port=site.port))
        address = cluster.scheduler or stack.enter_context(
            start_cluster(cluster.workers, cluster.kind, cluster.options, cluster.adapt)
        )
        engine = stack.enter_context(open_engine(scheduler=address, notify=progress.note))
        if engine.threads:  # an adaptive cluster is checked by each run, once that has made it grow
            check_workers(engine, None, [archive.root for archive in archives])
        from prefect.runner import Runner

        from specloom.flows.prefect.deployments import SCHEDULER, SERVER_PROCESS
        from specloom.flows.prefect.upkeep import keeping_up

        os.environ.update({"PREFECT_API_URL": url, SCHEDULER: address, SERVER_PROCESS: str(os.getpid())})
        runner: Any = Runner(
            name="specloom", query_seconds=_POLL_SECONDS, prefetch_seconds=_POLL_SECONDS, limit=len(deployments) + 1
        )
        stack.enter_context(keeping_up([runner.add_deployment(deployment) for deployment in deployments]))
        progress.note(f"Serving {', '.join(service.name for service in site.services)}")
        progress.note(f"Prefect's UI is at {_without_password(url).removesuffix('/api')}")
        _run_until_interrupted(runner, engine)


def _watch_scheduler(engine: Engine) -> None:
    """Returns when we are stopping, and raises if the scheduler stays away."""
    while not engine.stopping.wait(_POLL_SECONDS):
        with suppress(RunError):
            _ = engine.threads


def _run_until_interrupted(runner: Any, engine: Engine) -> None:
    """Prefect's runner would wait for its flows, so those are ended first. They resume next time."""
    services = set(psutil.Process().children(recursive=True))

    async def main() -> None:
        loop = asyncio.get_running_loop()
        asked, task = asyncio.Event(), asyncio.create_task(runner.start())
        while not internals.has_started(runner) and not task.done():
            await asyncio.sleep(0.05)
        for number in (signal.SIGINT, signal.SIGTERM):  # after the runner has set its own
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(asked.set))  # Windows has no add_signal_handler
        cluster = asyncio.create_task(asyncio.to_thread(_watch_scheduler, engine))
        await asyncio.wait([task, cluster, asyncio.create_task(asked.wait())], return_when=asyncio.FIRST_COMPLETED)
        engine.stopping.set()
        if task.done():
            task.result()
            raise RunError("Prefect's runner stopped by itself")
        internals.take_no_more_runs(runner)
        await asyncio.to_thread(_end_descendants, services)
        with suppress(Exception):
            await asyncio.wait_for(asyncio.gather(runner.astop(), task), 15)
        await cluster

    asyncio.run(main())


def _end_descendants(spare: set[psutil.Process]) -> None:
    processes = [process for process in psutil.Process().children(recursive=True) if process not in spare]
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                # Python's resource tracker ends with us, and ignores SIGTERM.
                if "resource_tracker" not in " ".join(process.cmdline()):
                    end(process)
        processes = psutil.wait_procs(processes, timeout=0 if end is psutil.Process.kill else 5)[1]


def _without_password(url: str) -> str:
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2]}"


def _deployments(config: Location, site: Site) -> list[Any]:
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.events import DeploymentEventTrigger
    from prefect.schedules import Cron, Interval
    from prefect.types.entrypoint import EntrypointType

    from specloom.flows.prefect import deployments as flows

    def deploy(flow: Any, name: str, strategy: str, **options: Any) -> Any:
        return flow.to_deployment(
            name,
            parameters={"config": config.address, "name": name},
            concurrency_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy(strategy)),
            entrypoint_type=EntrypointType.MODULE_PATH,
            **options,
        )

    made = []
    for campaign in site.campaign:
        try:
            schedule = Cron(campaign.cron, timezone=campaign.timezone) if campaign.cron else None
        except ValueError:
            raise InputError(f"{config}: {campaign.cron!r} is not a cron schedule, such as '0 2 * * *'") from None
        made.append(deploy(flows.scheduled, campaign.name, "CANCEL_NEW", schedule=schedule))
    made += [deploy(flows.inbox, watch.name, "CANCEL_NEW", schedule=Interval(watch.every)) for watch in site.watch]
    for service in site.trigger:
        trigger: Any = {"expect": {EVENT}, "match": {"prefect.resource.id": f"specloom.{service.name}"}}
        triggers = [DeploymentEventTrigger(**trigger, parameters={"path": "{{ event.payload.path }}"})]
        made.append(deploy(flows.announced, service.name, "ENQUEUE", triggers=triggers))
    return made


def announce(name: str, path: str) -> None:
    """Post the event directly. Prefect's `emit_event` would not say if the server was down."""
    configure_prefect()
    from prefect import get_client
    from prefect.events import Event
    from prefect.settings import PREFECT_API_URL, temporary_settings

    url = PREFECT_API_URL.value() or f"http://127.0.0.1:{Site.model_fields['port'].default}/api"
    resource: Any = {"prefect.resource.id": f"specloom.{name}"}
    event = Event(event=EVENT, resource=resource, payload={"path": path})
    with temporary_settings({PREFECT_API_URL: url}), get_client(sync_client=True) as client:
        if server_problem(url):
            raise RunError(f"no Prefect server answers at {_without_password(url)}. Is `specloom serve` running?")
        try:
            client.read_deployment_by_name(f"specloom-announced/{name}")
        except Exception:
            raise InputError(f"the server has no trigger named {name!r}") from None
        client.request("POST", "/events", json=[event.model_dump(mode="json")])
