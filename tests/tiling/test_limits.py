import pytest

from napari_hqrestore.core.numerics import limits, parallel
from napari_hqrestore.tiling import memory

VERSION_1 = {
    "own": "4:memory:/job/step\n2:cpu,cpuacct:/job\n1:name=systemd:/other\n0::/\n",
    "memory/job/step/memory.limit_in_bytes": "9223372036854771712",
    "memory/job/memory.limit_in_bytes": "9000",
    "memory/job/memory.usage_in_bytes": "7000",
    "memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 2000\ntotal_active_file 1000\n",
    "cpu,cpuacct/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
    "cpu,cpuacct/job/cpu.cfs_quota_us": "250000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
}
# In a container, the group that is named lies at the top of what is mounted.
CONTAINER = {name.replace("/job/", "/"): text for name, text in VERSION_1.items()}
VERSION_2 = {
    "own": "0::/job/step\n",
    "job/step/memory.max": "max\n",
    "job/step/cpu.max": "max 100000\n",
    "job/memory.max": "9000\n",
    "job/memory.current": "7000\n",
    "job/memory.stat": "anon 4000\ninactive_file 2000\nactive_file 1000\n",
    "job/cpu.max": "250000 100000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, CONTAINER, VERSION_2, {}])
def test_memory_and_cores_keep_within_a_control_group(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "MOUNT", tmp_path)
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(parallel, "core_quota", limits.core_quota.__wrapped__)
    monkeypatch.setattr(parallel.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert parallel.threads() == (3 if files else 64)
    assert memory.available() == 5000 if files else memory.available() > 10**6
