"""Unmixing on the fly: spectra go through the filter, with a review now and then."""

import numpy as np

from specloom.kernels.jit import Array
from specloom.kernels.stream.archetypes import (
    archetype_deviations,
    filter_archetypes,
    make_reducer,
    make_regression,
    with_archetype,
)
from specloom.kernels.stream.kalman import filter_direct, make_scratch
from specloom.kernels.stream.review import review
from specloom.kernels.stream.state import StreamSettings, StreamState


class Filter:
    """The Kalman filter: its state, and matrices derived from that. Batching does not change its answer."""

    def __init__(self, settings: StreamSettings, state: StreamState, removed: Array | None = None) -> None:
        self.settings, self.state, self.removed = settings, state, removed
        self._derive()

    def feed(self, batch: Array) -> Array:
        """The concentrations (spectrum, component) of clean spectra. They are NaN until there is an estimate."""
        state, batch = self.state, np.ascontiguousarray(batch, float)
        out, done = np.full((len(batch), self.settings.components), np.nan), 0
        while done < len(batch):
            part = batch[done : done + state.next_review - state.count]
            surprising, taken, alarm = np.zeros(len(part), bool), len(part), False
            if active := len(state.spectra):
                found = np.empty((len(part), active))
                taken, alarm = self._filter(part, found, surprising)
                out[done : done + taken] = 0
                out[done : done + taken, :active] = found[:taken]
            state.remember(part[:taken], surprising[:taken], self.settings.seed)
            done += taken
            if alarm:
                state.alarmed, state.next_review = True, min(state.next_review, state.count + state.patience)
            if state.count == state.next_review:
                self.review()
        return out

    def review(self) -> None:
        review(self.state, self.settings, self.removed)
        self._derive()

    def deviations(self) -> Array:
        """The standard deviation (component, channel) of the spectra."""
        state = self.state
        if self.regression is not None:
            return archetype_deviations(self.regression, state.covariance, state.noise)
        # The filter knows only the noise. Most of the error is a little of each component left in the others.
        spectra = state.spectra
        variance = np.diag(state.covariance)[:, None] * state.noise * np.ones_like(spectra)
        for k, spectrum in enumerate(spectra):
            apart = spectra - np.outer(spectra @ spectrum / (spectrum @ spectrum), spectrum)
            variance[k] += state.leakage**2 @ apart**2
        return np.sqrt(variance)

    def _derive(self) -> None:
        state = self.state
        self.scratch = make_scratch(len(state.spectra), len(state.total), self.settings.sum_to_one)
        self.regression = make_regression(state.archetypes, state.reducer) if len(state.archetypes) else None

    def _filter(self, part: Array, out: Array, surprising: Array) -> tuple[int, bool]:
        state, settings = self.state, self.settings
        common = (
            state.spectra,
            state.covariance,
            settings.drift,
            self.scratch,
            state.surprise,
            not state.alarmed,
            out,
            surprising,
        )
        if self.regression is None:
            return filter_direct(part, *common)
        taken, alarm = filter_archetypes(part, *common, self.regression, state.noise, False)
        if taken:
            return taken, alarm
        state.archetypes = with_archetype(self.regression, part[0])
        state.reducer = make_reducer(state.archetypes, settings.components, settings.reduction, settings.energy)
        self.regression = make_regression(state.archetypes, state.reducer)
        return filter_archetypes(part, *common, self.regression, state.noise, True)
