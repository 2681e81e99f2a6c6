"""Streaming unmixing for instrument code."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specloom.errors import DoubtfulResult, InputError
from specloom.recipe import make_recipe
from specloom.runtime.ignored import ignored_settings
from specloom.runtime.reading import chain_for_axis
from specloom.tasks.stream.streamer import Streamer, check_stream, describe_events


class Stream:
    """Unmix spectra one at a time, as an instrument measures them.

    Parameters
    ----------
    axis
        The spectral axis, with a number for each channel.
    components
        The number of components to expect.
    recipe
        Any crop, mask, despike, baseline and stream keys.

    References
    ----------
    Kouakou et al., Chemometrics and Intelligent Laboratory Systems 255 (2024) 105252.

    Examples
    --------
    >>> rng, axis = np.random.default_rng(0), np.arange(200.0)
    >>> bands = np.exp(-(((axis - np.array([[60], [140]])) / 4) ** 2))
    >>> stream = specloom.Stream(axis, components=2)
    >>> for amounts in rng.dirichlet([0.5, 0.5], 300):
    ...     concentrations = stream.add(amounts @ bands + rng.normal(0, 0.01, 200))
    >>> spectra, deviations = stream.estimate()
    >>> sorted(spectra.argmax(axis=1).tolist())
    [60, 140]
    """

    def __init__(self, axis: ArrayLike, components: int, recipe: Mapping[str, Any] | None = None) -> None:
        positions = np.asarray(axis, float)
        if positions.ndim != 1 or not np.isfinite(positions).all() or len(np.unique(positions)) < 2:
            raise InputError("the axis must be a list of finite numbers, one for each channel")
        order = np.argsort(positions, kind="stable")
        checked = make_recipe(recipe or {}, {"stream.components": components})
        chain = chain_for_axis(positions[order], checked, "the axis")
        check_stream(chain, checked)
        for warning in ignored_settings(checked):
            warnings.warn(warning, DoubtfulResult, stacklevel=2)
        self._streamer = Streamer(chain, checked)
        self._columns = order[chain.channels]
        self._channels = len(positions)

    def add(self, spectrum: ArrayLike) -> NDArray[np.float64]:
        """Take in one spectrum, or several.

        Parameters
        ----------
        spectrum : (channel,) or (spectrum, channel)
            As measured, on the axis that the stream was given.

        Returns
        -------
        concentrations : (component,) or (spectrum, component)
            NaN until there is an estimate, and for a masked spectrum.
        """
        values = np.asarray(spectrum)
        if values.ndim not in (1, 2) or values.shape[-1] != self._channels or values.dtype.kind not in "iuf":
            raise InputError(f"a spectrum must be {self._channels} numbers, not {values.dtype} of shape {values.shape}")
        found = self._streamer.feed(np.ascontiguousarray(np.atleast_2d(values)[:, self._columns], np.float32))
        return found if values.ndim == 2 else found[0]

    def estimate(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Estimate the pure spectra from all spectra so far. This takes far longer than `add`.

        Returns
        -------
        spectra, deviations : (component, channel)
            On `axis`. Components that have not been seen are NaN.
        """
        estimate = self._streamer.estimate()
        for warning in self._streamer.baseline_warnings:
            warnings.warn(warning, DoubtfulResult, stacklevel=2)
        return estimate.spectra, estimate.deviations

    @property
    def axis(self) -> NDArray[np.float64]:
        """The spectral axis of the estimate: ascending, and cropped."""
        return self._streamer.chain.axis

    @property
    def settled(self) -> bool:
        """Whether the estimate has stopped moving, so that the acquisition could stop."""
        return self._streamer.state.settled

    @property
    def events(self) -> list[dict[str, Any]]:
        """Each `new_component` and `settled` so far, with the number of spectra at which it came."""
        return describe_events(self._streamer.state.events)
