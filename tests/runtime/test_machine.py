from pathlib import Path

import pytest

from specloom.runtime import machine

UNIFIED = {"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "max 100000", "pod/job/memory.max": str(2**31)}
SEPARATE = {
    "cpu/cpu.cfs_quota_us": "250000",
    "cpu/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": str(2**31),
}
UNLIMITED = {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000", "memory.max": "max"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/pod/job", UNIFIED, (3, 2)),
        ("4:cpu,cpuacct:/a\n3:memory:/a", SEPARATE, (3, 2)),
        ("0::/", UNLIMITED, (64, 16)),
    ],
)
def test_a_containers_limits_bound_the_workers(membership, files, expected, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_CGROUPS", Path())
    monkeypatch.setattr(machine, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 2**34}))
    assert (machine.cores(), machine.worker_processes()) == expected
