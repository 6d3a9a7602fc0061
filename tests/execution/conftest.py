"""One small campaign for all these tests, so that they share its compilation."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import mcdisp
from support import drift

RUNS = 5003  # a prime


@pytest.fixture(scope="session")
def scenario():
    """A noisy hold, quick to trace in each new process. Some runs draw a negative mass and fail."""
    return drift(
        {
            "name": "hold",
            "runs": RUNS,
            "time": {"step": 5, "record_every": 30},
            "environment.truth": "cowell",
            "chaser.mass": 100,
            "chaser.process_noise": 1e-3,
            "control": {"kind": "pd", "natural_frequency": 0.02, "damping": 0.7},
            "phases": [{"name": "hold", "kind": "hold", "to": [0, -90, 0], "duration": 300}],
            "dispersions": {"chaser.mass": {"kind": "normal", "sigma": "35 kg"}},
        }
    )


@pytest.fixture(scope="session")
def expected(scenario):
    """Its result on one thread, with histories that reach into the second tile."""
    result = mcdisp.run(scenario, keep=101, threads=1)
    assert result["run"].values.tolist() == list(range(RUNS))
    assert 0 < (result["status"] != 0).sum() < RUNS / 100
    return result


@pytest.fixture
def command(scenario, tmp_path):
    """The arguments that fly it into tmp_path / "out.nc"."""
    (tmp_path / "case.toml").write_text(scenario.text)
    return ["run", tmp_path / "case.toml", "--keep", 101, "-o", tmp_path / "out.nc"]


@pytest.fixture
def start(tmp_path):
    """Start the command line in a real process, after any `prelude` of Python."""
    processes = []

    def launch(arguments, prelude=None, **environment):
        entry = ["-m", "mcdisp"]
        if prelude is not None:
            entry = ["-c", f"{prelude}\nfrom mcdisp.cli import main\nmain()"]
        process = subprocess.Popen(
            [sys.executable, *entry, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,  # so that a test can signal its whole group
        )
        processes.append(process)
        return process

    yield launch
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def assert_same():
    """Compare two results in every variable and attribute, to rounding."""

    def compare(result, expected):
        result = result if isinstance(result, xr.Dataset) else xr.load_dataset(result)
        assert result.attrs == expected.attrs
        assert list(result.data_vars) == list(expected.data_vars)
        for name, wanted in expected.variables.items():
            if wanted.dtype.kind != "f" or name.startswith("draw_"):
                np.testing.assert_array_equal(result[name], wanted, err_msg=name)
            else:
                # Inertial positions are rounded to 1e-9 m in each of up to 300 steps.
                np.testing.assert_allclose(result[name], wanted, rtol=1e-7, atol=1e-7, err_msg=name)

    return compare
