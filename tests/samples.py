"""Small files in every format, written from the formats' own descriptions. Each holds `CUBE`, or part of it."""

import io
import struct
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import zarr

from specloom import make_recipe
from specloom.storage.ingest import ingest
from specloom.storage.location import Location

AXIS = np.arange(20) * 12.5 + 400.25
Y, X = np.array([-4.0, -1.5, 1.0]), np.arange(5) * 2.5 + 10
CUBE = np.random.default_rng(0).integers(4, 8000, (3, 5, 20)) / 4
CUBE[0, 4] += 5000  # a marked corner
RASTER = [(i, j) for i in range(3) for j in range(5)]
ORDERS = {
    "rows": RASTER,
    "columns": sorted(RASTER, key=lambda p: p[::-1]),
    "snake": [(i, 4 - j if i % 2 else j) for i, j in RASTER],
    "backwards": RASTER[::-1],
    "shuffled": [RASTER[k] for k in np.random.default_rng(0).permutation(15)],
}


def read(path, content=None, **options):
    """Ingest a file, and open the cube without Specloom."""
    if content is not None:
        Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    settings = make_recipe({"read": options}).read
    ingest(Location.of(path), Location.of("cube.zarr"), settings, True, lambda total: lambda: None)
    return zarr.open_group("cube.zarr", mode="r")


def assert_is_the_map(cube, coordinates=True):
    np.testing.assert_array_equal(cube["intensity"][:], CUBE)
    np.testing.assert_allclose(cube["spectral"][:], AXIS)
    if coordinates:
        np.testing.assert_allclose(np.r_[cube["y"][:], cube["x"][:]], np.r_[Y, X], atol=0.2)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def wide(order=RASTER, corner=("x", "y")):
    return [[*corner, *AXIS], *([X[j], Y[i], *CUBE[i, j]] for i, j in order)]


def long(order=RASTER):
    return [[X[j], Y[i], shift, value] for i, j in order for shift, value in zip(AXIS[::-1], CUBE[i, j, ::-1])]


def wdf(order=RASTER, measured=None, units=1):
    def block(name, content):
        return struct.pack("<4siq", name, 0, 16 + len(content)) + content

    header = bytearray(block(b"WDF1", bytes(496)))
    struct.pack_into("<IQQIIII", header, 60, len(AXIS), len(order), measured or len(order), 1, 1, len(AXIS), 3)
    struct.pack_into("<If", header, 152, 6, 1e7 / 390)
    rows, columns = np.array(order).T
    origins = struct.pack("<I", 3)
    for kind, unit, values in [(3, 5, X[columns]), (4, 5, Y[rows]), (11, 24, 10**17 + 10**7 * np.arange(len(order)))]:
        origins += struct.pack("<II16s", kind | 2**31, unit, b"") + values.tobytes()
    data = block(b"DATA", CUBE[rows, columns, ::-1].astype("<f4").tobytes())
    axis = block(b"XLST", struct.pack("<II", 1, units) + AXIS[::-1].astype("<f4").tobytes())
    return bytes(header) + data + axis + block(b"ORGN", origins)


def envi(interleave="bip", dtype="<f4", code=4, extra="", values=CUBE):
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave.lower()]
    Path("map.img").write_bytes(b"skipped" + values.transpose(axes).astype(dtype).tobytes())
    return (
        f"ENVI\r\n; a comment = {{\r\ndescription = {{two\r\nlines = 9}}\r\nSamples= 5\r\nLINES   =3\r\nbands = 20\r\n"
        f"sensor type =\r\nheader offset = 7\r\nData Type = {code}\r\ninterleave = {interleave}\r\n{extra}\r\n"
        f"wavelength units = Nanometers\r\nwavelength = {{\r\n{', '.join(map(str, AXIS))}\r\n}}\r\n"
    )


def spc(kind="f4", order="<", own_axes=False):
    flags = 4 | 16 | (kind == "i2") | (192 if own_axes else 0)
    exponent = -128 if kind == "f4" else 14
    header = struct.pack(
        f"{order}BBBbIddIBBB", flags, 0x4B + (order == ">"), 0, exponent, 20, AXIS[0], AXIS[-1], 5, 13, 0, 4
    )
    content = header.ljust(512, b"\0")
    for k, spectrum in enumerate(CUBE[0]):
        content += struct.pack(f"{order}BbHfffIIf4x", 0, exponent, k, k**2, 0, 0, 20, 1, 0)
        content += AXIS.astype(f"{order}f4").tobytes() * own_axes
        content += (spectrum * {"f4": 1, "i2": 2**2, "i4": 2**18}[kind]).astype(order + kind).tobytes()
    return content


def jcamp(*rows, points=10):
    head = (
        f"##TITLE=T\n##JCAMP-DX=4.24 $$ a\n##XUNITS=1/CM\n##FIRSTX=1\n##LASTX=10\n##YFACTOR=0.5\n##NPOINTS={points}\n"
    )
    return head + "##XYDATA=(X++(Y..Y))\n" + "\n".join(rows) + "\n##END=\n"


def labspec_xml():
    def axis(kind, units, values):
        cells = {"0x6D707974": kind, "0x7C696E75": units, "0x7D6CD4DB": " ".join(map(str, values))}
        return "<LSX>" + "".join(f'<LSX ID="{key}">{text}</LSX>' for key, text in cells.items()) + "</LSX>"

    axes = axis("Intens", "Cnt", []) + axis("Spectr", "1/cm", AXIS) + axis("X", "µm", X) + axis("Y", "µm", Y)
    rows = "".join(f"<LSX_Row>{' '.join(map(str, CUBE[pixel]))}</LSX_Row>" for pixel in RASTER)
    tree = f'<LSX_Tree><LSX ID="0x7B697861">{axes}</LSX></LSX_Tree>'
    return f'<?xml version="1.0" encoding="UTF-8"?><LSX_Data>{tree}<LSX_Matrix>{rows}</LSX_Matrix></LSX_Data>'.encode()


def arrays(kind, **named):
    buffer = io.BytesIO()
    if kind == "npz":
        np.savez_compressed(buffer, **named)
    elif kind == "mat":
        scipy.io.savemat(buffer, named)
    else:
        with h5py.File(buffer, "w", userblock_size=512 if kind == "v7.3" else None) as file:
            for name, values in named.items():
                file[name] = np.atleast_2d(values).T if kind == "v7.3" else values
    return b"MATLAB 7.3" + buffer.getvalue()[10:] if kind == "v7.3" else buffer.getvalue()
