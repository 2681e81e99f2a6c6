"""Clusters and trained models beside plain scikit-learn. The accuracies need SPECLOOM_TEST_DATA."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import zarr
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score, balanced_accuracy_score, root_mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from tables import Timed, compare, rounded, table
from timing import SPECLOOM, best_of, process_cost

from specloom.estimators import Classifier, Regressor

PEER = """
import sys, numpy, zarr
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
spectra = zarr.open_array(sys.argv[1] + "/intensity")[:].reshape(-1, 1024)
numpy.save(sys.argv[2], KMeans(5, n_init=10, random_state=0).fit_predict(PCA(10).fit_transform(spectra)))
"""
warnings.simplefilter("ignore")


def speeds(folder):
    cube, out = folder / "in", folder / "out"
    process_cost(*SPECLOOM, "simulate", "grains", cube, "--size", 512, "--channels", 1024, "--components", 5)
    stored = zarr.open_group(cube, mode="r")
    truth, axis = stored["truth/concentrations"][:], stored["spectral"][:]
    spectra, amounts = stored["intensity"][::20, ::26].reshape(-1, 1024)[:500], truth[0, ::20, ::26].ravel()[:500]
    groups, rows = np.arange(500), []
    for name, estimator, answers in [
        ("amounts", Regressor, amounts),
        ("classes", Classifier, truth[:, ::20, ::26].argmax(0)),
    ]:
        seconds = best_of(lambda: estimator(axis).fit(spectra, answers.ravel()[:500], groups), 1)[0]  # noqa: B023
        rows.append((f"Training for {name}, on 500 × 1,024", rounded(seconds), ""))
    Regressor(axis, {"train.method": "pls"}).fit(spectra, amounts, groups).save(folder / "model")
    run = (*SPECLOOM, "run", cube, "-o", out, "--overwrite", "--no-prefect")
    flags = [(), ("--model", folder / "model"), ("--clusters", 5, "--set", "unmix.method=none")]
    plain, applied, clustered = np.median([[process_cost(*run, *own) for own in flags] for _ in range(6)][1:], axis=0)
    rows += [
        ("The default run on 1 GB", rounded(plain[0]), ""),
        ("With a PLS model", rounded(applied[0]), f"{applied[0] / plain[0]:.2f}"),
    ]
    table("learning", ("Simulated, on two cores", "Seconds", "Over the default run"), rows)

    def timed(cost, labels):
        return Timed(
            cost[0], f"Rand index {adjusted_rand_score(truth.argmax(axis=0).ravel(), labels.ravel()):.2f}", cost[1]
        )

    peer = timed(process_cost(sys.executable, "-c", PEER, cube, folder / "peer.npy"), np.load(folder / "peer.npy"))
    ours = timed(clustered, zarr.open_array(out / "cluster/label", mode="r")[:])
    compare(
        "Five clusters of 512 × 512 × 1,024, whole process",
        "scikit-learn's PCA and KMeans, with ten starts",
        ours,
        peer,
    )


def judged(name, known, answers, keep=True):
    """On the authors' own test set or folds."""
    has_classes = answers.dtype.kind == "U"
    keep = keep & (answers == answers)
    tests = [known["fold"] == fold for fold in np.unique(known["fold"])] if "fold" in known else [known["test"]]
    if has_classes:
        plain, grid = make_pipeline(PCA(), LinearDiscriminantAnalysis()), {"pca__n_components": range(2, 31, 2)}
    else:
        plain, grid = PLSRegression(scale=False), {"n_components": range(1, 21)}
    peer = GridSearchCV(
        plain, grid, cv=GroupKFold(5), scoring="balanced_accuracy" if has_classes else "neg_mean_squared_error"
    )
    true, said, stated = [], ([], []), []
    for test in tests:
        rows, ours = keep & ~test, (Classifier if has_classes else Regressor)(known["axis"])
        for model, own in zip((ours, peer), said):
            model.fit(known["intensity"][rows], answers[rows], groups=known["group"][rows])
            own += list(np.ravel(model.predict(known["intensity"][keep & test])))
        true += list(answers[keep & test])
        stated.append(ours.validation_[0]["balanced_accuracy" if has_classes else "rmse"])
    score = balanced_accuracy_score if has_classes else root_mean_squared_error
    figures = (score(true, said[0]), np.mean(stated), score(true, said[1]))
    return name, "Balanced accuracy" if has_classes else "Error (RMS)", *(f"{figure:.3g}" for figure in figures)


if "accuracy" not in sys.argv:
    with tempfile.TemporaryDirectory() as name:
        speeds(Path(name))
if "SPECLOOM_TEST_DATA" in os.environ and "speed" not in sys.argv:
    names = ("fishoil", "soil", "tablets", "mice", "mayonnaise")
    oil, soil, tablets, mice, mayonnaise = (
        dict(np.load(f"{os.environ['SPECLOOM_TEST_DATA']}/labelled/{n}.npz")) for n in names
    )
    rows = [
        judged("Iodine value of fish oil, Raman", oil, oil["target"]),
        *(judged(f"Soil's {name}, NIR", soil, own) for name, own in zip(soil["target_names"], soil["target"].T)),
        judged(
            "Tablets' assay, NIR",
            tablets,
            tablets["target"],
            (tablets["instrument"] == 1) & (tablets["role"] != "trans"),
        ),
        judged("Tumours in mice, Raman", mice, mice["label"]),
        judged("Oils in mayonnaise, NIR", mayonnaise, mayonnaise["label"]),
    ]
    table("trained", ("Measured", "Figure", "Specloom", "As it stated beforehand", "PLS, or PCA and LDA"), rows)
