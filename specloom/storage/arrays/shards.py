"""Which chunks a sharded array holds. One that is absent from its shard reads as the fill value, like any other."""

import math
import re
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.storage.files.at_once import at_once
from specloom.storage.files.location import Location

_ABSENT = 2**64 - 1  # as a chunk's offset in the index, in either byte order


def chunks_in_shards(place: Location, array: Any, shards: list[str]) -> int:
    """The chunks of a Zarr `array` that these of its files hold. Those beyond the array's edge do not count."""
    codec = next(codec for codec in array.metadata.to_dict()["codecs"] if codec["name"] == "sharding_indexed")
    settings, counts = codec["configuration"], np.array(array.shards) // array.chunks
    size = 16 * math.prod(counts.tolist())  # an offset and a length for each
    checksums = 4 * sum(part["name"] == "crc32c" for part in settings["index_codecs"])
    part = (0, size) if settings.get("index_location") == "start" else (-size - checksums, None)

    def count(shard: str) -> int:
        try:
            offsets = np.frombuffer((place / shard).read(*part)[:size], "u8")[::2].reshape(counts)
        except (ValueError, OSError) as error:
            if isinstance(error, OSError) and error.errno != 22:  # a seek to before the start
                raise
            raise InputError(f"the shard {place / shard} is cut short. Restore it from a copy") from None
        starts = np.array([int(number) for number in re.findall("[0-9]+", shard)]) * array.shards
        inside = tuple(map(slice, np.maximum(-(-(array.shape - starts) // array.chunks), 0)))
        return int(np.count_nonzero(offsets[inside] != _ABSENT))

    return sum(at_once(count, shards, place.is_s3))
