"""Runs every benchmark, each in a process of its own, and rewrites the tables in docs/benchmarks.md."""

import compileall
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import COLLECTED, markdown

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs/benchmarks.md"
FIRST = (
    "default_run",
    "accuracy",
    "baselines",
    "superres",
    "fingerprint",
    "stream",
    "series",
    "bands",
)  # the table's order


def with_tables(page, findings):
    """Each table replaces the one under the comment that names it."""
    for name in dict.fromkeys(name for name, _, _ in findings):
        parts = [(header, rows) for other, header, rows in findings if other == name]
        text = markdown(parts[0][0], [row for _, rows in parts for row in rows])
        old = re.search(rf"<!-- make bench: {name} -->\n\n((\|.*\n)*)", page)
        page = f"{page[: old.start(1)]}{text}\n{page[old.end(1) :]}"
    return page


def main():
    compileall.compile_dir(HERE.parent / "specloom", quiet=1)  # as pip has done for the peers
    scripts = dict.fromkeys([*(HERE / f"bench_{name}.py" for name in FIRST), *sorted(HERE.glob("bench_*.py"))])
    with tempfile.TemporaryDirectory() as folder:
        collected = Path(folder, "findings.jsonl")
        for script in scripts:
            print(time.strftime("%H:%M:%S"), script.name, flush=True)
            subprocess.run([sys.executable, script], env=os.environ | {COLLECTED: str(collected)}, check=True)
        findings = [json.loads(line) for line in collected.read_text().splitlines()]
    PAGE.write_text(with_tables(PAGE.read_text(), findings))
    print(f"The tables are in {PAGE}")


if __name__ == "__main__":
    main()
