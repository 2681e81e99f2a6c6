"""A block's entry comes back as it went in, or not at all."""

import numpy as np
import pytest

from specloom.storage.arrays.checkpoints import Checkpoints
from specloom.storage.files.location import Location


def test_an_entry_keeps_its_values_kinds_shapes_and_order(tmp_path):
    table = np.arange(12.0).reshape(3, 4)
    entry = {
        "rows": table,
        "columns": table.T,
        "strided": table[::2, ::-1],
        "none": np.zeros((0, 3), "u1"),
        "count": 3,
        "yes": True,
        "line\nbreak": ["é\n", ""],
        "blank": "",
        "records": np.array([(1, [0.5, 2.0])], [("id", ">i4"), ("place", "f4", 2)]),
    }
    checkpoints = Checkpoints(Location.of(tmp_path / "step"))
    checkpoints.save(7, entry)
    checkpoints.save(0, {})
    loaded = checkpoints.load(7)
    assert (checkpoints.done(), checkpoints.load(0), checkpoints.load(1)) == ({0, 7}, {}, None)
    assert list(loaded) == list(entry)
    for name, value in entry.items():
        np.testing.assert_array_equal(loaded[name], np.asarray(value), strict=True)
        assert loaded[name].flags.writeable and loaded[name].flags.aligned
    assert np.isfortran(loaded["columns"]) and not np.isfortran(loaded["rows"])


def test_an_entry_that_is_cut_or_changed_anywhere_counts_as_lost(tmp_path):
    checkpoints = Checkpoints(Location.of(tmp_path))
    checkpoints.save(0, {"values": np.arange(4)})
    whole = checkpoints.place(0).read()
    for k in range(len(whole)):
        for damaged in (whole[:k], whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :], bytes(k)):
            checkpoints.place(0).write(damaged)
            assert checkpoints.load(0) is None


def test_objects_are_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="'extra'"):
        Checkpoints(Location.of(tmp_path)).save(0, {"count": 1, "extra": {"a": 1}})
