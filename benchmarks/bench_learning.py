"""Clusters and trained models beside plain scikit-learn. The accuracies need SPECLOOM_TEST_DATA."""

import os
import sys
import tempfile
import warnings
from itertools import count
from pathlib import Path

import numpy as np
import zarr
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score, balanced_accuracy_score, root_mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn_clusters import clusters_of, read
from tables import Timed, compare, rounded, table
from timing import SPECLOOM, best_of, process_cost

import specloom
from specloom.estimators import Classifier, Clusterer, Regressor

warnings.simplefilter("ignore")
CLUSTERS = ("--clusters=5", "--set=unmix.method=none")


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
    treated = {"train.method": "pls", "baseline.method": "none", "steps": ["derivative:window=11", "snv"]}
    Regressor(axis, treated).fit(spectra, amounts, groups).save(folder / "treated")
    run = (*SPECLOOM, "run", cube, "-o", out, "--overwrite", "--no-prefect")
    flags = {
        "The default run on 1 GB": (),
        "With a PLS model, which chose no preprocessing": ("--model", folder / "model"),
        "With one that is told to take a derivative and SNV": ("--model", folder / "treated"),
    }
    seconds = np.array([[process_cost(*run, *own)[0] for own in flags.values()] for _ in range(16)][1:])
    ratios = (f"{ratio:.2f}" for ratio in np.median(seconds[:, 1:] / seconds[:, :1], axis=0))
    rows += zip(flags, map(rounded, np.median(seconds, axis=0)), ("", *ratios))
    table("learning", ("Simulated, on two cores", "Seconds", "Over the default run"), rows)

    cluster_speeds(cube, out, truth.argmax(axis=0).ravel())
    cluster_memory(folder)


def cluster_memory(folder):
    rows, cube, out = [], folder / "sized", folder / "out"
    fit = "import sys, specloom.estimators as e; e.Clusterer(5).fit_predict(sys.argv[1])"
    for size in (512, 1024):
        process_cost(*SPECLOOM, "simulate", "grains", cube, "--size", size, "--channels", 1024, "--overwrite")
        run = (*SPECLOOM, "run", cube, "-o", out, "--overwrite", "--no-prefect", "--workers=2", *CLUSTERS)
        peaks = (process_cost(*command)[1] for command in (run, (sys.executable, "-c", fit, cube)))
        rows.append((f"{size**2 * 4096 / 1e9:.1f} GB", *(f"{peak:.2f} GB" for peak in peaks)))
    table(
        "cluster memory",
        (
            "Simulated cube",
            "Peak memory of a run with clusters, on two worker processes",
            "Of `Clusterer`, given its path",
        ),
        rows,
    )


def cluster_speeds(cube, out, truth):
    """Ours and the peer's take turns, and count by their medians."""
    ours = (*SPECLOOM, "run", cube, "-o", out, "--overwrite", "--no-prefect", *CLUSTERS)
    theirs = (sys.executable, Path(__file__).with_name("sklearn_clusters.py"), cube, labels := out.with_suffix(".npy"))
    whole = np.median([[process_cost(*ours), process_cost(*theirs)] for _ in range(5)], axis=0)
    found = zarr.open_array(out / "cluster/label", mode="r")[:].ravel(), np.load(labels)
    scores = [f"Rand index {adjusted_rand_score(truth, own):.2f}" for own in found]
    timings = (Timed(seconds, score, memory) for (seconds, memory), score in zip(whole, scores))
    compare(
        "Five clusters of 512 × 512 × 1,024, whole process", "scikit-learn's PCA and KMeans, with ten starts", *timings
    )

    recipe, results = {"cluster.count": 5, "unmix.method": "none"}, (out.with_name(f"new-{k}") for k in count())
    calls = (lambda: specloom.run(cube, next(results), recipe, prefect=False), lambda: clusters_of(read(cube)))
    in_turns("The same, as a call in a running program", *calls)
    in_turns("The same, from the store to its labels", lambda: Clusterer(5).fit_predict(cube), calls[1])
    data = read(cube)
    in_turns("The same, from an array to its labels", lambda: Clusterer(5).fit_predict(data), lambda: clusters_of(data))


def in_turns(work, *calls):
    seconds = np.median([[best_of(call, 1)[0] for call in calls] for _ in range(6)][1:], axis=0)
    compare(work, "The same", *map(Timed, seconds))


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
