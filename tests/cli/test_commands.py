"""A newcomer's path: list, init, check, run, summary, replay."""

import json

import numpy as np
import pytest
import xarray as xr

import mcdisp
from support import closed_loop


@pytest.fixture
def flown(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(closed_loop().text)
    status, out, _ = cli("run", "mine.toml", "-n", 40, "--seed", 2, "--keep", 3, "-o", "mine.nc")
    assert status == 0
    return out, xr.load_dataset(tmp_path / "mine.nc")


def test_every_listed_campaign_can_be_copied_and_is_sound(cli, tmp_path):
    status, out, _ = cli("list")
    assert status == 0
    for name in mcdisp.list():
        assert name in out
        assert cli("init", name)[0] == 0
        assert mcdisp.load(tmp_path / f"{name}.toml").to_toml() == mcdisp.load(name).to_toml()
    assert cli("check", "okasha-drift.toml")[0] == 0


def test_run_writes_what_python_returns_and_prints_its_summary(cli, flown):
    out, result = flown
    expected = mcdisp.run(closed_loop(), runs=40, seed=2, keep=3)
    xr.testing.assert_equal(result, expected)
    assert dict(result.sizes).items() >= {"run": 40, "kept_run": 3, "time": 11}.items()
    for name, variable in result.variables.items():
        assert variable.attrs.keys() >= {"units", "long_name"}, name
    assert f"{float(result.delta_v.mean()):.4g}" in out
    figures = json.loads(cli("summary", "mine.nc", "--json")[1])
    assert figures["metrics"]["delta_v"]["max"] == result.delta_v.max()


def test_replay_gives_the_history_of_a_run_that_was_not_kept(cli, flown, tmp_path):
    (tmp_path / "mine.toml").unlink()
    status, out, _ = cli("replay", "mine.nc", 37, "-o", "run.nc")
    assert status == 0
    assert "run 37 of seed 2" in out
    assert f"{float(flown[1].delta_v[37]):.4g}" in out
    history = xr.load_dataset(tmp_path / "run.nc").position.sel(kept_run=37)
    np.testing.assert_allclose(history[-1], flown[1].final_position[37], rtol=0, atol=1e-9)
    status, _, err = cli("replay", "mine.nc", 40, "-o", "other.nc")
    assert status == 2
    assert "0 to 39" in err


@pytest.mark.parametrize("command", [("run", "okasha-drift", "-o"), ("init", "okasha-drift")])
def test_an_existing_file_is_left_alone_without_force(cli, tmp_path, command):
    (tmp_path / "taken").write_text("mine")
    status, _, err = cli(*command, "taken")
    assert (status, (tmp_path / "taken").read_text()) == (2, "mine")
    assert "--force" in err


def test_bad_input_names_the_key_and_the_mend(cli):
    status, out, err = cli("run", "okasha-glideslope", "--set", "control.dampng=0.9")
    assert (status, out) == (2, "")
    assert "dampng" in err
    assert "damping" in err
    assert "Traceback" not in err
    assert "okasha-drift" in cli("run", "okasha-drfit")[2]
