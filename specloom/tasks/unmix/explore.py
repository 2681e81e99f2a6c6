"""The components in the report's explorer, and the scores from which it rebuilds a pixel's spectrum."""

from dataclasses import replace

import numpy as np

from specloom.declarations.preprocessing import Baseline
from specloom.geometry.coordinates import Coordinate
from specloom.preprocessing.planning import baseline_chain
from specloom.report.layers import Curve, Exploration, Layer, Part, layers_of
from specloom.report.parts import colour
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import StoredArray
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names, variant_names


def exploration(result: Result, record: Record) -> Exploration:
    names, axis, spectra = component_names(record), result.coordinate("unmix/spectral"), result.read("unmix/spectra")
    layers = layers_of(result, "unmix/concentrations", names, from_zero=True)
    curves = [Curve(name, axis, spectrum, colour(k)) for k, (name, spectrum) in enumerate(zip(names, spectra))]
    parts = _parts(result, record, axis, curves, layers)
    if (result.location / "fingerprint/component_match").exists():
        own_axis, matches = result.coordinate("fingerprint/spectral"), result.read("fingerprint/component_match")
        called = record["stages"]["fingerprint"]["components"]
        curves = [
            replace(curve, match=Curve(f"The library's {name or 'nearest'}", own_axis, match))
            for curve, name, match in zip(curves, called, matches)
        ]

    layers += [replace(layer, is_share=True) for layer in layers_of(result, "unmix/residual", ["Residual"], "magma")]
    if variants := variant_names(record):
        layers += layers_of(result, "unmix/variant_concentrations", variants, from_zero=True)
    if "psrf" in record["stages"]["unmix"]:
        layers += layers_of(result, "unmix/concentrations_std", [f"{n}: deviation" for n in names], "cividis", True)
    if (result.location / "unmix/shift").exists():
        shifts = layers_of(result, "unmix/shift", [f"{name}: band shift" for name in names], "plasma")
        if "drift" in record["stages"]["unmix"]:
            shifts = [_less(layer, result.array("unmix/axis_drift")) for layer in shifts]
            shifts += layers_of(result, "unmix/axis_drift", ["Drift of the axis"], "plasma")
        layers += shifts
    basis = result.read("reduce/basis")
    scores = layers_of(result, "scan/scores", [""] * len(basis))
    rebuilding = [Part(Curve("", axis, curve), layer.key) for curve, layer in zip(basis, scores)]
    return Exploration(layers + scores, parts, spectra=curves, scores=rebuilding)


def _parts(result: Result, record: Record, axis: Coordinate, curves: list[Curve], layers: list[Layer]) -> list[Part]:
    is_ended = record["recipe"].get("steps") and not (result.location / "scan/splines").exists()
    baseline = Baseline(method="none") if is_ended else Baseline.model_construct(**record["recipe"]["baseline"])
    chain = baseline_chain(axis.values, baseline)
    spectra, taken_out = np.array([curve.values for curve in curves]), chain.smooth_curves
    if record["recipe"]["unmix"]["spectra"] and "known" in record["stages"]["unmix"]:
        # A user's references are stored with their backgrounds, which are no share of a pixel's signal.
        spectra = chain.baseline_free(chain.linear_part(spectra))[0]
    smooth = (spectra @ taken_out.T) @ taken_out if len(taken_out) else [None] * len(curves)
    return [
        Part(replace(curve, values=values), layer.key, own)
        for curve, values, layer, own in zip(curves, spectra, layers, smooth)
    ]


def _less(layer: Layer, drift: StoredArray) -> Layer:
    return replace(
        layer, title=f"{layer.title}, less the drift", read=lambda *part: layer.read(*part) - drift.read(*part)
    )
