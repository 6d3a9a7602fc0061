import shutil

import pytest

from mcdisp.engine.layout import lay_out
from mcdisp.execution import capacity
from mcdisp.execution.job import Job
from support import ROOT


def test_the_estimate_is_close_to_the_real_size(scenario, expected):
    rest, histories = capacity.result_bytes(Job(scenario, 101), lay_out(scenario))
    assert histories == pytest.approx(
        expected.nbytes - expected.drop_dims("kept_run").nbytes, rel=0.01
    )
    assert rest + histories == pytest.approx(expected.nbytes, rel=0.1)


def test_a_million_histories_are_refused_with_their_size(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "memory_bytes", lambda: 32e9)
    benchmark = ROOT / "benchmarks" / "benchmark.toml"
    status, _, err = cli("run", benchmark, "-n", 10**6, "--keep", "all")
    assert status == 2
    assert "1,000,000 runs take 20.2 GB" in err  # 101 records of 25 numbers
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_found_before_flying(command, cli, tmp_path, monkeypatch):
    nearly_full = shutil.disk_usage(tmp_path)._replace(free=500_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: nearly_full)
    status, _, err = cli(*command)
    assert status == 2
    assert "the disk has 0.5 MB free" in err
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]
