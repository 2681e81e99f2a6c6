"""Spectra that are given and not found: a user's references, or an earlier model's components."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.errors import InputError, PartlyCovered
from specloom.geometry.coordinates import Array
from specloom.models.unmixing.model import Form, Unmixing
from specloom.models.unmixing.variants import Grouping
from specloom.preprocessing.chain import Chain


@dataclass(frozen=True)
class KnownSpectra:
    """Some of the components, for MCR-ALS."""

    spectra: Array  # (component, channel)
    names: tuple[str, ...]


@dataclass(frozen=True)
class FixedSpectra:
    """All of the components, and whatever else an earlier fit learnt. The later fields are those of `Unmixing`."""

    spectra: Array  # (component, channel), as they are shown
    fitted: Array  # as the data hold them: with the detector's gain, and with their noise below zero
    artefacts: Array
    variations: Array
    bands: Array | None = None  # without their backgrounds, if `spectra` may have some
    was_rare: Array | bool = False  # (component,)
    nonnegative: bool = False
    sum_to_one: bool = False
    form: Form | None = None
    names: tuple[str, ...] = ()
    gain: Array | None = None
    matrix: int | None = None
    parents: Array | None = None
    of_crystals: bool = False
    grouping: Grouping | None = None  # if some of the rows above are variants, and no components

    @property
    def components(self) -> int:
        return len(self.grouping.means) if self.grouping else len(self.spectra)

    @classmethod
    def of_references(cls, spectra: Array, names: Sequence[str], chain: Chain) -> Self:
        """For spectra as they were recorded."""
        spectra = chain.as_components(spectra)
        bands = chain.baseline_free(chain.linear_part(spectra))[0]
        return cls(spectra, spectra, spectra[:0], spectra[:0], bands, names=tuple(names))

    @classmethod
    def of_model(cls, model: Unmixing, key: str, axis: Array) -> Self:
        own, mixture, matrix, grouping = model.chain.axis, model.mixture, model.matrix, None
        spectra, vertices, groups = model.spectra, mixture.vertices, np.arange(len(model.spectra))
        if variants := model.variants:
            single = np.setdiff1d(groups, variants.of)
            groups = np.r_[single, variants.of]
            spectra, vertices = (
                np.vstack([spectra[single], variants.spectra]),
                np.vstack([vertices[single], variants.vertices]),
            )
            grouping = Grouping(groups, np.r_[np.ones(len(single)), variants.weights])
            matrix = None if matrix is None else groups.tolist().index(matrix)

        def moved(rows: Array | None) -> Array:
            return np.array([np.interp(axis, own, row) for row in (() if rows is None else rows)]).reshape(
                -1, len(axis)
            )

        smooth_part = spectra - model.chain.linear_part(spectra)
        fixed = cls(
            on_axis([(own, row) for row in spectra], key, axis),
            moved(vertices @ model.subspace.basis + smooth_part),
            moved(model.artefacts),
            moved(model.variations),
            was_rare=mixture.rarity[groups] > 0,
            nonnegative=mixture.nonnegative,
            sum_to_one=mixture.sum_to_one,
            gain=None if model.gain is None else moved(model.gain[None])[0],
            of_crystals=model.of_crystals,
            grouping=grouping,
        )
        return replace(fixed, form=model.form, names=model.names, matrix=matrix, parents=model.parents)


def on_axis(entries: Sequence[tuple[Array, Array]], key: str, axis: Array) -> Array:
    """Pairs of an ascending axis and its values, as rows on `axis`. `key` is the setting that named them."""
    low, high = max(own[0] for own, _ in entries), min(own[-1] for own, _ in entries)
    slack = np.median(np.diff(entries[0][0]))
    if axis[0] < low - slack or axis[-1] > high + slack:
        raise PartlyCovered(f"{key} covers only part of the axis. Set crop.range = [{low:g}, {high:g}]", float(low))
    spectra = np.stack([np.interp(axis, own, values) for own, values in entries])
    sizes = np.maximum(np.abs(spectra).max(axis=1, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(spectra / sizes, 1e-6) < len(spectra):
        raise InputError(f"{key}: the spectra cannot be told apart on this part of the axis")
    return spectra
