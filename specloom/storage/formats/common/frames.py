"""A camera on a spectrograph: frames, in which each row of the detector is a spectrum."""

from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, give, per_sample
from specloom.storage.formats.common.raw import View


def from_frames(frames: Any, axis: dict[str, Coordinate], metadata: dict[str, Any], options: Read) -> Acquisition:
    """`frames` is (frame, row, channel). `axis` is empty if the spectrograph was not calibrated."""
    count, rows, channels = frames.shape
    if rows > 1 and not axis and not options.axis:
        raise Unreadable(
            f"its frames of {rows} × {channels} pixels have no wavelengths, so they may be pictures. "
            f"If each row is a spectrum, {give('axis', 'FILE')}"
        )

    def compute(some: slice, part: slice) -> Any:
        first = some.start // rows
        spectra = frames[first : -(-some.stop // rows), :, :].reshape(-1, channels)
        return spectra[some.start - first * rows : some.stop - first * rows, part]

    frame, row = np.divmod(np.arange(count * rows, dtype=float), rows)
    numbered = {name: per_sample(values) for name, values in (("frame", frame), ("row", row)) if values.any()}
    values = View((count * rows, channels), frames.dtype, compute)
    return Acquisition(values, ("sample", "spectral"), axis | numbered, metadata)
