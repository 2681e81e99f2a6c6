"""Small files in every format, written from the formats' own descriptions. Each holds `CUBE`, or part of it."""

import io
import struct
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import tifffile
import zarr

from specloom import make_recipe
from specloom.storage.cubes.ingest import ingest
from specloom.storage.files.location import Location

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


def spc_planes():
    content = bytearray(
        struct.pack("<BBBbIddIBBB", 4, 0x4B, 0, -128, 20, AXIS[0], AXIS[-1], 15, 13, 0, 2).ljust(512, b"\0")
    )
    struct.pack_into("<fIfB", content, 312, 2.5, 3, 2.5, 2)
    for k, pixel in enumerate(RASTER):
        content += (
            struct.pack("<BbHfffIIf4x", 0, -128, k, X[0], 0, 0, 20, 1, Y[0]) + CUBE[pixel].astype("<f4").tobytes()
        )
    return bytes(content)


def spc_single(spectrum, log="", y_kind=0, x_kind=13):
    header = bytearray(
        struct.pack("<BBBbIddIBBB", 0, 0x4B, 0, -128, 20, AXIS[0], AXIS[-1], 1, x_kind, y_kind, 0).ljust(544, b"\0")
    )
    struct.pack_into("<I", header, 248, 544 + 80 if log else 0)
    return bytes(header) + spectrum.astype("<f4").tobytes() + (struct.pack("<8xI52x", 64) + log.encode()) * bool(log)


def spc_old():
    header = struct.pack("<BBhfffBB", 0, 0x4D, 14, 20, AXIS[0], AXIS[-1], 1, 2).ljust(256, b"\0")
    return header + b"".join(struct.pack("<hH", *divmod(int(value * 2**18), 2**16)) for value in CUBE[0, 0])


def labspec6(axes=(("X", X), ("Y", Y)), values=CUBE, word=8):
    def record(kind, key, value=b"", count=None):
        return struct.pack("<II4sI8s", kind, 77, key, 1, value if count is None else struct.pack("<II", 9, count))

    def names(kind, units):
        return record(7, b"typm", kind.encode()) + record(7, b"uni|", units.encode("cp1252"))

    def array(numbers, between=b""):
        run = record(0x1006, b"\xdb\xd4l}", count=np.size(numbers)) + between + record(0x1009, b"\xe3tam", count=1)
        return run + np.asarray(numbers, "<f4").tobytes() + record(0x1009, b"\xe0\xdcmi", count=2)

    content = b"LabSpec6" + struct.pack("<II", 0, word) + bytes(85) + names("Intens", "Cnt") + array(values)
    content += array(AXIS, names("Spectr", "1/cm")) + b"".join(array(line, names(kind, "µm")) for kind, line in axes)
    laser = (
        record(0x1007, b"namm", count=11)
        + record(7, b"\xdbal}", b"532 ")
        + record(5, b"pos\x08", struct.pack("<d", 532.1))
    )
    return content + laser + b"Laser (nm)\0"


def fsm(units="A", values=CUBE):
    def block(number, content):
        return struct.pack("<Hi", number, len(content)) + content

    def text(words):
        return struct.pack("<H", len(words)) + words.encode()

    numbers = struct.pack("<10d3i", 2.5, 2.5, 12.5, AXIS[0], AXIS[-1], 0, 0, X[0], Y[0], 0, 5, 3, 20)
    geometry = block(5100, text("Image") + numbers + b"".join(map(text, ("y", "x", "cm-1", units))))
    spectra = b"".join(block(5105, values[pixel].astype("<f4").tobytes()) for pixel in RASTER)
    return b"PEPE" + b"DataSet - 4DConst3DInterval".ljust(40, b"\0") + geometry + spectra


def agilent_tile(values):
    """From (y, x, spectral) with the top row first."""
    header = (b"\0rG\0" + struct.pack("<5xI11xHH", values.shape[2], values.shape[1], values.shape[0])).ljust(
        1020, b"\0"
    )
    return header + values[::-1].transpose(2, 0, 1).astype("<f4").tobytes()


def ptir(*measurements, axis=AXIS):
    """Each is a label, and a spectrum or a map."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["DocType"] = np.bytes_("PTIR5")
        for k, (label, values) in enumerate(measurements):
            group = file.create_group(f"MEASUREMENTS/{k}")
            group["DATA"] = np.moveaxis(values, -1, 0).astype("f4")
            group.attrs.update(
                Label=np.bytes_(label), TYPE=np.bytes_(f"Raman{'Spectrum' if values.ndim == 1 else 'Hyperspectra'}")
            )
            group.attrs.update(XStart=[axis[0]], XIncrement=[axis[1] - axis[0]], ImageWidth=[12.5], ImageHeight=[7.5])
    return buffer.getvalue()


def fill_hyperspy(root, write):
    """With x before y, as HyperSpy allows."""
    root.attrs["file_format"] = "HyperSpy"
    signal = root.create_group("Experiments/map")
    write(signal, "data", CUBE.transpose(1, 0, 2))
    for k, (name, values) in enumerate({"X": X, "Y": Y}.items()):
        fields = {"name": name, "navigate": True, "offset": float(values[0]), "scale": 2.5, "units": "µm"}
        signal.create_group(f"axis-{k}").attrs.update(fields)
    axis = signal.create_group("axis-2")
    axis.attrs.update({"name": "Raman shift", "navigate": False, "units": "1/cm"})
    write(axis, "axis", AXIS)
    signal.create_group("metadata/Acquisition_instrument/Laser").attrs["wavelength"] = 785.0


def bwtek(separator=";", decimal=","):
    rows = [["Pixel", "Wavelength", "Wavenumber", "Raman Shift", "Dark", "Raw data #1", "Dark Subtracted #1", ""]]
    rows += [[0.0, "  ", "  ", "  ", 900.0, 901.0, 1.0, ""]]
    rows += [
        [k + 1.0, 800.5 + k, 12000.5 - k, shift, 900.0, 900 + value, value, ""]
        for k, (shift, value) in enumerate(zip(AXIS, CUBE[0, 0]))
    ]
    return lines([["model", "BTC"], ["laser_wavelength", 785.25], *rows], separator).replace(".", decimal)


def ntuples():
    head = (
        "##TITLE=kinetics\n##JCAMP-DX=5.01\n##NTUPLES=RAMAN SPECTRUM\n##VAR_NAME=SHIFT, COUNTS, TIME\n"
        "##SYMBOL=X, Y, T\n"
        "##VAR_DIM=20, 20, 3\n##UNITS=1/CM, COUNTS, SECONDS\n"
        f"##FIRST={AXIS[0]}, , 0\n##LAST={AXIS[-1]}, , 9\n##FACTOR=1, 0.25, 1\n"
    )
    pages = (
        f"##PAGE=T={3 * k * k}\n##DATA TABLE=(X++(Y..Y)), XYDATA\n{AXIS[0]} {' '.join(f'{4 * v:.0f}' for v in row)}\n"
        for k, row in enumerate(CUBE[0, :3])
    )
    return f"{head}{''.join(pages)}##END NTUPLES=RAMAN SPECTRUM\n##END=\n"


def labspec5(values=CUBE, axes=(("Spectr", "1/cm", 2, AXIS), ("X", "µm", 1, X), ("Y", "µm", 0, Y))):
    """The last axis is given by its ends alone."""

    def text(words):
        return bytes([len(words)]) + words.encode("cp1252")

    def listed(code, items):
        return struct.pack(f"<H{len(items)}{code}", len(items), *items)

    def texts(items):
        return struct.pack("<H", len(items)) + b"".join(map(text, items))

    names, units, dimensions, places = zip(("Intens", "Cnt", values.ndim, [0, 0]), *axes)
    is_listed = [0 < k < max(len(axes), 2) for k in range(len(names))]
    return b"".join(
        [
            b"NGSNextGen" + bytes(8) + text("DataMatrix") + text("SpIm") + text("title") + bytes(20),
            listed("I", values.shape) + struct.pack("<HI", 0xFFFF, 4 * values.size) + values.astype("<f4").tobytes(),
            texts(names) + texts(units) + listed("B", [0] * len(names)) + listed("I", dimensions),
            listed("f", [end for own in places for end in (own[0], own[-1])]) + listed("I", is_listed),
            *(struct.pack(f"<H{len(own)}f", 4 * len(own), *own) for own, has in zip(places, is_listed) if has),
        ]
    )


def spe(version=2):
    """Three frames of five rows. In version 3 they are binned, follow another region, and end in a time stamp."""
    header = bytearray(4100)
    struct.pack_into("<I", header, 2996, 0x01234567)
    struct.pack_into("<f", header, 1992, version)
    if version == 2:
        for offset, code, *values in [(42, "H", 20), (656, "H", 5), (1446, "i", 3), (3100, "BB", 4, 1)]:
            struct.pack_into("<" + code, header, offset, *values)
        struct.pack_into("<2d", header, 3263, AXIS[0] - 12.5, 12.5)
        return bytes(header) + CUBE.astype("<f4").tobytes()
    frames = b"".join(bytes(16) + frame.astype("<f4").tobytes() + bytes(8) for frame in CUBE)
    struct.pack_into("<Q", header, 678, 4100 + len(frames))
    pixels = np.r_[1, 2, 3, 4, (AXIS[:, None] + [-1, 1]).ravel()]
    footer = f"""<SpeFormat xmlns="spe"><DataFormat><DataBlock count="3" stride="424" calibrations="1">
    <DataBlock calibrations="2" width="4" height="1" stride="16"/>
    <DataBlock calibrations="3" width="20" height="5" stride="400"/></DataBlock></DataFormat><Calibrations>
    <WavelengthMapping id="1" laserLine="532"><Wavelength>{",".join(map(str, pixels))}</Wavelength></WavelengthMapping>
    <SensorMapping id="2" x="0" xBinning="1"/><SensorMapping id="3" x="4" xBinning="2"/></Calibrations></SpeFormat>"""
    return bytes(header) + frames + footer.encode()


def tiff(kind="fiji"):
    buffer, bands, names = io.BytesIO(), CUBE.transpose(2, 0, 1).astype("f4"), [f"{value} nm" for value in AXIS]
    items = "".join(f'<Item name="wavelength" sample="{k}">{value}</Item>' for k, value in enumerate(AXIS))
    gdal = f'<GDALMetadata><Item name="wavelength_units">Nanometers</Item>{items}</GDALMetadata>'
    options = {
        "fiji": {"imagej": True, "resolution": (0.4, 0.4), "metadata": {"Labels": names, "unit": "um"}},
        "ome": {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": names}}},
        "json": {"metadata": {"wavelength (nm)": AXIS.tolist()}, "compression": "zlib"},
        "gdal": {"planarconfig": "separate", "metadata": None, "extratags": [(42112, "s", 0, gdal, True)]},
        "bare": {},
    }
    tifffile.imwrite(buffer, bands, photometric="minisblack", **options[kind])
    return buffer.getvalue()


def truematch():
    head = "[SpectrumHeader]\nTitle = grain {}\nExcitationWavelength = 532\nSpectrumSize = 20\nXDataKind = nm\n\n"
    parts = (head.format(k) + "[SpectrumData]\n" + lines(zip(AXIS, row), "\t") for k, row in enumerate(CUBE[0]))
    return "[WITEC_TRUEMATCH_ASCII_HEADER]\nVersion = 2.0\n\n" + "\n".join(parts)


def asp():
    return lines([value] for value in (20, AXIS[0], AXIS[-1], 1, 2, 4, *CUBE[0, 0]))
