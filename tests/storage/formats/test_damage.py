"""Files that are cut short or mutated give a cube or a refusal. SPECLOOM_FUZZ_ROUNDS makes the search longer."""

import io
import os
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from samples import (
    AXIS,
    CUBE,
    agilent_tile,
    asp,
    bwtek,
    envi,
    fsm,
    jcamp,
    labspec5,
    labspec6,
    labspec_xml,
    lines,
    long,
    ntuples,
    read,
    spc,
    spc_old,
    spc_planes,
    spc_single,
    spe,
    tiff,
    truematch,
    wdf,
    wide,
)

from specloom import InputError
from specloom.storage.formats import agilent

MOST_SECONDS, MOST_BYTES = 30, 2**28  # far beyond any sound reading of these files


@pytest.fixture(autouse=True)
def agilent_header(monkeypatch):
    """Its header is the library's to decode. The tiles are read here."""
    Path("tile.bsp").write_bytes(b"\xd0\xcf\x11\xe0")
    monkeypatch.setattr(agilent, "_settings", lambda *_: ({}, 5.5, {}))


def npy():
    buffer = io.BytesIO()
    np.save(buffer, CUBE)
    return buffer.getvalue()


VALID = {
    "a.wdf": wdf,
    "a.spc": lambda: spc(own_axes=True),
    "b.spc": lambda: spc("i2"),
    "map.hdr": lambda: envi(extra="bbl = {0" + ",1" * 19 + "}\npixel size = {2, 3, units=um}").encode(),
    "a.jdx": lambda: jcamp("1AJT%j", "5BjW", "10c").encode(),
    "planes.spc": spc_planes,
    "old.spc": spc_old,
    "log.spc": lambda: spc_single(CUBE[0, 0], "Stage_X_Position=2\r\nLASER=532\r\n"),
    "a.l6m": labspec6,
    "tile.dat": lambda: agilent_tile(CUBE),
    "a.fsm": fsm,
    "pages.jdx": lambda: ntuples().encode(),
    "bwtek.txt": lambda: bwtek().encode(),
    "a.xml": labspec_xml,
    "a.npy": npy,
    "a.ngc": labspec5,
    "a.spe": spe,
    "a.tif": lambda: tiff("gdal"),
    "a.asp": lambda: asp().encode(),
    "truematch.txt": lambda: truematch().encode(),
    "wide.csv": lambda: lines(wide()).encode(),
    "long.csv": lambda: lines(long(), "\t").encode(),
    "columns.csv": lambda: lines([["shift", "a", "b"], *zip(AXIS, *CUBE[0, :2])], ";").encode(),
}


@pytest.mark.parametrize(
    "name", [name for name in VALID if not name.endswith((".csv", ".hdr", ".txt", ".asp", "log.spc"))]
)
def test_a_file_cut_short_is_refused_and_leaves_nothing(name):
    content = VALID[name]()
    content = content[:-110] if name == "a.l6m" else content  # its settings come last, and it is whole without them
    for size in [*range(0, len(content) - 3, len(content) // 25), len(content) - 3]:
        with pytest.raises(InputError, match=name):
            read(name, content[:size])
        assert not Path("cube.zarr").exists()


@pytest.mark.parametrize("name", VALID)
def test_fuzzed_files_are_read_or_refused_but_never_crash_a_parser(name):
    """A parser's own slip would surface as the catch-all message, with one of these errors behind it."""
    rng, valid = np.random.default_rng(0), VALID[name]()
    pieces = [
        b"\xff\xff\xff\x7f",
        b"\0\0\0\0",
        b",",
        b"\n",
        b"\t",
        b'"',
        b"9999999999",
        b"nan",
        b"-",
        b"e308",
        b"{",
        b"#",
    ]
    for _ in range(int(os.environ.get("SPECLOOM_FUZZ_ROUNDS", "40"))):
        content = bytearray(valid)
        for _ in range(rng.integers(1, 4)):
            at, piece = rng.integers(min(len(content), rng.choice([160, 10**6]))), pieces[rng.integers(len(pieces))]
            content[at : at + (len(piece) if rng.random() < 0.7 else rng.integers(9))] = piece
        started = time.monotonic()
        tracemalloc.start()
        try:
            assert read(name, bytes(content))["intensity"].size
        except InputError as error:
            assert name in str(error)
            if name not in ("a.npy", "a.tif") and isinstance(
                error.__cause__, LookupError | TypeError | MemoryError | ArithmeticError | StopIteration
            ):
                raise
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert time.monotonic() - started < MOST_SECONDS and peak < MOST_BYTES
