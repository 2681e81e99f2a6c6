"""Whether the hot loops vectorise: the packed arithmetic in each one's machine code, callees included."""

import os
import platform
import re
import sys
import tempfile
import warnings
from importlib import import_module

from tables import table

HOT = {
    "Masking and cosmic rays": "quality._classify spikes._fill_curvature",
    "Baselines": "projection._project_out polynomial._mazet polynomial._imodpoly whittaker._smooth whittaker._update",
    "Moments and scores": "moments._roughness moments._centre reduction._score",
    "Super-resolution": "blur._gather_rows blur._spread_rows projected_gradient._descend",
    "Fingerprinting": "pursuit.orthogonalise matching._subtract matching.noise_variance",
    "Streaming": "kalman.update kalman.innovation",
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


def packed(path):
    module, name = path.split(".")
    kernel = getattr(import_module(f"specloom.kernels.{module}"), name)
    forms = (kernel.for_python, kernel.for_kernels)
    return sum(len(re.findall(PACKED, code)) for form in forms for code in form.inspect_asm().values())


counts = {job: [packed(path) for path in paths.split()] for job, paths in HOT.items()}
rows = [(job, f"{sum(map(bool, found))} of {len(found)}") for job, found in counts.items()]
table("vectors", ("", "Hot kernels with packed arithmetic"), rows)
