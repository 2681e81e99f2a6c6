"""Compiling the kernels that a run with a library needs last on an idle core, while it compiles the others.

Numba compiles one kernel at a time in a process, so this module is run as a second one. They meet in the cache.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np

from specloom.kernels.cleaning import refilling
from specloom.kernels.fingerprint import evidence
from specloom.kernels.jit import COMPILING_ELSEWHERE, cache_folder
from specloom.kernels.subspace import reduction

_ONES = np.ones((1, 8))
_BANDS = evidence.Bands(np.eye(8, dtype="f4"), np.ones((8, 4), "f4"), np.zeros((8, 2), int), np.arange(8), 2)
# In the order of a run. Each call must give its kernel the types that a run does.
REHEARSALS = {
    refilling.__name__: lambda: refilling.refill(_ONES.copy(), _ONES.astype("f4"), _ONES < 0, _ONES, 1.0),
    reduction.__name__: lambda: reduction.score_spectra(_ONES.astype("f4"), _ONES, _ONES[0]),
    evidence.__name__: lambda: evidence.examine(_ONES, _ONES, _BANDS, *np.zeros((2, 1, 1), int)),
}


def compile_naming_ahead() -> None:
    """If the helper fails, the kernels are compiled here as usual."""
    folder = cache_folder()
    if COMPILING_ELSEWHERE or folder is None or any(folder.rglob("evidence.*.nbi")):
        return
    with suppress(OSError):
        pipe, command = subprocess.PIPE, [sys.executable, "-P", "-m", __name__]
        helper = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)
        COMPILING_ELSEWHERE.update({module: threading.Event() for module in REHEARSALS})
        threading.Thread(target=_follow, args=(helper,), daemon=True).start()


def _follow(helper: "subprocess.Popen[bytes]") -> None:
    with helper:
        assert helper.stdout
        for done in COMPILING_ELSEWHERE.values():
            helper.stdout.readline()
            done.set()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for rehearse in REHEARSALS.values():
        rehearse()
        print(flush=True)
