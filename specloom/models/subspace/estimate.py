"""From second moments to the subspace that was requested."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.errors import InputError
from specloom.kernels.subspace import reduction
from specloom.kernels.subspace.moments import Moments
from specloom.kernels.unmixing.continuum import is_continuum
from specloom.models.subspace.doubts import about_dips, about_loud_channels, warnings_of
from specloom.models.subspace.model import Subspace
from specloom.models.subspace.moments import Summed
from specloom.models.subspace.request import Request
from specloom.preprocessing.cleaned_cube import CleanedCube


@dataclass(frozen=True)
class Estimate:
    subspace: Subspace
    warnings: list[str]
    is_mended: bool = False  # whether the sample had missed something, which was then added


def estimate_from(total: Summed, cube: CleanedCube, request: Request) -> Estimate:
    moments = replace(total.moments, ends=cube.chain.noisy_ends)
    curves, wanted = cube.chain.smooth_curves, request.components
    if moments.count == 0:
        raise cube.nothing_usable(total.gaps)
    if not np.trace(moments.products) > 0:
        raise InputError(f"nothing is left of {cube.name} after baseline removal. Try baseline.method = none")
    if wanted and wanted > moments.count and not request.spectra_are_all:
        raise InputError(f"unmix.components is {wanted}, but only {moments.count} spectra are usable")

    found = _decomposed(moments, request, cube, keeps_variation=request.variation != "drop")
    background = np.sqrt(moments.background / np.trace(moments.products)) if len(curves) else None
    continuum = found.rank.significant > 0 and is_continuum(found.basis, background)
    keeps_variation = request.keeps_variation(continuum)
    if request.variation != "drop" and not keeps_variation:
        found = _decomposed(moments, request, cube, keeps_variation)
    basis, rank = np.ascontiguousarray(found.basis), found.rank
    subspace = Subspace(
        chain=cube.chain,
        basis=basis,
        projection=basis,
        weights=found.weights,
        eigenvalues=found.eigenvalues,
        noise=found.noise,
        misfit=float(found.misfit),
        above_noise=rank.significant,
        clean_gap=not rank.doubtful,
        leading=min(rank.chosen, len(basis)) if keeps_variation else len(basis),
        keeps_variation=keeps_variation,
        is_continuum=continuum,
        correlation=found.correlation,
    )
    background_power = moments.background / moments.count
    warnings = about_loud_channels(subspace, moments) or about_dips(subspace, moments)  # the cause of any other doubt
    return Estimate(subspace, warnings or warnings_of(subspace, rank, request, cube.geometry.count, background_power))


def _decomposed(moments: Moments, request: Request, cube: CleanedCube, keeps_variation: bool) -> reduction.Subspace:
    settings, wanted, curves = request.settings, request.components, cube.chain.smooth_curves
    if request.spectra is not None:
        others = (wanted or len(request.spectra)) - len(request.spectra)
        return reduction.spanned_by(moments, request.spectra, curves, others if keeps_variation else None)
    if keeps_variation:
        return reduction.widest(settings.method, moments, wanted, curves, settings.energy)
    if settings.method == "dft":
        return reduction.dft(moments, wanted, curves, settings.energy)
    return (reduction.mnf if settings.method == "mnf" else reduction.pca)(moments, wanted, curves)
