"""Raw spectra in, concentrations out: the cleaning and the filter that replay and live streams share."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate, numbered
from specloom.kernels.angles import degrees_between
from specloom.kernels.cleaning.quality import QUALITY_NAMES
from specloom.kernels.cleaning.spikes import despike_in_order
from specloom.kernels.stream.review import padded
from specloom.kernels.stream.state import NEW_COMPONENT, StreamSettings, StreamState
from specloom.kernels.stream.streaming import Filter
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.despiking import Despiking
from specloom.preprocessing.step import Draft
from specloom.recipe import Recipe
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result
from specloom.tasks.stream import STAGE

MOST_CHANNELS = 8192
_RESTORING_ERROR = 0.2  # of the smooth part that a projected spectrum gets back, on measured spectra


def stream_settings(recipe: Recipe) -> StreamSettings:
    asked, published = recipe.stream, recipe.stream.mode == "archetypes"
    return StreamSettings(
        components=asked.components or 1,
        mode=asked.mode,
        sum_to_one=published if asked.sum_to_one is None else asked.sum_to_one,
        drift=(0.04 if published else 1e-6) if asked.drift is None else asked.drift,
        reduction=asked.reduction,
        energy=asked.energy,
        settled_degrees=asked.settled_degrees,
        seed=recipe.seed,
    )


def check_stream(chain: Chain, recipe: Recipe) -> None:
    chain.need_floor("a stream")
    channels, components = len(chain.axis), recipe.stream.components or 1
    if not max(4 * components, 16) <= channels <= MOST_CHANNELS:
        raise InputError(f"this stream needs {max(4 * components, 16)} to {MOST_CHANNELS} channels, not {channels}")


@dataclass(frozen=True)
class _DespikingInOrder(Despiking):
    """Against the spectra that came before, since a stream has no neighbours in a map."""

    usual: Array  # what it remembers of those; updated in place
    count: Array  # (1,) the spikes so far; the same

    def apply(self, block: Draft) -> None:
        spectra = block.spectra[usable := block.usable]
        self.count[0] += despike_in_order(spectra, self.usual, self.threshold, self.width)
        block.spectra[usable] = spectra


class Streamer:
    def __init__(self, chain: Chain, recipe: Recipe, saved: BlockResult | None = None) -> None:
        self.chain, settings, channels = chain, stream_settings(recipe), len(chain.axis)
        state = StreamState.restore(saved) if saved else StreamState.empty(settings, channels)
        # The archetypes must be non-negative, so for them the cleaned spectra are lifted back to zero.
        self.is_projected = settings.mode == "direct" and not chain.keeps_nonnegative
        self.filter = self._filter(settings, state)
        self.usual = np.array(saved["usual"]) if saved else np.zeros((2, channels), np.float32)
        self._spikes = np.array([int(saved["spikes"]) if saved else 0])
        self._steps = [
            _DespikingInOrder(step.threshold, step.width, self.usual, self._spikes)
            if isinstance(step, Despiking)
            else step
            for step in chain.steps
        ]
        self.quality = np.zeros(len(QUALITY_NAMES), int)
        if saved:
            self.quality[: len(saved["quality"])] = saved["quality"]
        self.unconverged = int(saved.get("unconverged", 0)) if saved else 0  # baselines at their iteration limit

    @property
    def state(self) -> StreamState:
        return self.filter.state

    @property
    def spikes(self) -> int:
        return int(self._spikes[0])

    def _filter(self, settings: StreamSettings, state: StreamState) -> Filter:
        return Filter(settings, state, self.chain.smooth_curves if len(self.chain.smooth_curves) else None)

    def save(self) -> BlockResult:
        counts = {"quality": self.quality, "spikes": self.spikes, "unconverged": self.unconverged}
        return vars(self.state) | {"usual": self.usual} | counts

    @property
    def baseline_warnings(self) -> list[str]:
        return self.chain.unconverged_warnings(self.unconverged, "streamed spectra")

    def feed(self, spectra: Array) -> Array:
        """Concentrations of cropped single-precision spectra, which are overwritten. Masked ones get NaN."""
        block = Draft(spectra, None)
        for step in self._steps:
            step.apply(block)
        self.quality += np.bincount(block.quality, minlength=len(QUALITY_NAMES))
        clean, unconverged = spectra[usable := block.usable], 0
        if not self.is_projected:
            clean, unconverged = self.chain.baseline_free(clean)
        self.unconverged += block.unconverged + unconverged
        out = np.full((len(spectra), self.filter.settings.components), np.nan)
        out[usable] = self.filter.feed(clean)
        return out

    def baseline_free(self, spectra: Array) -> Array:
        """Rows of the filter's spectra as a user would have them: baseline-free and non-negative."""
        shown, seen = spectra.copy(), np.isfinite(spectra).all(axis=-1)
        if self.is_projected and seen.any():
            shown[seen] = self.chain.restored(spectra[seen])
        return np.maximum(shown, 0)

    def estimate(self) -> "Estimate":
        """Estimate the spectra from all that has come so far, without changing the stream."""
        final = self._filter(self.filter.settings, copy.deepcopy(self.state))
        if final.state.count < 2:
            raise InputError(f"a stream needs at least 2 usable spectra, and has had {final.state.count}")
        if final.state.count > final.state.last_review:
            final.review()
        spectra, deviations = self.baseline_free(final.state.spectra), final.deviations()
        if self.is_projected:
            curves = self.chain.smooth_curves
            smooth = np.sqrt(np.mean((spectra @ curves.T @ curves) ** 2, axis=1, keepdims=True))
            deviations = np.hypot(deviations, _RESTORING_ERROR * smooth)
        return Estimate(
            padded(spectra, final.settings.components), padded(deviations, final.settings.components), final.state
        )


@dataclass(frozen=True)
class Estimate:
    spectra: Array
    deviations: Array
    state: StreamState


def describe_events(events: Array) -> list[dict[str, Any]]:
    kinds = ("new_component" if kind == NEW_COMPONENT else "settled" for kind in events[:, 1])
    return [
        {"event": kind, "spectra": step, "components": count} for kind, (step, _, count) in zip(kinds, events.tolist())
    ]


def write_stream(result: Result, streamer: Streamer, units: str) -> Outcome:
    estimate = streamer.estimate()
    state, count = estimate.state, len(estimate.spectra)
    group = result.group(
        STAGE,
        {
            "spectral": Coordinate("spectral", streamer.chain.axis, units),
            **numbered(component=count),
            "snapshot": Coordinate("snapshot", state.history_steps, "spectra"),
        },
    )
    history = streamer.baseline_free(state.history)
    group.write("spectra", estimate.spectra)
    group.write("spectra_std", estimate.deviations)
    group.write("history", history)
    distance = degrees_between(history, estimate.spectra)
    group.write("convergence", distance, long_name="angle to the final spectrum", units="degree")

    events = describe_events(state.events)
    settled = [event["spectra"] for event in events if event["event"] == "settled"][-1] if state.settled else None
    summary = {
        "spectra": state.count,
        "components": count,
        "seen": len(state.spectra),
        "settled_at": settled,
        "events": events,
    }
    warnings = streamer.baseline_warnings
    if min(len(state.spectra), count if streamer.filter.regression is None else state.rank) < count:
        seen = len(state.spectra) if streamer.filter.regression is None else state.rank
        warnings.append(
            f"The stream showed only {seen} of the {count} components asked for; the rest are NaN or noise."
        )
    elif not state.settled:
        warnings.append("The streamed estimate had not settled when the spectra ended.")
    if state.rank > count:
        warnings.append(
            f"The stream holds {state.rank} components, more than the {count} asked for, so these are mixtures."
        )
    if not state.converged:
        warnings.append("The stream's bounding hyperplanes did not converge, so its spectra may be mixtures.")
    return Outcome(summary, warnings)
