"""How many items go into a task, and how many tasks exist at a time."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

# An adaptive cluster grows only while it holds more than five seconds of work for each thread.
_TASK_SECONDS, _TASKS_EACH = 1.5, 8
_MOST_ITEMS, _MOST_BYTES = 64, 2**22  # in one task, and in its answer


@dataclass
class Capacity:
    """A cluster's threads, and the passes that share them."""

    count_threads: Callable[[], int]
    passes: list[object] = field(default_factory=list)
    counted: tuple[int, float] = (0, -1.0)

    @property
    def threads(self) -> int:
        if not 0 <= time.monotonic() - self.counted[1] < 1:
            self.counted = self.count_threads(), time.monotonic()
        return self.counted[0]

    @property
    def window(self) -> int:
        """The most tasks that one pass may have."""
        return _TASKS_EACH * max(self.threads // max(len(self.passes), 1), 1)

    @contextmanager
    def shared(self) -> Iterator[None]:
        self.passes.append(None)
        try:
            yield
        finally:
            self.passes.pop()


@dataclass
class Pace:
    """What the items of a pass have cost so far."""

    items: int = 0
    seconds: float = 0.0
    answer_bytes: int = 0

    def add(self, items: int, seconds: float, answer_bytes: int) -> None:
        self.items, self.seconds = self.items + items, self.seconds + seconds
        self.answer_bytes += answer_bytes

    def batch(self, left: int, window: int) -> int:
        """Tasks shrink towards the end, so that the workers finish together."""
        limits = (
            _TASK_SECONDS * self.items / (self.seconds or 1e-9),
            _MOST_BYTES * self.items / (self.answer_bytes or 1),
            2 * left / window,
            _MOST_ITEMS,
        )
        return max(int(min(limits)), 1)
