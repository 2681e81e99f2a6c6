"""Many requests at a time. On an object store the cost is waiting, however small the request."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

REQUESTS = 64

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def as_they_come(function: Callable[[Item], Answer], items: Iterable[Item], is_distant: bool) -> Iterator[Answer]:
    """`function` of each item, in order. On a local disk, threads would only compete."""
    items = list(items)
    if not is_distant or len(items) < 2:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(REQUESTS)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def at_once(function: Callable[[Item], Answer], items: Iterable[Item], is_distant: bool = True) -> list[Answer]:
    return list(as_they_come(function, items, is_distant))
