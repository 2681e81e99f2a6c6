"""Streaming unmixing for instrument code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specloom.errors import InputError
from specloom.recipe import make_recipe
from specloom.runtime.preprocessing import plan_preprocessing
from specloom.tasks.stream.streamer import Streamer, check_stream, describe_events


class Stream:
    """Give it each spectrum as it is measured, and get its concentrations.

    `recipe` may set crop, mask, despike, baseline and stream keys.
    """

    def __init__(self, axis: ArrayLike, components: int, recipe: Mapping[str, Any] | None = None) -> None:
        positions = np.asarray(axis, float)
        if positions.ndim != 1 or not np.isfinite(positions).all() or len(np.unique(positions)) < 2:
            raise InputError("the axis must be a list of finite numbers, one for each channel")
        order = np.argsort(positions, kind="stable")
        preprocessing = plan_preprocessing(
            positions[order], make_recipe(recipe or {}, {"stream.components": components}), "the axis"
        )
        check_stream(preprocessing)
        self._streamer, self._columns, self._channels = (
            Streamer(preprocessing),
            order[preprocessing.channels],
            len(positions),
        )

    def add(self, spectrum: ArrayLike) -> NDArray[np.float64]:
        """The concentrations of one spectrum, or of each row of several. NaN at first, and if masked."""
        values = np.asarray(spectrum)
        if values.ndim not in (1, 2) or values.shape[-1] != self._channels or values.dtype.kind not in "iuf":
            raise InputError(f"a spectrum must be {self._channels} numbers, not {values.dtype} of shape {values.shape}")
        found = self._streamer.feed(np.ascontiguousarray(np.atleast_2d(values)[:, self._columns], np.float32))
        return found if values.ndim == 2 else found[0]

    def estimate(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The spectra (component, channel) on `axis`, and their deviations. This takes far longer than `add`."""
        estimate = self._streamer.estimate()
        return estimate.spectra, estimate.deviations

    @property
    def axis(self) -> NDArray[np.float64]:
        """Ascending, and cropped."""
        return self._streamer.preprocessing.axis

    @property
    def settled(self) -> bool:
        """Whether the estimate has stopped moving, so that the acquisition could stop."""
        return self._streamer.state.settled

    @property
    def events(self) -> list[dict[str, Any]]:
        """Each `new_component` and `settled` so far, with the number of spectra at which it came."""
        return describe_events(self._streamer.state.events)
