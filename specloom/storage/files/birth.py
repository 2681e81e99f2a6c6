"""When a file was created. That tells a new file of an old name from a file that was changed."""

import ctypes
import os
import struct
import sys

from specloom.storage.files.location import Location

_CURRENT_FOLDER, _BIRTH, _BIRTH_OFFSET = -100, 0x800, 80  # AT_FDCWD, STATX_BTIME and stx_btime, of statx(2)


def birth_of(file: Location | None) -> int | None:
    """In nanoseconds. None for a folder, on S3, and where the file system does not keep it."""
    if file is None or file.is_s3 or not file.is_file():
        return None
    if sys.platform != "linux":
        status = file.path.stat()
        return round(1e9 * getattr(status, "st_birthtime", status.st_ctime * (sys.platform == "win32"))) or None
    statx, answer = getattr(ctypes.CDLL(None), "statx", None), ctypes.create_string_buffer(256)  # Python lacks it
    if statx is None or statx(_CURRENT_FOLDER, os.fsencode(file.address), 0, _BIRTH, answer) != 0:
        return None
    seconds, nanoseconds = struct.unpack_from("qI", answer, _BIRTH_OFFSET)
    return seconds * 10**9 + nanoseconds if struct.unpack_from("I", answer)[0] & _BIRTH else None
