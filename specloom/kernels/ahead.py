"""Compiling the kernels that a run with a library needs last on an idle core, while it compiles the others.

Numba compiles one kernel at a time in a process, so this module is run as a second one. They meet in the cache.
"""

import gc
import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache

import numpy as np

from specloom.kernels.cleaning import refilling
from specloom.kernels.fingerprint import evidence
from specloom.kernels.jit import cache_folder
from specloom.kernels.subspace import reduction

_ONES = np.ones((1, 8))
_BANDS = evidence.Bands(np.eye(8, dtype="f4"), np.ones((8, 4), "f4"), np.zeros((8, 2), int), np.arange(8), 2)
# In the order of a run. Each call must give its kernel the types that a run does.
REHEARSALS = (
    lambda: refilling.refill(_ONES.copy(), _ONES.astype("f4"), _ONES < 0, _ONES, 1.0),
    lambda: reduction.score_spectra(_ONES.astype("f4"), _ONES, _ONES[0]),
    lambda: evidence.examine(_ONES, _ONES, _BANDS, *np.zeros((2, 1, 1), int)),
)


@cache
def compile_naming_ahead() -> None:
    """If the helper fails, the kernels are compiled here as usual."""
    folder = cache_folder()
    if folder and not any(folder.rglob("evidence.*.nbi")):
        threading.Thread(target=_run_helper, daemon=True).start()


def _run_helper() -> None:
    command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    with (
        suppress(OSError),
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True) as helper,
    ):
        helper.wait()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for rehearse in REHEARSALS:
        rehearse()
