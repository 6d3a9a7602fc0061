import functools
import shutil

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mcdisp
from mcdisp.engine.layout import lay_out
from mcdisp.execution import checkpoints, job
from mcdisp.execution.gather import divide
from mcdisp.execution.local import LocalExecutor

TILE = 96
RUNS = 4 * TILE - 1  # the nominal run fills the fourth tile
BLOCKS = [range(first, first + TILE) for first in range(-1, RUNS, TILE)]
run = functools.partial(mcdisp.run, tile=TILE)


@pytest.fixture
def flown(monkeypatch):
    """The tiles that have been flown."""
    tiles, fly = [], LocalExecutor.fly_tile
    monkeypatch.setattr(
        LocalExecutor,
        "fly_tile",
        lambda c, runs, *more: (tiles.append(runs), fly(c, runs, *more))[1],
    )
    return tiles


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.nc"


@pytest.fixture
def files(scenario, output, flown, monkeypatch):
    """The four checkpoints of a campaign that was stopped as it wrote its result."""

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(xr.Dataset, "to_netcdf", interrupt)
        run(scenario, RUNS, output=output)
    flown.clear()
    folder = output.with_name("out.nc.checkpoints")
    return [next(folder.glob(f"*_{block.start}_{block.stop}.part")) for block in BLOCKS]


def test_only_what_is_missing_or_cut_short_is_flown_again(scenario, output, files, flown, caplog):
    files[0].unlink()
    files[2].write_bytes(files[2].read_bytes()[: files[2].stat().st_size // 2])
    result = run(scenario, RUNS, output=output, threads=1)
    assert flown == [BLOCKS[0], BLOCKS[2]]
    assert "1 damaged" in caplog.text
    xr.testing.assert_identical(result, run(scenario, RUNS))
    assert list(output.parent.iterdir()) == [output]


def test_one_wrong_bit_or_a_wrong_name_is_noticed(scenario, output, files, flown):
    data = bytearray(files[1].read_bytes())
    data[len(data) // 2] ^= 1
    files[1].write_bytes(data)
    shutil.copy(files[2], files[3])
    run(scenario, RUNS, output=output, threads=1)
    assert flown == [BLOCKS[1], BLOCKS[3]]


@pytest.mark.parametrize("change", ["seed", "scenario", "keep", "version"])
def test_another_campaign_is_never_mixed_in(
    change, scenario, output, files, flown, caplog, monkeypatch
):
    options = {"seed": {"seed": 1}, "keep": {"keep": 7}}.get(change, {})
    if change == "scenario":
        scenario = scenario.set({"control.damping": 0.7 + 1e-15})
    if change == "version":
        newer = job.versions() | {"mcdisp": "99"}
        monkeypatch.setattr(job, "versions", lambda: newer)
    run(scenario, RUNS, output=output, threads=1, **options)
    assert flown == BLOCKS
    assert "ignoring checkpoints of another" in caplog.text


def test_a_comment_does_not_make_another_campaign(scenario, output, files, flown):
    run(mcdisp.Scenario(f"# a note\n{scenario.text}", "elsewhere.toml"), RUNS, output=output)
    assert flown == []


def test_a_user_s_file_among_the_checkpoints_is_kept(scenario, output, files):
    notes = files[0].with_name("notes.txt")
    notes.write_text("mine")
    run(scenario, RUNS, output=output)
    assert list(notes.parent.iterdir()) == [notes]


def test_a_blocked_folder_is_found_before_flying(scenario, output, flown):
    output.with_name("out.nc.checkpoints").write_text("mine")
    with pytest.raises(mcdisp.ResultError, match="cannot write checkpoints"):
        run(scenario, RUNS, output=output)
    assert flown == []


@pytest.mark.parametrize("block_time", [0.01, 0.7, 0.99, 1.5, 30.0])
def test_saves_are_two_seconds_or_one_block_apart(block_time, scenario, output, monkeypatch):
    now, saves = 0.0, [0.0]
    monkeypatch.setattr(checkpoints.time, "monotonic", lambda: now)
    monkeypatch.setattr(checkpoints, "pack", lambda *_: saves.append(now) or b"")
    store = checkpoints.Checkpoints(output, job.Job(scenario, 0), lay_out(scenario))
    for number in range(250):
        now += block_time
        store.add(range(number, number + 1), None)
        assert now - saves[-1] + block_time <= max(2, block_time)


@given(st.integers(1, 10**6), st.integers(1, 5000), st.integers(1, 5000), st.randoms())
def test_blocks_cover_every_run_once_even_after_a_change_of_tile(runs, tile, new_tile, random):
    span = range(-1, runs)
    blocks = divide(span, tile)
    assert max(map(len, blocks)) <= max(len(span) / 100, tile)
    saved = [block for block in blocks if random.random() < 0.5]
    assert divide(span, tile, saved) == blocks
    again = divide(span, new_tile, saved)
    assert set(saved) <= set(again)
    assert [block.start for block in again] + [runs] == [-1] + [block.stop for block in again]
