import os
from types import SimpleNamespace

import psutil
import pytest

from pvfast.runtime import machine

VERSION_2 = {
    "self": "0::/slurm/job/step",
    "slurm/job/memory.max": "4000",
    "slurm/job/memory.current": "1500",
    "slurm/job/memory.stat": "anon 1000\ninactive_file 500",
    "slurm/job/cpu.max": "100000 100000",
    "slurm/job/step/memory.max": "max",
    "slurm/job/step/cpu.max": "max 100000",
}
VERSION_1 = {
    "self": "5:memory:/job/step\n3:cpu,cpuacct:/job/step",
    "memory/job/memory.limit_in_bytes": "4000",
    "memory/job/memory.usage_in_bytes": "1000",
    "cpu,cpuacct/job/cpu.cfs_quota_us": "50000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    "cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_limits_of_an_outer_control_group(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    assert (machine.available_memory(), machine._core_quota.__wrapped__()) == (3000, 1)


def test_a_system_without_control_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=123))
    monkeypatch.setattr(psutil, "Process", lambda: SimpleNamespace(cpu_affinity=lambda: [0, 2, 4]))
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert (machine.available_memory(), machine.usable_cores()) == (123, 3)
