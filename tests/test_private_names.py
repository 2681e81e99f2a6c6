"""What is used of other packages beyond their public interface. If one fails, mend the file that it names."""

import inspect
import re
from pathlib import Path

import numba
import numpy as np

import specloom
from specloom.flows.prefect import internals
from specloom.kernels.jit import _Kernel

SOURCE = Path(specloom.__file__).parent


def test_flows_prefect_internals_still_finds_what_it_uses():
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.runner import Runner
    from prefect.server.api.server import create_app

    assert all("timeout" in inspect.signature(worker.drain_all).parameters for worker in (EventsWorker, APILogWorker))
    assert {"ephemeral", "final"} <= set(inspect.signature(create_app).parameters)
    assert {"started", "stopping"} <= set(vars(Runner()))
    runner = Path(inspect.getfile(Runner)).parent
    assert any(internals.RUN_VARIABLE in file.read_text() for file in runner.glob("*.py"))


def test_kernels_jit_still_finds_what_it_uses():
    options = {"_nrt": False, "no_cfunc_wrapper": True, "forceinline": True}
    first = _Kernel(lambda values: values[0], options)
    assert numba.njit(lambda values: first(values) + 1)(np.ones(2)) == 2, "numba no longer takes `_numba_type_`"
    same = _Kernel(lambda number: number, options)
    assert numba.njit(lambda: same(1) + same(2))() == 3 and len(same.for_kernels.signatures) == 1
    assert hasattr(numba.config, "CACHE_DIR")


def test_no_other_file_reaches_into_them():
    inside = re.compile(
        r"prefect\.(server|events\.worker|logging\.handlers|\w*\._)|numba\.core|_nrt|\._(call_s3|store)\b"
    )
    users = {file.name for file in SOURCE.rglob("*.py") if inside.search(file.read_text().replace("flows.prefect", ""))}
    assert users == {"internals.py", "jit.py"}
