import asyncio
import contextlib
import operator
import time

from distributed import Client, LocalCluster, get_worker

from specloom.runtime.engine import Engine

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@contextlib.contextmanager
def dask_engine():
    with (
        LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield Engine(client)


def test_an_answer_that_is_slow_to_fetch_spoils_no_later_one(monkeypatch):
    with dask_engine() as engine:
        fetch = engine.client._gather_remote

        async def stalled(*arguments):
            await asyncio.sleep(1.3)
            return await fetch(*arguments)

        monkeypatch.setattr(engine.client, "_gather_remote", stalled)
        assert list(engine.map(operator.add, 10, [1, 2])) == [11, 12]


def test_quick_items_go_in_batches_and_come_back_in_order(monkeypatch):
    with dask_engine() as engine:
        tasks, submit = [], engine.client.submit
        monkeypatch.setattr(engine.client, "submit", lambda *given, **named: tasks.append(1) or submit(*given, **named))
        assert list(engine.map(operator.add, 10, range(20_000))) == list(range(10, 20_010))
    assert len(tasks) < 1000


def test_an_adaptive_cluster_grows_during_a_pass():
    def nap(seconds, _):
        time.sleep(seconds)
        return get_worker().address

    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=16, interval="200ms")
        with Client(cluster, set_as_default=False) as client:
            used = set()
            for address in Engine(client, is_ours=False).map(nap, 0.2, range(3000)):
                used.add(address)
                if len(used) == 16:
                    break
    assert len(used) == 16
