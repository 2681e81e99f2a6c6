"""Whether the hot loops vectorise: the packed arithmetic in each kernel's x86 machine code, callees included."""

import os
import re
import sys
import tempfile
import warnings

from numba.core.dispatcher import Dispatcher
from timing import print_table

ARITHMETIC = r"\bv?(?:add|sub|mul|div|min|max|cmp\w*|fn?m(?:add|sub)\d+)"

with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
    os.environ["NUMBA_CACHE_DIR"] = folder  # cached code cannot be inspected
    import specloom
    from specloom.kernels.scenes import make_scene

    cube = make_scene(shape=(32, 32), channels=256).measure()
    for method in ("project", "mazet", "imodpoly", "arpls"):
        specloom.run(cube, f"{folder}/{method}.zarr", {"baseline.method": method}, prefect=False)

rows = []
for name, module in sorted(sys.modules.items()):
    for kernel in vars(module).values() if name.startswith("specloom.kernels.") else ():
        if isinstance(kernel, Dispatcher) and kernel.__module__ == name and kernel.signatures:
            code = kernel.inspect_asm(kernel.signatures[0])
            counts = (len(re.findall(rf"{ARITHMETIC}{kind}[sd]\b", code)) for kind in "ps")
            rows.append((f"`{name.rpartition('.')[2]}.{kernel.__name__}`", *counts))
print_table(("Kernel", "Packed instructions", "Scalar instructions"), rows)
