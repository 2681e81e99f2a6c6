"""Whether the hot loops vectorise: the packed arithmetic in each one's machine code, callees included."""

import os
import platform
import re
import sys
import tempfile
import warnings
from importlib import import_module

from tables import table

HOT = {  # a folder of kernels, and those in it
    "Masking and cosmic rays": "cleaning quality._classify spikes._fill_curvature",
    "Baselines": "cleaning projection._project_out polynomial._mazet polynomial._imodpoly "
    "whittaker._smooth whittaker._update",
    "Moments and scores": "subspace moments.roughness_of moments._centre reduction._score",
    "Super-resolution": "superres blur._gather_rows blur._spread_rows projected_gradient._descend",
    "Fingerprinting": "fingerprint pursuit.orthogonalise matching._subtract matching.noise_variance",
    "Streaming": "stream kalman.update kalman.innovation",
}
PACKED = r"\bv?(?:add|sub|mul|div|min|max|cmp\w*|fn?m(?:add|sub)\d+)p[sd]\b"

if platform.machine() not in ("x86_64", "AMD64"):
    print("Only x86 machine code is inspected.")
    sys.exit()

with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
    os.environ["NUMBA_CACHE_DIR"] = folder  # cached code cannot be inspected
    import specloom
    from specloom import kernels
    from specloom.kernels.simulation.scenes import make_scene

    scene = make_scene(shape=(128, 128), channels=128)
    cube = scene.measure()
    specloom.run(cube, f"{folder}/result.zarr", {"superres.fwhm": 2, "stream.components": 4}, prefect=False)
    for method in (kernels.mazet, kernels.imodpoly):
        method(cube[0], kernels.polynomial_basis(scene.axis, 5))
    kernels.arpls(cube[0])
    kernels.match_library(cube[0], scene.spectra)


def packed(folder, path):
    module, name = path.split(".")
    kernel = getattr(import_module(f"specloom.kernels.{folder}.{module}"), name)
    forms = (kernel.for_python, kernel.for_kernels)
    return sum(len(re.findall(PACKED, code)) for form in forms for code in form.inspect_asm().values())


rows = []
for job, names in HOT.items():
    folder, *paths = names.split()
    rows.append((job, f"{sum(packed(folder, path) > 0 for path in paths)} of {len(paths)}"))
table("vectors", ("", "Hot kernels with packed arithmetic"), rows)
