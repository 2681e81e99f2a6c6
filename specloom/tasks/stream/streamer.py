"""Raw spectra in, concentrations out: the cleaning and the filter that replay and live streams share."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.kernels.angles import degrees_between
from specloom.kernels.cleaning.projection import project_out, restore_spectra
from specloom.kernels.cleaning.quality import QUALITY_NAMES, USABLE
from specloom.kernels.cleaning.spikes import despike_in_order
from specloom.kernels.stream.review import padded
from specloom.kernels.stream.state import NEW_COMPONENT, StreamSettings, StreamState
from specloom.kernels.stream.streaming import Filter
from specloom.preprocessing.chain import (
    Preprocessing,
    baseline_warnings,
    lift_to_zero,
    mask_spectra,
    subtract_fitted_baselines,
)
from specloom.recipe import Recipe
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, Coordinate, numbered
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


def check_stream(preprocessing: Preprocessing) -> None:
    channels, components = len(preprocessing.axis), preprocessing.recipe.stream.components or 1
    if not max(4 * components, 16) <= channels <= MOST_CHANNELS:
        raise InputError(f"this stream needs {max(4 * components, 16)} to {MOST_CHANNELS} channels, not {channels}")


class Streamer:
    def __init__(self, preprocessing: Preprocessing, saved: BlockResult | None = None) -> None:
        self.preprocessing = preprocessing
        settings = stream_settings(preprocessing.recipe)
        channels = len(preprocessing.axis)
        state = StreamState.restore(saved) if saved else StreamState.empty(settings, channels)
        # The archetypes must be non-negative, which projected spectra are not.
        self.projected = preprocessing.removed if settings.mode == "direct" else None
        self.filter = Filter(settings, state, preprocessing.removed)
        self.usual = np.array(saved["usual"]) if saved else np.zeros((2, channels), np.float32)
        self.quality = np.array(saved["quality"]) if saved else np.zeros(len(QUALITY_NAMES), int)
        self.spikes = int(saved["spikes"]) if saved else 0
        self.unconverged = int(saved.get("unconverged", 0)) if saved else 0  # baselines at their iteration limit

    @property
    def state(self) -> StreamState:
        return self.filter.state

    def save(self) -> BlockResult:
        counts = {"quality": self.quality, "spikes": self.spikes, "unconverged": self.unconverged}
        return vars(self.state) | {"usual": self.usual} | counts

    @property
    def baseline_warnings(self) -> list[str]:
        return baseline_warnings(self.preprocessing.recipe, self.unconverged, "streamed spectra")

    def feed(self, spectra: Array) -> Array:
        """Concentrations of cropped single-precision spectra, which are overwritten. Masked ones get NaN."""
        preprocessing, despike = self.preprocessing, self.preprocessing.recipe.despike
        quality = mask_spectra(preprocessing, spectra)[0]
        self.quality += np.bincount(quality, minlength=len(QUALITY_NAMES))
        clean = spectra[quality == USABLE]
        if despike.enabled:
            self.spikes += despike_in_order(clean, self.usual, despike.threshold, despike.width)
        if preprocessing.removed is not None:
            project_out(clean, preprocessing.removed)
            if self.projected is None:
                clean, unconverged = lift_to_zero(clean, preprocessing.removed)
                self.unconverged += unconverged
        self.unconverged += subtract_fitted_baselines(preprocessing, clean, np.ones(len(clean), bool))
        out = np.full((len(spectra), self.filter.settings.components), np.nan)
        out[quality == USABLE] = self.filter.feed(clean)
        return out

    def baseline_free(self, spectra: Array) -> Array:
        """Rows of the filter's spectra as a user would have them: baseline-free and non-negative."""
        shown, seen = spectra.copy(), np.isfinite(spectra).all(axis=-1)
        if self.projected is not None and seen.any():
            shown[seen] = restore_spectra(spectra[seen], self.projected)
        return np.maximum(shown, 0)

    def estimate(self) -> "Estimate":
        """Estimate the spectra from all that has come so far, without changing the stream."""
        final = Filter(self.filter.settings, copy.deepcopy(self.state), self.preprocessing.removed)
        if final.state.count < 2:
            raise InputError(f"a stream needs at least 2 usable spectra, and has had {final.state.count}")
        if final.state.count > final.state.last_review:
            final.review()
        spectra, deviations = self.baseline_free(final.state.spectra), final.deviations()
        if self.projected is not None:
            smooth = np.sqrt(np.mean((spectra @ self.projected.T @ self.projected) ** 2, axis=1, keepdims=True))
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
            "spectral": Coordinate("spectral", streamer.preprocessing.axis, units),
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
