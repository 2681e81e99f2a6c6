"""From a recipe's list of steps, and the files that they name, to the end of a chain."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from specloom.declarations import registry
from specloom.declarations.steps import Listed
from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import spline_basis
from specloom.preprocessing import listed
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned import lift_to_zero
from specloom.preprocessing.refilling import Refilling
from specloom.preprocessing.step import Draft, Step

SpectraIn = Callable[[str, str, Array], Array]  # given a key, its path and an axis: the file's spectra on that axis
MeanUnder = Callable[[Chain], Array]  # the data's mean spectrum after a chain

_INFRARED = (300, 8000)  # 1/cm, within which Mie's and the air's axis must lie


def with_steps(chain: Chain, steps: Sequence[Listed], read: SpectraIn, mean: MeanUnder | None) -> Chain:
    if steps:  # the signal's subspace then lies after the steps, and cannot mend what comes before them
        chain = replace(chain, steps=tuple(step for step in chain.steps if not isinstance(step, Refilling)))
    for asked in steps:
        try:
            chain = replace(chain, steps=(*chain.steps, _planned(asked, chain, read, mean)))
            if not isinstance(chain.steps[-1], listed.PlugIn):
                _try_out(chain)
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"the step {asked['name']}: {error}") from None
    return chain


def _try_out(chain: Chain) -> None:
    """So that a band off the axis, or a flat reference, is refused before any work."""
    block = Draft(np.sin(np.arange(len(chain.axis), dtype="f4"))[None], None)
    block.smooth_curves, block.background = chain.smooth_curves, np.zeros((1, len(chain.smooth_curves)), "f4")
    chain.steps[-1].apply(block)


def _planned(asked: Listed, chain: Chain, read: SpectraIn, mean: MeanUnder | None) -> Step:
    name, axis = asked["name"], chain.axis

    def given(key: str) -> Array | None:
        if asked[key] is None:
            return None
        spectra = read(f"the {key} of {name}", asked[key], axis)
        if key == "reference":
            spectra = spectra.mean(axis=0, keepdims=True)
        chain.treat_references(spectra)
        return spectra

    def reference() -> Array:
        if (spectra := given("reference")) is not None:
            return np.asarray(spectra[0])
        if mean is None:
            raise ValueError("spectra that come one by one have no mean yet, so give it a reference")
        if name == "emsc":
            return mean(chain)
        return np.asarray(lift_to_zero(mean(chain)[None], spline_basis(axis, 6))[0][0])

    if name in ("mie", "atmosphere") and not _INFRARED[0] <= axis[0] < axis[-1] <= _INFRARED[1]:
        raise ValueError(f"it needs an infrared axis in 1/cm, and this one runs from {axis[0]:g} to {axis[-1]:g}")
    if asked.get("window", 0) > len(axis) and name in ("smooth", "derivative"):
        raise ValueError(f"its window is {asked['window']} channels, and the axis has {len(axis)}")
    match name:
        case "smooth":
            return listed.Smoothing(axis, asked["window"], asked["degree"])
        case "derivative":
            return listed.Differentiating(axis, asked["window"], asked["degree"], asked["order"])
        case "normalise" if isinstance(asked["by"], str):
            return listed.Normalising(axis, asked["by"])
        case "normalise":
            return listed.Normalising(axis, "", tuple(np.ravel(asked["by"]).tolist()))
        case "snv":
            return listed.Snv(axis)
        case "emsc":
            return listed.Emsc(axis, reference(), asked["degree"], given("interferents"))
        case "mie" if chain.is_signed:
            raise ValueError("it needs absorbance, so put it before a derivative or SNV")
        case "mie":
            return listed.Mie(axis, reference(), asked["weights"])
        case "atmosphere":
            return listed.Atmosphere(axis, None if (air := given("reference")) is None else air[0])
    declared, settings = registry.steps()[name], json.dumps({k: v for k, v in asked.items() if k != "name"})
    return listed.PlugIn(axis, name, settings, is_signed=declared.is_signed, rescales=declared.rescales)
