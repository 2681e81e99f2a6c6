"""What the benchmarks find: rows of the one table beside the peers, and a few smaller tables."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

COLLECTED = "SPECLOOM_BENCH_FILE"  # set by run.py, which gathers the findings there
COMPARED = ("Work", "Peer", "Specloom's time", "The peer's", "Times as fast", "Specloom's accuracy", "The peer's")


@dataclass(frozen=True)
class Timed:
    seconds: float
    accuracy: str = ""
    gigabytes: float | None = None

    @property
    def cost(self):
        size, unit = next(pair for pair in [(1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "")] if self.seconds >= pair[0])
        memory = "" if self.gigabytes is None else f", {rounded(self.gigabytes)} GB"
        return f"{rounded(self.seconds / (size or 1e-9))} {unit or 'ns'}{memory}"


def rounded(value):
    return f"{value:.0f}" if value >= 20 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def compare(work, peer_name, ours, peer):
    ratio = rounded(peer.seconds / ours.seconds)
    table("peers", COMPARED, [(work, peer_name, ours.cost, peer.cost, ratio, ours.accuracy, peer.accuracy)])


def table(name, header, rows):
    rows = [[str(cell) for cell in row] for row in rows]
    print(markdown([], rows) if name == "peers" else f"\n{markdown(header, rows)}\n", flush=True)
    if COLLECTED in os.environ:
        with Path(os.environ[COLLECTED]).open("a") as file:
            print(json.dumps([name, header, rows]), file=file)


def markdown(header, rows):
    top = [header, ["---"] * len(header)] if header else []
    return "\n".join("|" + "".join(f" {cell} |" if cell else " |" for cell in row) for row in [*top, *rows])
