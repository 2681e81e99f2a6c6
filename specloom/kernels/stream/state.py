"""Everything that a stream remembers. Its size does not depend on how many spectra have passed."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from specloom.kernels.jit import Array
from specloom.kernels.subspace.moments import Moments

ORDINARY, NOVEL = 1536, 512  # places in the reservoir: a fair sample, and the latest surprises
NEW_COMPONENT, SETTLED = range(2)
_PENDING = 128


@dataclass(frozen=True)
class StreamSettings:
    components: int
    mode: str = "direct"
    sum_to_one: bool = False
    drift: float = 1e-6  # process noise over observation noise
    reduction: str = "dft"
    energy: float = 0.9
    settled_degrees: float = 1.0
    seed: int = 0


@dataclass
class StreamState:
    spectra: Array  # (component seen so far, channel)
    covariance: Array
    leakage: Array  # how far each component may be mixed into the others, as a share of itself
    archetypes: Array
    reducer: Array
    reservoir: Array
    pending: Array  # spectra that are not yet in the moments
    total: Array
    products: Array
    highest: Array
    surprise: Array
    reviewed: Array  # the spectra at the last review
    history: Array  # (snapshot, component, channel)
    history_steps: Array
    changes: Array  # degrees moved, at each of the last two reviews
    events: Array  # rows of (step, kind, components)
    count: int = 0
    waiting: int = 0  # rows of `pending` in use
    novel: int = 0
    noise: float = 0.0
    rank: int = 0  # the most components that the data have shown
    last_review: int = 0
    next_review: int = 0
    patience: int = 10  # spectra to gather after an alarm; it grows while alarms come to nothing
    alarmed: bool = False
    settled: bool = False
    converged: bool = True

    @classmethod
    def empty(cls, settings: StreamSettings, channels: int) -> "StreamState":
        none = np.zeros((0, channels))
        return cls(
            spectra=none,
            covariance=np.zeros((0, 0)),
            leakage=np.zeros(0),
            archetypes=none,
            reducer=none,
            reservoir=np.zeros((ORDINARY + NOVEL, channels), np.float32),
            pending=np.zeros((_PENDING, channels)),
            total=np.zeros(channels),
            products=np.zeros((channels, channels)),
            highest=np.full(channels, -np.inf),
            surprise=np.zeros(4),
            reviewed=none,
            history=np.zeros((0, settings.components, channels)),
            history_steps=np.zeros(0, int),
            changes=np.zeros(0),
            events=np.zeros((0, 3), int),
            next_review=max(2 * settings.components, 30 if settings.mode == "archetypes" else 12),
        )

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "StreamState":
        """Rebuild a state from `vars(state)`, as read back from a checkpoint."""
        values = {field.name: np.array(saved[field.name], order="C") for field in fields(cls)}
        return cls(**{name: value if value.ndim else value.item() for name, value in values.items()})  # type: ignore[arg-type]

    def remember(self, batch: Array, surprising: Array, seed: int) -> None:
        """Add spectra to the reservoir and the moments. How they are batched makes no difference."""
        steps = np.arange(self.count, self.count + len(batch))
        places = np.where(steps < ORDINARY, steps, (_uniform(steps, seed) * (steps + 1)).astype(int))
        for row in np.flatnonzero((places < ORDINARY) | surprising).tolist():
            if places[row] < ORDINARY:
                self.reservoir[places[row]] = batch[row]
            else:
                self.reservoir[ORDINARY + self.novel % NOVEL] = batch[row]
                self.novel += 1
        self.count += len(batch)
        while len(batch):
            taken = min(_PENDING - self.waiting, len(batch))
            self.pending[self.waiting : self.waiting + taken] = batch[:taken]
            self.waiting, batch = self.waiting + taken, batch[taken:]
            if self.waiting == _PENDING:
                self._flush()

    def sample(self) -> Array:
        novel = self.reservoir[ORDINARY : ORDINARY + min(self.novel, NOVEL)]
        return np.vstack([self.reservoir[: min(self.count, ORDINARY)], novel], dtype=float)

    def moments(self) -> Moments:
        self._flush()
        return Moments(self.count, self.total, self.products, self.highest)

    def _flush(self) -> None:
        rows, self.waiting = self.pending[: self.waiting], 0
        self.total += rows.sum(axis=0)
        self.products += rows.T @ rows
        np.maximum(self.highest, rows.max(axis=0, initial=-np.inf), out=self.highest)


def _uniform(steps: Array, seed: int) -> Array:
    """A random number for each step that depends on nothing else (SplitMix64)."""
    x = (steps.astype(np.uint64) + np.uint64(seed * 2**40 % 2**64 + 1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (x >> np.uint64(11)) / 2.0**53
