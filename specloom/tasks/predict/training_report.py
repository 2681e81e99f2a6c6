"""The report of a training: how the model did on groups that it had not seen, and which bands it uses."""

from collections.abc import Iterator

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.models.predicting.model import Target
from specloom.models.predicting.training import Judged, Trained
from specloom.report.charts import scatter_plot, spectra_plot
from specloom.report.parts import Section

_ODD = 4.0  # robust deviations of the errors
_MOST_ROWS = 200
_LEFT_OUT = "Each spectrum was predicted by a model that was chosen and fitted without its group."


def sections(trained: Trained, axis: Coordinate) -> Iterator[Section]:
    for target, judged in zip(trained.model.targets, trained.judged):
        yield _confusion(target, judged) if target.classes else _against_true(target, judged)
        yield _by_group(target, judged)
        yield _outliers(target, judged)
        names = ["The mean spectrum", *(f"For {name}" for name in target.classes or [target.name])]
        slopes = judged.slopes - judged.slopes.mean(axis=0) * bool(target.classes)
        plot = spectra_plot(
            f"What the model of {target.name} uses", axis, np.vstack([judged.mean, slopes])[:13], names[:13]
        )
        text = f"After the preprocessing ({target.preprocessing}). More signal where a curve is high raises the answer."
        yield Section(f"{target.name}: the bands that it uses", text, [plot])


def _against_true(target: Target, judged: Judged) -> Section:
    plot = scatter_plot(f"Predicted {target.name}", f"True {target.name}", judged.true, judged.said)
    explained = 1 - target.error**2 / judged.true.var()
    text = f"{_LEFT_OUT} The bias is {np.mean(judged.said - judged.true):+.2g}, and R² is {explained:.3f}."
    return Section(f"{target.name}: predicted against true", text, [plot])


def _confusion(target: Target, judged: Judged) -> Section:
    counts = np.zeros((len(target.classes),) * 2, int)
    np.add.at(counts, (judged.true, judged.said), 1)
    rows = [
        (name, f"{row[k] / row.sum():.0%}", *(str(count or "") for count in row))
        for k, (name, row) in enumerate(zip(target.classes, counts))
    ]
    header = ("True class", "Right", *(f"Called {name}" for name in target.classes))
    return Section(f"{target.name}: what each class was called", _LEFT_OUT, rows=rows, header=header)


def _by_group(target: Target, judged: Judged) -> Section:
    names, owners, sizes = np.unique(judged.groups, return_inverse=True, return_counts=True)
    errors = judged.said != judged.true if target.classes else judged.said - judged.true
    squares, means = (np.bincount(owners, own) / sizes for own in (errors**2.0, errors))
    rows = [
        (
            str(names[k]),
            str(sizes[k]),
            *([f"{means[k]:.0%}"] if target.classes else [f"{squares[k] ** 0.5:.3g}", f"{means[k]:+.3g}"]),
        )
        for k in np.argsort(-squares, kind="stable")[:_MOST_ROWS]
    ]
    header = ("Group", "Spectra", *(["Wrong"] if target.classes else ["Error (RMS)", "Bias"]))
    return Section(f"{target.name}: each group", "The worst come first.", rows=rows, header=header)


def _outliers(target: Target, judged: Judged) -> Section:
    errors, is_odd = judged.said - judged.true, judged.distance > 1
    if not target.classes:
        is_odd |= np.abs(errors) > _ODD * 1.483 * np.median(np.abs(errors))

    def words(answer: float) -> str:
        return target.classes[int(answer)] if target.classes else f"{answer:.4g}"

    rows = [
        (
            str(judged.rows[k] + 1),
            str(judged.groups[k]),
            words(judged.true[k]),
            words(judged.said[k]),
            f"{judged.distance[k]:.2f}",
        )
        for k in sorted(np.flatnonzero(is_odd), key=lambda k: -judged.distance[k])[:_MOST_ROWS]
    ]
    text = (
        "A distance over 1 marks a spectrum unlike the others. A large error at a small distance points to a wrong "
        "label. None was removed."
    )
    return Section(
        f"{target.name}: outliers",
        text if rows else "There are none.",
        rows=rows,
        header=("Spectrum", "Group", "True", "Predicted", "Distance"),
    )
