"""Sweeps and tunings that are interrupted, killed or shared among workers give the same result."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.analysis.tuning import sweep as sweeping
from mcdisp.analysis.tuning.flights import Flights
from mcdisp.execution import cluster
from support import drift

FREQUENCY = "control.natural_frequency"
GRID = {FREQUENCY: [0.005, 0.01, 0.015, 0.02, 0.025], "phases.hold.duration": [300, 400]}
METHODS = ["gradient", "adam", "search"]


def scenario(method="auto"):
    table = {"parameters": [FREQUENCY], "minimize": {"delta_v": 1, "miss_distance": 1}}
    return drift(
        {
            "time": {"step": 10},
            "chaser.process_noise": 1e-3,
            "control": {"kind": "pd", "natural_frequency": 0.004, "damping": 0.9},
            "phases": [{"name": "hold", "kind": "hold", "to": [0, -90, 0], "duration": 400}],
            "requirements": [{"metric": "delta_v", "max": 1, "probability": 0.9}],
            "tune": table | {"method": method, "iterations": 4},
        }
    )


def stop_at(count):
    def progress(done, *_):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def counting(monkeypatch, owner, *names):
    calls = []
    for name in names:
        work = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, w=work, **k: calls.append(a) or w(*a, **k))
    return calls


def assert_same(found, expected):
    xr.testing.assert_identical(*(each.assign_attrs(created="") for each in (found, expected)))


@pytest.mark.parametrize("method", METHODS)
def test_a_tuning_resumes_to_the_same_end_and_flies_nothing_twice(method, tmp_path, monkeypatch):
    calls = counting(monkeypatch, Flights, "fly", "pull", "fly_anew")
    expected = mcdisp.tune(scenario(method), output=tmp_path / "whole.toml").history
    whole, output = len(calls), tmp_path / "best.toml"
    stopped = mcdisp.tune(scenario(method), output=output, progress=stop_at(2)).history
    assert stopped.stopped == "interrupted" and output.exists()
    assert_same(mcdisp.tune(scenario(method), output=output).history, expected)
    assert len(calls) == 2 * whole and not list(tmp_path.glob("*.checkpoints"))
    assert output.read_text() == (tmp_path / "whole.toml").read_text()


def test_resuming_replaces_no_file_that_was_edited_or_is_of_another_tuning(tmp_path):
    output = tmp_path / "best.toml"
    mcdisp.tune(scenario(), output=output, progress=stop_at(1))
    with pytest.raises(mcdisp.InputError, match="exists"):
        mcdisp.tune(scenario(), seed=5, output=output)
    output.write_text(output.read_text() + "# mine\n")
    with pytest.raises(mcdisp.InputError, match="exists"):
        mcdisp.tune(scenario(), output=output)


def test_a_sweep_resumes_and_flies_a_damaged_point_again(tmp_path, monkeypatch):
    options = {"runs": 30, "keep": 2, "threads": 1}
    expected, output = mcdisp.sweep(scenario(), GRID, **options), tmp_path / "grid.nc"
    with pytest.raises(KeyboardInterrupt):
        mcdisp.sweep(scenario(), GRID, output=output, progress=stop_at(4), **options)
    damaged, *others = (tmp_path / "grid.nc.checkpoints").iterdir()
    damaged.write_bytes(damaged.read_bytes()[:-1])
    time.sleep(0.5)  # for a point that was under way
    calls = counting(monkeypatch, sweeping, "run")
    assert_same(mcdisp.sweep(scenario(), GRID, output=output, **options), expected)
    assert (len(others), len(calls)) == (3, 7) and [*tmp_path.iterdir()] == [output]


def test_the_points_of_another_seed_are_not_taken(tmp_path):
    output = tmp_path / "grid.nc"
    with pytest.raises(KeyboardInterrupt):
        mcdisp.sweep(scenario(), GRID, 5, seed=1, output=output, progress=stop_at(4))
    found = mcdisp.sweep(scenario(), GRID, 5, seed=2, output=output)
    assert_same(found, mcdisp.sweep(scenario(), GRID, 5, seed=2))


@pytest.mark.validate
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize(
    ("command", "output", "result"),
    [
        (["tune", "--set", "tune.iterations=30"], "best.toml", "best-history.nc"),
        (["sweep", f"{FREQUENCY}={','.join(f'{k}e-4' for k in range(50, 110))}"], "g.nc", "g.nc"),
    ],
)
def test_the_same_command_resumes_after_a_signal(cli, tmp_path, command, output, result, stop):
    (tmp_path / "case.toml").write_text(scenario("search").text)
    arguments = [command[0], "case.toml", *command[1:], "-o", output]
    process = subprocess.Popen([sys.executable, "-m", "mcdisp", *arguments, "-q"])
    while process.poll() is None and len(list(tmp_path.glob("*.checkpoints/*"))) < 10:
        time.sleep(0.01)
    process.send_signal(stop)
    assert process.wait() == (130 if stop == signal.SIGINT else -stop)
    status, _, err = cli(*arguments)
    assert status == 0 and "Resuming" in err
    resumed = mcdisp.open(result)
    assert cli(*arguments, "--force")[0] == 0
    assert_same(resumed.assign_attrs(digest=""), mcdisp.open(result).assign_attrs(digest=""))


@pytest.mark.validate
def test_workers_change_no_result():
    pytest.importorskip("distributed")
    with cluster.connect(workers=2, scheduler=None, threads=1) as client:
        for method in METHODS:
            found, expected = (mcdisp.tune(scenario(method), client=c)[1] for c in (client, None))
            np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-9)
            np.testing.assert_allclose(found.judged_mean, expected.judged_mean, rtol=1e-9)
        for grid in (GRID, {FREQUENCY: [0.01, 0.02]}):  # whole points, and shared ones
            found, expected = (mcdisp.sweep(scenario(), grid, client=c) for c in (client, None))
            np.testing.assert_allclose(found.delta_v, expected.delta_v, rtol=1e-12)
