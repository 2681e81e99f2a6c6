"""What the report says of a stream."""

from collections.abc import Iterator

from matplotlib.ticker import ScalarFormatter

from specloom.report.charts import spectra_plot
from specloom.report.parts import Section, colour
from specloom.report.plots import drawing
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary, seen = record["stages"]["stream"], record["stages"]["stream"]["seen"]
    names = [f"Streamed {k + 1}" for k in range(seen)]
    spectra, deviations = (result.read(f"stream/{name}")[:seen] for name in ("spectra", "spectra_std"))
    plots = [spectra_plot("Streamed spectra", result.coordinate("stream/spectral"), spectra, names, 1.96 * deviations)]
    text = f"The estimate after {summary['spectra']:,} spectra, with its 95% credible band."
    if pairs := summary.get("batch"):
        text += (
            " Beside the batch result: "
            + ", ".join(f"{a} is {angle:.1f}° from component {b}" for a, b, angle in pairs)
            + "."
        )
    yield Section("Streamed spectra", text, plots)

    steps, distance, plots = result.read("stream/snapshot"), result.read("stream/convergence"), []
    with drawing(plots, "Convergence", 3.2) as axes:
        for k, name in enumerate(names):
            axes.plot(steps, distance[:, k], "o-", color=colour(k), label=name, markersize=3)
        for kind, label, style in [("new_component", "new component", ":"), ("settled", "settled", "--")]:
            for n, step in enumerate(event["spectra"] for event in summary["events"] if event["event"] == kind):
                axes.axvline(step, color="#4a5360", linestyle=style, linewidth=0.9, label="_" * n + label)
        axes.set(xscale="log", xlabel="Spectra seen", ylabel="Degrees from the final spectrum", ylim=(0, None))
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.tick_params(which="minor", labelbottom=False)
        axes.legend(frameon=False, loc="upper right", ncols=1 + seen // 7)
    settled = f"It settled after {summary['settled_at']:,} spectra." if summary["settled_at"] else "It had not settled."
    yield Section("Convergence", f"How far each earlier estimate was from the last. {settled}", plots)
