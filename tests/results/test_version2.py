"""Files of format version 2, which every later version must open. They are never made again."""

import json

import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.results.storage import open_result
from support import ROOT

RESULT = ROOT / "tests/data/version2/result.nc"


def test_it_opens_under_its_digest(cli):
    status, printed, err = cli("summary", RESULT, "--json")
    assert (status, json.loads(printed)["runs"], err) == (0, 12, "")
    assert cli("verify", RESULT)[0] == 0


def test_its_plan_is_flown_again(caplog):
    stored, again = xr.load_dataset(RESULT), mcdisp.replay(RESULT, 4)
    assert again.attrs["plan"] == stored.attrs["plan"]
    np.testing.assert_allclose(again["burn_impulse"][0], stored["burn_impulse"][4], atol=1e-9)
    assert not caplog.text


@pytest.mark.parametrize("name", ["operations", "rotation"])
def test_results_with_aborts_faults_and_rotation_open_whole(name, cli):
    path = RESULT.with_stem(name)
    status, printed, _ = cli("summary", path, "--json")
    assert (status, json.loads(printed)["runs"]) == (0, 4)
    stored, opened = xr.load_dataset(path), open_result(path)
    for variable in stored.data_vars:
        np.testing.assert_array_equal(opened[variable], stored[variable])


@pytest.mark.validate
@pytest.mark.parametrize("name", ["operations", "rotation"])
def test_their_runs_are_flown_again_or_said_to_differ(name, caplog):
    path = RESULT.with_stem(name)
    stored, again = xr.load_dataset(path), mcdisp.replay(path, 2)
    gap = np.linalg.norm(again["final_position"][0] - stored["final_position"][2])
    assert (gap > 1e-3) <= ("differs from the stored run" in caplog.text)
