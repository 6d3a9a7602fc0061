import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mcdisp
from mcdisp.execution.job import Shard


@pytest.fixture(scope="module")
def folder(scenario, tmp_path_factory):
    """Three shards of 101 runs, and some that do not belong with them."""
    folder = tmp_path_factory.mktemp("shards")
    for name, changes, options in (
        ("0", {}, {"shard": (0, 3)}),
        ("1", {}, {}),
        ("2", {}, {"shard": (2, 3)}),
        ("seed", {"seed": 9}, {}),
        ("damping", {"control.damping": 0.9}, {}),
        ("runs", {"runs": 102}, {}),
        ("keep", {}, {"keep": 3}),
        ("quarter", {}, {"shard": (1, 4)}),
        ("whole", {}, {"shard": None}),
    ):
        options = {"shard": (1, 3)} | options
        mcdisp.run(scenario.set({"runs": 101} | changes), output=folder / f"{name}.nc", **options)
    xr.load_dataset(folder / "2.nc").assign_attrs(shard=1).to_netcdf(folder / "renumbered.nc")
    (folder / "cut.nc").write_bytes((folder / "1.nc").read_bytes()[:-5000])
    return folder


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("0 2", "1 of 3 shards missing: 1;"),
        ("0 1 1 2", "shard 1/3 is repeated"),
        ("seed 0 2", "seed.nc is of another campaign"),
        ("0 seed 2", "its seed differs"),
        ("0 damping 2", "its scenario"),
        ("0 runs 2", "number of runs differs"),
        ("0 keep 2", "its --keep differs"),
        ("0 quarter 2", "its number of shards differs"),
        ("0 1 2 whole", "needs a shard"),
        ("0 renumbered 2", "renumbered.nc is damaged or was edited"),
        ("0 cut 2", "truncated"),
    ],
)
def test_merge_refuses(names, words, folder, cli, tmp_path):
    status, _, err = cli("merge", *(folder / f"{name}.nc" for name in names.split()), "-o", "x.nc")
    assert status == 2
    assert words in err
    assert not list(tmp_path.iterdir())


def test_a_shard_opens_with_xarray_and_merges_as_a_dataset(folder, assert_same):
    shards = [xr.load_dataset(folder / f"{number}.nc") for number in range(3)]
    whole = xr.load_dataset(folder / "whole.nc")
    assert shards[1]["run"].values.tolist() == list(range(33, 67))
    xr.testing.assert_allclose(shards[1]["delta_v"], whole["delta_v"][33:67])
    assert_same(mcdisp.merge(shards), whole)


def test_other_commands_say_to_merge(folder, cli):
    for arguments in (("summary", folder / "1.nc"), ("replay", folder / "1.nc", 40)):
        status, _, err = cli(*arguments)
        assert status == 2
        assert "mcdisp merge" in err


def test_requirements_are_judged_on_all_the_runs(scenario):
    """59 runs without a failure verify 95 % at 95 % confidence; no shard of them would."""
    fuel = {
        "name": "fuel",
        "metric": "delta_v",
        "max": 1e3,
        "probability": 0.95,
        "confidence": 0.95,
    }
    changes = {"runs": 59, "requirements": [fuel], 'dispersions."chaser.mass".sigma': 1}
    shards = [mcdisp.run(scenario.set(changes), shard=(number, 2)) for number in range(2)]
    assert "requirement_verified" not in shards[0]
    assert mcdisp.merge(shards)["requirement_verified"].item()


@given(st.integers(1, 300), st.integers(0, 3000))
def test_shards_hold_every_run_once_and_are_nearly_equal(count, more):
    runs = count + more
    spans = [Shard(number, count).span(runs) for number in range(count)]
    assert [run for span in spans for run in span] == list(range(-1, runs))
    assert {len(span) for span in spans[1:]} <= {runs // count, runs // count + 1}
