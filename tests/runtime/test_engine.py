import asyncio
import operator

from specloom.runtime.cluster import open_engine


def test_an_answer_that_is_slow_to_fetch_spoils_no_later_one(monkeypatch):
    with open_engine() as engine:
        fetch = engine.client._gather_remote

        async def stalled(*arguments):
            await asyncio.sleep(1.3)
            return await fetch(*arguments)

        monkeypatch.setattr(engine.client, "_gather_remote", stalled)
        assert list(engine.map(operator.add, 10, [1, 2])) == [11, 12]
