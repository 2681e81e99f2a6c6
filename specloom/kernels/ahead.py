"""Compiling the kernels that a stage needs last on an idle core, while a first run compiles the others.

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

from specloom.kernels.cleaning import projection, refilling
from specloom.kernels.jit import cache_folder
from specloom.kernels.subspace import reduction
from specloom.kernels.unmixing import cone

_ONES = np.ones((1, 8))


# Each call must give its kernel the types that a run does.
def rehearse_scoring() -> None:
    refilling.refill(_ONES.copy(), _ONES.astype("f4"), _ONES < 0, _ONES, 1.0)
    reduction.score_spectra(_ONES.astype("f4"), _ONES, _ONES[0])
    projection.take_out(_ONES.copy(), _ONES)
    cone.facet_scatter(_ONES, np.eye(8), _ONES[0])


def rehearse_naming() -> None:
    from specloom.kernels.fingerprint import evidence  # which a run with no library never imports

    rehearse_scoring()
    bands = evidence.Bands(np.eye(8, dtype="f4"), np.ones((8, 4), "f4"), np.zeros((8, 2), int), np.arange(8), 2)
    evidence.examine(_ONES, _ONES, bands, *np.zeros((2, 1, 1), int))


# With each, the module whose compiled kernels show that the stage has run before.
REHEARSALS = {"scoring": (rehearse_scoring, "moments"), "naming": (rehearse_naming, "evidence")}


@cache
def compile_ahead(work: str) -> None:
    """`work` is one of the `REHEARSALS`. If the helper fails, the kernels are compiled here as usual."""
    folder = cache_folder()
    if folder and not any(folder.rglob(f"{REHEARSALS[work][1]}.*.nbi")):
        threading.Thread(target=_run_helper, args=(work,), daemon=True).start()


def _run_helper(work: str) -> None:
    command, quiet = [sys.executable, "-P", "-m", __name__, work], subprocess.DEVNULL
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
    REHEARSALS[sys.argv[1]][0]()
