"""Binary ingest beside writing the same cube from memory, and its memory as the file grows.

Give sizes in GB to compare others than 1 and 4.
"""

import struct
import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import table
from timing import SPECLOOM, best_of, process_cost

from specloom.declarations.preprocessing import Read
from specloom.storage.cubes.ingest import ingest
from specloom.storage.cubes.memory import array_source
from specloom.storage.files.location import Location

CHANNELS = 1024
NOISE = np.random.default_rng(0).normal(1000, 30, 2**22).astype("<f4").tobytes()


def write_file(folder, kind, side):
    size, data = side * side * CHANNELS * 4, folder / ("map.wdf" if kind == "wdf" else "map.dat")

    def block(name, length):
        return struct.pack("<4siq", name, 0, 16 + length)

    with data.open("wb") as file:
        if kind == "wdf":
            counts = struct.pack("<44xIQQ", CHANNELS, side * side, side * side)
            file.write(block(b"WDF1", 496) + counts.ljust(496, b"\0") + block(b"DATA", size))
        for start in range(0, size, len(NOISE)):
            file.write(NOISE[: size - start])
        if kind == "wdf":
            file.write(block(b"XLST", 8 + 4 * CHANNELS) + bytes(8) + np.arange(CHANNELS, 0, -1, "<f4").tobytes())
            file.write(block(b"ORGN", 4 + 2 * (24 + 8 * side * side)) + struct.pack("<I", 2))
            for origin, values in zip((3, 4), np.mgrid[:side, :side].astype("<f8")):  # by columns, as StreamLine
                file.write(struct.pack("<II16x", origin, 5) + values.tobytes())
    sizes = f"samples = {side}\nlines = {side}\nbands = {CHANNELS}"
    (folder / "map.hdr").write_text(f"ENVI\n{sizes}\ndata type = 4\nbyte order = 0\ninterleave = {kind}\n")
    return data


gigabytes, rows = [float(word) for word in sys.argv[1:]] or [1, 4], []
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    cube = Location.of(folder / "cube.zarr")
    in_memory = array_source(np.resize(np.frombuffer(NOISE, "<f4"), (512, 512, CHANNELS)))
    reference = best_of(lambda: in_memory.write(cube))[0]
    for kind in ("wdf", "bip", "bil", "bsq"):
        file = Location.of(write_file(folder, kind, 512))
        seconds = best_of(lambda file=file: ingest(file, cube, Read(), True, lambda total: lambda: None))[0]
        peaks = [
            process_cost(*SPECLOOM, "ingest", write_file(folder, kind, round(512 * size**0.5)), cube, "--overwrite")[1]
            for size in (gigabytes if kind in ("wdf", "bsq") else ())
        ]
        label = "WDF, by columns" if kind == "wdf" else f"ENVI {kind.upper()}"
        rows.append((label, f"{seconds:.1f}", f"{reference / seconds:.2f}", ", ".join(f"{peak:.2f}" for peak in peaks)))
sizes = " and ".join(f"{size:g}" for size in gigabytes)
table("ingest", ("1 GB of", "Seconds", "Speed beside writing from memory", f"Peak GB for {sizes} GB"), rows)
