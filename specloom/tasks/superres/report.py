"""What the report says of super-resolution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from specloom.report.layout import layout_of
from specloom.report.parts import Section
from specloom.report.pictures import Extent, map_picture, preview
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names

_DETAIL = 192  # measured pixels along each side of the part shown before and after


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary, names = record["stages"]["superres"], component_names(record)
    measured, restored = result.array("unmix/concentrations"), result.array("superres/concentrations")
    layout, shape, upsample = layout_of(result, "unmix/residual"), measured.header.shape[-2:], summary["upsample"]
    assert layout.extent
    layer = [size // 2 for size in measured.header.shape[1:-2]]
    before, after, previews = [], [], np.nan_to_num(preview(measured))
    for k, name in enumerate(names):
        small = previews[k]
        centre = np.array(np.unravel_index(small.argmax(), small.shape)) * layout.factor
        starts = np.maximum(np.minimum(centre - _DETAIL // 2, np.array(shape) - _DETAIL), 0).tolist()
        coarse = measured.read(k, *layer, *(slice(start, start + _DETAIL) for start in starts))
        fine = restored.read(k, *layer, *(slice(start * upsample, (start + _DETAIL) * upsample) for start in starts))
        height, width = np.array(coarse.shape) / shape
        extent: Extent = replace(layout.extent, width=layout.extent.width * width, height=layout.extent.height * height)
        before.append(map_picture(f"{name}, as measured", coarse, extent, k, layer=f"unmix/concentrations/{k}"))
        after.append(map_picture(f"{name}, restored", fine, extent, k, layer=f"superres/concentrations/{k}"))
    text = (
        f"Each map with the blur undone{f', {upsample} times finer' * (upsample > 1)}. Lack of fit: "
        f"{record['stages']['unmix']['lack_of_fit']:.1%} from unmixing, {summary['lack_of_fit']:.1%} from restoring "
        f"the maps, {summary['total_lack_of_fit']:.1%} in all."
    )
    text += " Each layer is restored by itself, and the middle one is shown." * bool(layer)
    if max(shape) > _DETAIL:
        text += " Only the part around each map's peak is shown."
    pairs = [picture for pair in zip(before, after) for picture in pair]
    yield Section("Before and after super-resolution", text, pictures=pairs, columns=4 if len(names) > 1 else 2)
