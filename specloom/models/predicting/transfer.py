"""Adapting a model to a second instrument, by piecewise direct standardisation (Wang, Veltkamp and Kowalski, 1991)."""

from dataclasses import replace

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.filters import Windows
from specloom.models.predicting.model import Predicted, Predictor, Transfer

FEWEST_SHARED = 4
_FOLDS = 10
# A window's width, and a ridge that holds its fit near to leaving the spectrum as it is. The first is an offset alone.
_TRIED = ((1, 1e6), *((width, ridge) for width in (1, 5, 11, 21) for ridge in (1e-1, 1e-3, 1e-5, 1e-7)))


def transferred(model: Predictor, first: Array, second: Array) -> tuple[Predictor, list[float]]:
    """`first` and `second` are the same samples on the two instruments.

    Also returns for each target how far, on samples that were left out, the two instruments' answers still differ:
    the root mean square, or the share of classes. That is added to the model's stated error.
    """
    wanted = model.apply(first)
    usable = wanted.usable & np.isfinite(first + second).all(axis=1) & second.any(axis=1)
    if usable.sum() < FEWEST_SHARED:
        raise InputError(f"{usable.sum()} samples are whole on both instruments, and a transfer needs {FEWEST_SHARED}")
    first, second, wanted = first[usable].astype(float), second[usable].astype(float), model.apply(first[usable])
    folds, tried = np.arange(len(first)) % _FOLDS, [pair for pair in _TRIED if pair[0] <= first.shape[1]]
    moved = np.array([second] * len(tried))
    for spectra, (width, ridge) in zip(moved, tried):
        for fold in np.unique(folds):
            _fitted(first[folds != fold], second[folds != fold], width, ridge).apply(rows := second[folds == fold])
            spectra[folds == fold] = rows
    said = [model.apply(spectra) for spectra in moved]
    best = int(np.argmin([np.nan_to_num(_disagreement(own, wanted), nan=np.inf) for own in said]))
    gaps, amounts, targets = [], iter((said[best].value - wanted.value).T), []
    for target in model.targets:
        if target.classes:
            gaps.append(float(np.mean(said[best].likeliest != wanted.likeliest)))
            error = min(target.error + gaps[-1], 1)
        else:
            gaps.append(float(np.sqrt(np.mean(next(amounts) ** 2))))
            error = float(np.hypot(target.error, gaps[-1]))
        farther = np.median(target.apply(moved[best])[2] / target.apply(first)[2])
        familiar = replace(target.familiar, limits=target.familiar.limits * np.clip(np.nan_to_num(farther), 1, 3))
        targets.append(replace(target, error=error, familiar=familiar))
    return replace(
        model, targets=tuple(targets), transfers=(_fitted(first, second, *tried[best]), *model.transfers)
    ), gaps


def _disagreement(said: Predicted, wanted: Predicted) -> float:
    amounts = np.sum(((said.value - wanted.value) / wanted.value_std) ** 2)
    # The last term prefers spectra that the model knows, where the answers alone cannot decide.
    return float(amounts + 10 * np.sum((said.probability - wanted.probability) ** 2) + 0.01 * said.distance.sum())


def _fitted(first: Array, second: Array, width: int, ridge: float) -> Transfer:
    channels = first.shape[1]
    starts = np.clip(np.arange(channels) - width // 2, 0, channels - width)
    places, centred = starts[:, None] + np.arange(width), second - second.mean(axis=0)
    near, lacking = centred.T[places], (first - first.mean(axis=0) - centred).T[..., None]
    products = near @ near.swapaxes(1, 2)
    products += (ridge * np.trace(products, axis1=1, axis2=2) + 1e-300)[:, None, None] * np.eye(width)
    weights = np.linalg.solve(products, near @ lacking)[..., 0] + (places == np.arange(channels)[:, None])
    return Transfer(
        Windows(starts, weights.T), first.mean(axis=0) - (weights * second.mean(axis=0)[places]).sum(axis=1)
    )
