"""How a model reaches a whole cube: by a function that is mapped over blocks.

A job answers with workers and checkpoints, and an estimator with threads. The function is a module's own, takes what
all items share and one item, and returns a dict of arrays or a record (see `records`). Each step has a name of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Protocol, TypeVar

Answer = TypeVar("Answer")
Shared = TypeVar("Shared")


def added(total: Any, answer: Any) -> Any:
    """Dicts are added key by key. A record says for itself what adding means."""
    if isinstance(answer, dict):
        return total | {key: total.get(key, 0) + value for key, value in answer.items()}
    return total + answer


class Shelf(Protocol):
    """Numbered dicts of arrays that stay within the workers' reach, and never come to the client."""

    def save(self, index: int, entry: dict[str, Any]) -> None: ...

    def load(self, index: int) -> dict[str, Any]: ...


class Passes(ABC):
    @abstractmethod
    def each(
        self, step: str, label: str, function: Callable[[Shared, Any], Answer], shared: Shared, items: Sequence[Any]
    ) -> Iterator[Answer]:
        """`function(shared, item)` for each item, in order. `label` is shown meanwhile."""

    @abstractmethod
    def shelf(self, step: str) -> Shelf: ...

    def store_each(
        self,
        step: str,
        label: str,
        function: Callable[[Shared, Any], dict[str, Any]],
        shared: Shared,
        items: Sequence[Any],
    ) -> None:
        """As `each`, with the answers left on the step's shelf."""
        for index, entry in enumerate(self.each(step, label, function, shared, items)):
            self.shelf(step).save(index, entry)

    def total(
        self, step: str, label: str, function: Callable[[Shared, Any], Answer], shared: Shared, items: Sequence[Any]
    ) -> Answer:
        """As `each`, with the answers added up."""
        return reduce(added, self.each(step, label, function, shared, items))

    def once(self, step: str, label: str, function: Callable[[Shared, None], Answer], shared: Shared) -> Answer:
        (answer,) = self.each(step, label, function, shared, [None])
        return answer


@dataclass(frozen=True)
class _MemoryShelf:
    entries: dict[int, dict[str, Any]] = field(default_factory=dict)

    def save(self, index: int, entry: dict[str, Any]) -> None:
        self.entries[index] = entry

    def load(self, index: int) -> dict[str, Any]:
        return self.entries[index]


def in_turn(function: Callable[[Shared, Any], Answer], shared: Shared, items: Sequence[Any]) -> Iterator[Answer]:
    return (function(shared, item) for item in items)


@dataclass(frozen=True)
class InMemory(Passes):
    """Writes no file. It is a plain loop, unless it is given the `map` of some threads."""

    map: Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterator[Any]] = in_turn
    shelves: dict[str, _MemoryShelf] = field(default_factory=dict)

    def each(
        self, step: str, label: str, function: Callable[[Shared, Any], Answer], shared: Shared, items: Sequence[Any]
    ) -> Iterator[Answer]:
        return self.map(function, shared, items)

    def shelf(self, step: str) -> Shelf:
        return self.shelves.setdefault(step, _MemoryShelf())
