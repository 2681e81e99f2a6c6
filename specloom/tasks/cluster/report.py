"""The report's section on the clusters: their map, their spectra and their tree."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import dendrogram

from specloom.kernels.clustering.tree import ward_tree
from specloom.report.charts import spectra_plot
from specloom.report.kinds import kinds_figures
from specloom.report.layout import layout_of
from specloom.report.parts import Plot, Section, colour
from specloom.report.svg import INK, Axes, ticks
from specloom.report.wording import percent
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result
from specloom.tasks.cluster.explore import cluster_names, label_layer


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary, axis = record["stages"]["cluster"], result.coordinate("cluster/spectral")
    plots, pictures = kinds_figures(label_layer(result, record), layout_of(result, "cluster/label"))
    text = "Spectra of the same shape, however bright they are."
    text += " Most pass into each other with no gap, so the borders are cuts." * (not summary["has_gaps"])
    yield Section("Clusters", text, plots, pictures)
    names = [f"{name}: {percent(share)}" for name, share in zip(cluster_names(record), summary["shares"])]
    spectra, spread = (np.nan_to_num(result.read(f"cluster/{name}")) for name in ("spectra", "spectra_std"))
    plots = [spectra_plot("The clusters' spectra", axis, spectra, names, spread)]
    if len(names) > 2:
        plots.append(_tree(ward_tree(result.read("cluster/centres"), np.maximum(summary["shares"], 1e-9))))
    text = "The mean of each, with one deviation shaded. In Ward's tree, clusters that join low down are alike."
    yield Section("", text, plots)


def _tree(tree: Array) -> Plot:
    drawn, top = dendrogram(tree, no_plot=True), 1.05 * tree[:, 2].max()
    axes = Axes(210, 76, (0, 10 * (len(tree) + 1)), (0, top))
    for across, heights in zip(drawn["icoord"], drawn["dcoord"]):
        axes.line(np.array(across), np.array(heights), INK)
    for place, leaf in enumerate(drawn["leaves"]):
        axes.dot(axes.across(10 * place + 5), axes.down(0), colour(leaf))
        axes.text(axes.across(10 * place + 5), axes.down(0) + 18, str(leaf + 1), colour=colour(leaf), size=12)
    axes.y_axis("Ward's distance", {y: f"{y:.3g}" for y in ticks(0, top, 5)})
    return axes.plot("The clusters' tree", "Join", [("Ward's distance", np.arange(len(tree)) + 1, tree[:, 2])])
