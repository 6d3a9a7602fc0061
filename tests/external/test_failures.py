"""A failure of the software is the result of its run, and changes no other."""

import contextlib
import os
import runpy
import signal
import subprocess
import sys
import time
import types
from pathlib import Path

import numpy as np
import pytest

import flight_code
import mcdisp
from flight_code import scenario

MODE = "software.parameters.mode"


@pytest.fixture(scope="module")
def sound(built):
    return mcdisp.run(scenario(), software=built["c"])


def assert_fails(result, sound, when, cause):
    doomed = sound["draw_software_parameters_chance"].values > 0.9
    assert 1 < doomed.sum() < 8
    np.testing.assert_array_equal(result["status"], 7 * doomed)
    np.testing.assert_array_equal(result["software_failure"], np.flatnonzero(doomed))
    assert (result["software_failure_time"] == when).all()
    assert all(cause in each for each in result["software_failure_cause"].values)
    np.testing.assert_allclose(result["delta_v"][~doomed], sound["delta_v"][~doomed], rtol=1e-9)
    assert (result["runs_in_mean"] == (~doomed).sum()).all()
    before = {"kept_run": doomed, "time": (sound["time"] <= when).values}
    np.testing.assert_allclose(result["position"][before], sound["position"][before], atol=5e-7)


@pytest.mark.parametrize(
    ("form", "mode", "cause"),
    [
        ("c", 1, "mcdisp_step returned 42"),
        ("c", 2, "its acceleration[1] is nan"),
        ("c", 3, "crashed with SIGSEGV"),
        ("globals", 4, "crashed with SIGABRT"),
        ("c", 5, "exited with status 3"),
        ("c", 6, "did not return within software.timeout, 0.5 s"),
        ("c", -1, "mcdisp_init returned 42"),
        ("c", -3, "crashed with SIGSEGV"),
        ("fmi2", 1, "fmi2DoStep returned Error"),
        ("fmi3", 9, "fmi3DoStep asked to end"),
        ("fmi3", -1, "fmi3ExitInitializationMode"),
        ("python", 1, "ValueError at pid.py:22: out of range"),
        ("python", 2, "its acceleration[1] is nan"),
        pytest.param("c", 7, "crashed with SIGSEGV", marks=pytest.mark.validate),
        pytest.param("c", 8, "crashed with SIGKILL", marks=pytest.mark.validate),
        pytest.param("fmi2", 3, "crashed with SIGSEGV", marks=pytest.mark.validate),
        pytest.param("python", 3, "crashed with SIGSEGV", marks=pytest.mark.validate),
        pytest.param("python", 6, "did not return", marks=pytest.mark.validate),
    ],
)
def test_each_kind_of_failure_has_its_time_and_cause(form, mode, cause, built, sound):
    changes = {MODE: mode, "software.timeout": 0.5 if mode == 6 else 10}
    assert_fails(mcdisp.run(scenario(changes), software=built[form]), sound, 50 * (mode > 0), cause)


@pytest.mark.parametrize(("form", "mode"), [("c", 3), ("python", 1)])
def test_failures_are_the_same_with_xla(form, mode, built, sound):
    result = mcdisp.run(scenario({MODE: mode}), software=built[form], backend="xla")
    assert_fails(result, sound, 50, "")


@pytest.mark.validate
def test_an_object_that_hangs_is_interrupted(sound):
    software = types.SimpleNamespace(**runpy.run_path(str(flight_code.PYTHON)))
    result = mcdisp.run(scenario({MODE: 6, "software.timeout": 0.3}), software=software)
    assert_fails(result, sound, 50, "did not return")


def test_five_crashes_in_a_thousand_runs_are_named(built, cli, tmp_path):
    doomed = [3, 256, 257, 700, 999]
    chances = {"kind": "table", "values": np.isin(np.arange(1000), doomed).astype(float).tolist()}
    changes = {MODE: 3, "runs": 1000, "dispersions": {"software.parameters.chance": chances}}
    (tmp_path / "case.toml").write_text(scenario(changes).text)
    printed = cli("run", "case.toml", "--software", str(built["c"]), "--report")[1]
    result = mcdisp.open(tmp_path / "case.nc")
    assert np.isfinite(result["delta_v"]).sum() == 995
    for run in doomed:
        assert f"run {run} at 50 s: it crashed with SIGSEGV" in printed
    page = (tmp_path / "case.html").read_text()
    assert "it crashed with SIGSEGV" in page
    assert page.count("mcdisp replay") + page.count("mcdisp sens") == page.count(
        "--software pid.so"
    )

    printed = cli("replay", "case.nc", "700", "--software", str(built["c"]))[1]
    assert "run 700 at 50 s: it crashed with SIGSEGV" in printed


@pytest.mark.validate
def test_a_debugged_replay_crashes_in_its_own_process(built, tmp_path):
    result = mcdisp.run(scenario({MODE: 3}), software=built["c"], output=tmp_path / "case.nc")
    rebuilt = flight_code.library(tmp_path / "debug.so", "-g", "-O0")
    run = str(result["software_failure"].values[0])
    command = [sys.executable, "-m", "mcdisp", "replay", "case.nc", run, "--software", rebuilt]
    assert subprocess.run([*command, "--debug"], cwd=tmp_path).returncode == -11


def test_a_debugged_replay_raises_the_softwares_own_exception():
    result = mcdisp.run(scenario({MODE: 1}), software=flight_code.PYTHON)
    run = int(result["software_failure"][0])
    with pytest.raises(ValueError, match="out of range") as caught:
        mcdisp.replay(result, run, software=flight_code.PYTHON, debug=True)
    assert caught.traceback[-1].path == flight_code.PYTHON


def test_a_sweep_keeps_each_points_failures(built, sound, tmp_path):
    mcdisp.sweep(scenario(), {MODE: [0, 1, -1]}, software=built["c"], output=tmp_path / "sweep.nc")
    swept = mcdisp.open(tmp_path / "sweep.nc")
    np.testing.assert_array_equal(swept["software_failure_time"][:, 0], [np.nan, 50, 0])
    causes = ["", "mcdisp_step returned 42", "mcdisp_init returned 42"]
    assert swept["software_failure_cause"].values[:, 0].tolist() == causes
    np.testing.assert_array_equal(swept["delta_v"][0], sound["delta_v"])


def test_a_failure_of_the_nominal_run_alone_is_warned_of(built):
    chance = {"software.parameters.chance": {"kind": "uniform", "low": 0, "high": 0.5}}
    changes = {MODE: 1, "software.parameters.chance": 1, "dispersions": chance}
    result = mcdisp.run(scenario(changes), software=built["c"])
    assert not result["status"].any()
    assert "failed in the nominal run, at 50 s: mcdisp_step returned 42" in result.attrs["warnings"]


@pytest.mark.validate
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_command_that_is_stopped_leaves_no_host_that_hangs(stop, tmp_path):
    (tmp_path / "case.toml").write_text(scenario({"software.timeout": 600}).text)
    (tmp_path / "hangs.py").write_text(
        "import os, pathlib\n"
        "def init(parameters):\n"
        "    pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "    sum(range(10**15))  # holds the interpreter's lock\n"
        "step = init\n"
    )
    (temporary := tmp_path / "temporary").mkdir()
    command = [sys.executable, "-m", "mcdisp", "run", "case.toml", "--software", "hangs.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"TMPDIR": temporary}) as process:
        until(lambda: any(tmp_path.glob("*.pid")))
        process.send_signal(stop)
        assert process.wait(60)
    status = Path("/proc", next(tmp_path.glob("*.pid")).stem, "status")
    until(lambda: not any(temporary.iterdir()))
    with contextlib.suppress(OSError):
        until(lambda: "zombie" in status.read_text())


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
