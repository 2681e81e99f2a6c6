"""What a stream does now and then: count the components, reset the estimate, and judge whether it has settled."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from specloom.kernels.angles import degrees_between, unit_rows
from specloom.kernels.jit import Array
from specloom.kernels.stream.archetypes import make_reducer
from specloom.kernels.stream.kalman import ALARM
from specloom.kernels.stream.state import NEW_COMPONENT, SETTLED, StreamSettings, StreamState
from specloom.kernels.subspace.reduction import Subspace, pca
from specloom.kernels.unmixing.cone import error_whitener, fit_cone, point_errors, purest_points
from specloom.kernels.unmixing.constrained import fit_concentrations

SNAPSHOTS = 12
_GROWTH, _LONGEST_WAIT = 1.5, 20_000
_MOST_RECORDS = 500


def review(state: StreamState, settings: StreamSettings, removed: Array | None) -> None:
    first = not len(state.spectra)
    moments = state.moments()
    if removed is not None and settings.mode == "archetypes":  # so that the fitted baselines' errors are not counted
        keep = np.eye(removed.shape[1]) - removed.T @ removed
        moments = replace(moments, total=moments.total @ keep, products=keep @ moments.products @ keep)
    subspace = pca(moments, settings.components, removed)
    # A component is announced only once it stands well clear of the noise.
    clear = subspace.eigenvalues[: subspace.rank.chosen] > 2 * subspace.eigenvalues[subspace.rank.significant]
    rank = max(int(clear.sum()), 1)
    grew = rank > state.rank and not first
    if grew:
        _record(state, NEW_COMPONENT, rank)
    state.rank, state.noise = max(state.rank, rank), float(subspace.noise.mean())
    if settings.mode == "direct":
        active = min(max(subspace.rank.significant, len(state.spectra), 1), len(subspace.basis))
        _reset(state, settings, subspace if active == len(subspace.basis) else pca(moments, active, removed))
    elif first:
        _start_archetypes(state, settings, pca(state.moments(), settings.components))

    if state.count >= 1.3 * state.history_steps[-1:].sum() or state.count >= state.last_review + _LONGEST_WAIT:
        _judge(state, settings)
    state.settled &= not grew
    if state.alarmed:
        state.patience = 10 if grew else min(2 * state.patience, _LONGEST_WAIT)
    state.alarmed, state.surprise[ALARM], state.last_review = False, 0, state.count
    state.next_review = state.count + min(int(np.ceil(state.count * (_GROWTH - 1))), _LONGEST_WAIT)


def _record(state: StreamState, kind: int, components: int) -> None:
    state.events = np.vstack([state.events, [state.count, kind, components]])[-_MOST_RECORDS:]


def _reset(state: StreamState, settings: StreamSettings, subspace: Subspace) -> None:
    """Refit the spectra by bounding hyperplanes on the reservoir. The filter alone never narrows a cone."""
    sample, basis = state.sample(), subspace.basis
    scores = sample @ basis.T
    remainder = np.sqrt(np.maximum((sample**2).sum(axis=1) - (scores**2).sum(axis=1), 0))
    whitener, share = error_whitener((basis * subspace.noise) @ basis.T, subspace.misfit, subspace.eigenvalues[0])
    errors = point_errors(remainder, float(np.sqrt(np.mean(remainder**2))), subspace.eigenvalues[0])
    points = scores @ whitener / errors[:, None]
    cone = fit_cone(points, share, settings.seed)
    vertices = np.linalg.pinv(cone.normals @ whitener).T
    free = fit_concentrations(scores, vertices)
    scale = np.abs(free).max(axis=0)
    if settings.sum_to_one:
        factors = np.linalg.lstsq(free, np.ones(len(free)))[0]
        scale = 1 / np.where(factors * scale > 1e-3, factors, 1 / scale)
    order = _same_order(vertices @ basis, state.spectra)
    concentrations = (free / scale)[:, order]
    state.spectra, state.converged = np.ascontiguousarray(((vertices * scale[:, None]) @ basis)[order]), cone.converged
    # The reservoir stands for everything seen, up to what the filter's drift lets it remember.
    weight = min(state.count, max(len(sample), 1 / np.sqrt(settings.drift + 1e-300))) / len(sample)
    state.covariance = np.linalg.pinv(weight * concentrations.T @ concentrations, hermitian=True)
    # A facet's place is uncertain by a fraction of the points' error, and by more if few points lie on it.
    distances = points @ cone.normals.T
    support = np.maximum((distances < 1.3).sum(axis=0), 1)
    heights = np.sqrt(np.mean(distances**2, axis=0))
    uncertainty = 0.2 + 6 * share + 3 * np.sqrt(len(basis) / support) + 9 * np.sqrt(len(basis)) / support
    state.leakage = (uncertainty / heights)[order] * np.sqrt(np.mean(concentrations**2, axis=0))


def _same_order(new: Array, old: Array) -> Array:
    """Each old component keeps its place, and any others follow."""
    kept = linear_sum_assignment(-unit_rows(old) @ unit_rows(new).T)[1]
    return np.r_[kept, np.setdiff1d(np.arange(len(new)), kept)].astype(int)


def _start_archetypes(state: StreamState, settings: StreamSettings, subspace: Subspace) -> None:
    sample = state.sample()
    scores = sample @ subspace.basis.T
    corners = purest_points(scores / np.sqrt(state.noise + 1e-12 * subspace.eigenvalues[0]), None)[0]
    state.spectra = np.ascontiguousarray(scores[corners] @ subspace.basis)
    state.covariance = settings.drift * np.eye(len(corners))
    state.archetypes = sample[: max(sample.shape[1] // 2, len(corners))]
    state.reducer = make_reducer(state.archetypes, settings.components, settings.reduction, settings.energy)


def _judge(state: StreamState, settings: StreamSettings) -> None:
    """Decide whether the estimate has settled: every component is there, and has hardly moved twice running."""
    moved = 90.0
    if len(state.reviewed) == len(state.spectra):
        moved = float(degrees_between(state.reviewed, state.spectra).max())
    state.reviewed, state.changes = state.spectra.copy(), np.append(state.changes[-1:], moved)
    complete = (
        len(state.spectra) == settings.components <= max(state.rank, len(state.spectra) * (settings.mode == "direct"))
    )
    settled = bool(complete and state.changes.max() < settings.settled_degrees)
    if settled and not state.settled:
        _record(state, SETTLED, settings.components)
    state.settled = settled

    state.history = np.concatenate([state.history, padded(state.spectra, settings.components)[None]])
    state.history_steps = np.append(state.history_steps, state.count)
    if len(state.history) > SNAPSHOTS:  # thin out where they are densest, on a logarithmic scale
        densest = 1 + int(np.argmin(state.history_steps[2:] / state.history_steps[:-2]))
        state.history = np.delete(state.history, densest, axis=0)
        state.history_steps = np.delete(state.history_steps, densest)


def padded(rows: Array, count: int) -> Array:
    """Add rows of NaN for the components that have not been seen."""
    return np.vstack([rows, np.full((count - len(rows), rows.shape[1]), np.nan)])
