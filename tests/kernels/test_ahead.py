"""Compiling on a second core."""

import subprocess
import sys

import numba
import numpy as np
from helpers import run, write_cube

from specloom.kernels import ahead, jit
from specloom.kernels.simulation.scenes import make_scene


def test_rehearsals_give_kernels_the_types_that_a_run_does(monkeypatch):
    calls, call = set(), jit._Kernel.__call__

    def observed(kernel, *arguments):
        calls.add((kernel.function, *map(numba.typeof, arguments)))
        return call(kernel, *arguments)

    monkeypatch.setattr(jit._Kernel, "__call__", observed)
    for rehearse, _ in ahead.REHEARSALS.values():
        rehearse()
    rehearsed, scene = calls.copy(), make_scene("grains", (30, 30), 300, 3, seed=1)
    calls.clear()
    np.savez("library.npz", axis=scene.axis, spectra=scene.spectra[:2], names=["a", "b"])
    run(write_cube("in.zarr", scene.measure(), scene.axis), {"fingerprint.library": "library.npz"})
    assert rehearsed <= calls and len(rehearsed) == 5


def test_the_helper_ends_with_its_parent(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    done = subprocess.run([sys.executable, "-m", ahead.__name__, "naming"], input=b"", capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"") and not list(tmp_path.rglob("evidence.*.nbi"))


def test_of_two_processes_that_need_a_kernel_one_compiles_it(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = (
        "import numpy; from specloom.kernels.subspace.moments import roughness_of as k; k(numpy.ones((1, 9)));"
        "print(len(k.for_python.stats.cache_misses))"
    )
    both = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) for _ in range(2)]
    assert sorted(int(process.communicate()[0]) for process in both) == [0, 1]
