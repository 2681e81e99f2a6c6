"""KF-OSU beside its dense NumPy transcription on one core; its false alarms, bands and cost over a long run."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from measured import biomolecules
from tables import Timed, compare, table
from threadpoolctl import threadpool_limits
from timing import best_of

import specloom
from specloom.kernels.stream.archetypes import make_reducer

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import literal_kfosu as literal
from acquisitions import acquisition, coverage, mean_angle

threadpool_limits(1)
RAW = {"baseline.method": "none", "despike.enabled": False}
data, spectra, amounts = acquisition(count=50_000, channels=300, components=5)


def streamed(rows, mode, recipe=RAW):
    stream = specloom.Stream(np.arange(300), 5, recipe | {"stream.mode": mode})
    stream.add(rows)
    return stream


def dense(rows):
    reducer, noise = make_reducer(data[:30], 5, "dft", 0.9), np.var(data - amounts @ spectra)
    state = (data[:5].T, noise * np.eye(5 * len(reducer)), data[:30])
    for y in rows:
        state = literal.step(y, *state, reducer, noise, 0.04 * noise)[1:]


peer = best_of(lambda: dense(data[30:430]))[0] / 400
# `direct` is another algorithm, so it has no peer.
seconds, stream = best_of(lambda: streamed(data[:4000], "archetypes"))
ours = Timed(seconds / 4000, f"{mean_angle(stream.estimate()[0], spectra):.1f}°")
compare("A step of `archetypes` over 4,000", "KF-OSU in dense NumPy, as published", ours, Timed(peer))

rows = []
for mode, label, recipe, runs in [
    ("direct", "", RAW, 30),
    ("direct", ", default baseline", {}, 10),
    ("archetypes", "", RAW, 10),
]:
    alarms, inside, delays = 0, [], []
    for seed in range(runs):
        steady, truth, _ = acquisition(seed, 4000, 300, 5)
        stream = streamed(steady, mode, recipe)
        alarms += sum(event["event"] == "new_component" and event["spectra"] > 100 for event in stream.events)
        inside.append(coverage(*stream.estimate(), truth))
        late = streamed(acquisition(seed, 1300, 300, 5, late=1000)[0], mode, recipe).events
        delays.append(
            min(
                (e["spectra"] - 1000 for e in late if e["event"] == "new_component" and e["spectra"] > 1000),
                default=np.inf,
            )
        )
    rows.append(
        (
            f"`{mode}`{label}",
            f"{alarms} in {runs * 4000:,}",
            f"{np.median(delays):.0f}, {max(delays):.0f}",
            f"{np.mean(inside):.0%}",
        )
    )
table(
    "alarms", ("Mode", "False alarms", "Spectra until a true alarm: median, most", "Truth inside the 95% bands"), rows
)

if "SPECLOOM_TEST_DATA" in os.environ:
    inside = []
    for seed in range(100, 120):
        rng, (axis, truth) = np.random.default_rng(seed), biomolecules(seed, 4)
        clean = rng.dirichlet(np.ones(4), 4000) @ truth
        stream = specloom.Stream(axis, 4)
        stream.add(clean + rng.normal(0, 0.1 * np.sqrt(np.mean(clean**2)), clean.shape))
        inside.append(coverage(*stream.estimate(), truth))
    row = ("`direct`, default baseline, 20 runs", f"{np.mean(inside):.0%}", f"{min(inside):.0%}")
    table("measured bands", ("Measured spectra", "Truth inside the 95% bands", "In the worst run"), [row])

stream, rows, rng = specloom.Stream(np.arange(300), 5, RAW), [], np.random.default_rng(0)
for part in range(10):
    times = []
    for _ in range(100):
        batch = rng.dirichlet(np.ones(5), 1000) @ spectra + rng.normal(0, 15, (1000, 300))
        started = time.perf_counter()
        stream.add(batch)
        times.append(time.perf_counter() - started)
    if part in (0, 9):
        label = f"Spectra {part * 100_000:,} to {(part + 1) * 100_000:,}, in batches of 1,000"
        rows.append((label, f"{10 * sum(times):.1f}", f"{psutil.Process().memory_info().rss / 1e9:.2f}"))

stream, times = specloom.Stream(np.arange(300), 5, RAW), []
for row in data:
    started = time.perf_counter()
    stream.add(row)
    times.append(time.perf_counter() - started)
rows.append(("Given singly", f"{1e6 * np.median(times):.0f}, and {1e6 * max(times):,.0f} at most", ""))
table("long stream", ("`direct`", "µs a spectrum", "Resident GB"), rows)
