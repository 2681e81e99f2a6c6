"""What the benchmarks share: timing a call, and timing a whole process with its memory."""

import contextlib
import subprocess
import sys
import tempfile
import time

import psutil

SPECLOOM = (sys.executable, "-m", "specloom")


def best_of(function, repeats=3):
    """The shortest time in seconds, and the last answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - started)
    return min(times), answer


def process_cost(*command):
    """Seconds, and the peak resident gigabytes of the whole process tree."""
    with tempfile.TemporaryFile() as log:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode()[-2000:])
    return time.perf_counter() - started, peak / 1e9
