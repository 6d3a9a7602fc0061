"""However the work is divided, and however often it is stopped, the result is the same."""

import importlib.util
import os
import re
import resource
import signal
import socket
import sys

import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.execution import cluster
from support import closed_loop, drift

needs_dask = pytest.mark.skipif(not importlib.util.find_spec("distributed"), reason="no Dask")

# Hold the campaign midway until standard input closes, so that no test races the process.
HELD = """
import os
from mcdisp.execution import checkpoints, local
checkpoints.SAVE_EVERY = {save_every}
fly = local.LocalExecutor.fly_tile
def held(executor, runs, threads):
    if runs.start > 2500:
        print("held", flush=True)
        os.read(0, 1)
    return fly(executor, runs, threads)
local.LocalExecutor.fly_tile = held
"""

HELD_ON_A_CLUSTER = """
import os
from mcdisp.execution import cluster
fly = cluster.ClusterExecutor.fly
def held(executor, blocks):
    for runs, part in fly(executor, blocks):
        if runs.start > 2500:
            print("held", flush=True)
            os.read(0, 1)
        yield runs, part
cluster.ClusterExecutor.fly = held
"""

# At exit, name the devices that held each tile's results.
WATCHED = """
import atexit, jax
from mcdisp.engine.campaign import Campaign
launch, used = Campaign._launch, set()
def watch(*arguments):
    outputs = launch(*arguments)
    used.update(device.id for device in jax.tree.leaves(outputs)[0].devices())
    return outputs
Campaign._launch = watch
atexit.register(lambda: print("devices", sorted(used)))
"""


def finish(process):
    out, err = process.communicate(timeout=600)
    assert "Traceback" not in err, err
    return process.returncode, out, err


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_two_threads_give_the_same_bits(command, start, expected, tmp_path):
    assert finish(start([*command, "--threads", 2]))[0] == 0
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), expected)
    assert names_in(tmp_path) == ["case.toml", "out.nc"]


def test_tiles_of_any_width_give_the_same_runs_and_numpy_s_statistics(assert_same):
    spread = {"chaser.position": {"kind": "normal", "sigma": 10}}
    scenario = drift({"runs": 101, "chaser.process_noise": 1e-4, "dispersions": spread})
    whole = mcdisp.run(scenario, keep="all", tile=101)
    for tile, threads in ((1, 2), (16, 1), (16, 2)):
        result = mcdisp.run(scenario, keep="all", tile=tile, threads=threads)
        assert_same(result, whole)
        histories = result["position"].values
        np.testing.assert_allclose(result["position_mean"], histories.mean(0), atol=1e-10)
        np.testing.assert_allclose(result["position_std"], histories.std(0, ddof=1), atol=1e-10)


def test_a_filter_s_statistics_merge_across_threads_and_shards(assert_same):
    scenario = closed_loop({"runs": 211})
    shards = [mcdisp.run(scenario, shard=(number, 3), threads=2) for number in range(3)]
    assert_same(mcdisp.merge(shards), mcdisp.run(scenario, threads=1))


def test_every_device_is_used(command, start, expected, assert_same, tmp_path):
    status, out, _ = finish(start(command, WATCHED, JAX_NUM_CPU_DEVICES="2", JAX_PLATFORMS="cpu"))
    assert status == 0
    assert "devices [0, 1]" in out
    assert_same(tmp_path / "out.nc", expected)


def test_merged_shards(command, start, cli, expected, assert_same, tmp_path):
    command = command[:-2]  # each shard names its own file
    assert finish(start([*command, "--shard", "1/3"]))[0] == 0
    for shard in ("0/3", "2/3"):
        assert cli(*command, "--shard", shard)[0] == 0
    parts = [f"case-shard{number}of3.nc" for number in (2, 0, 1)]
    status, out, _ = cli("merge", *parts, "-o", "out.nc")
    assert status == 0
    assert "5,003 runs" in out
    assert_same(tmp_path / "out.nc", expected)


@pytest.mark.parametrize(
    "stop",
    [signal.SIGKILL, pytest.param(signal.SIGTERM, marks=pytest.mark.validate), signal.SIGINT],
    ids=str,
)
def test_a_stopped_run_resumes(stop, command, start, cli, expected, tmp_path):
    (tmp_path / "out.nc").write_text("an earlier result")
    command = [*command, "--force", "--threads", 1]
    # A signal that can be caught must itself save what has been flown.
    process = start(command, HELD.format(save_every=0 if stop == signal.SIGKILL else 1e9))
    assert process.stdout.readline() == "held\n", process.stderr.read()
    status, _, err = cli(*command)
    assert status == 2
    assert "another process is writing" in err

    process.send_signal(stop)
    status, _, err = finish(process)
    if stop != signal.SIGKILL:
        assert status == 128 + stop
        assert "the same command resumes" in err
    assert (tmp_path / "out.nc").read_text() == "an earlier result"

    status, _, err = cli(*command[:-1], 2)
    assert status == 0
    assert re.search(r"Resuming: [12],\d+ of 5,003 runs", err)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), expected)
    assert names_in(tmp_path) == ["case.toml", "out.nc"]


def test_a_disk_that_fills_loses_nothing(command, start, cli, expected, tmp_path):
    (tmp_path / "out.nc").write_text("an earlier result")
    # Room for each checkpoint, but not for the result.
    limit = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (300_000, 300_000))"
    status, _, err = finish(start([*command, "--force"], limit))
    assert status == 2
    assert "cannot write" in err
    assert (tmp_path / "out.nc").read_text() == "an earlier result"
    assert "5,003 of 5,003 runs" in cli(*command, "--force")[2]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), expected)


@needs_dask
def test_dask_with_a_worker_killed_midway(scenario, expected, assert_same):
    import psutil

    with cluster.connect(workers=2, scheduler=None, threads=1) as client:
        workers = list(client.run(os.getpid).values())
        for process in map(psutil.Process, [os.getpid(), *workers]):
            servers = [c for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
            assert {server.laddr.ip for server in servers} == {"127.0.0.1"}

        # The workers are fresh. In float32, 0.1 m would vanish beside the orbit's radius.
        near = scenario.set({"chaser.position": [0.1, 0, 0]})
        first = mcdisp.run(near, runs=5, scheduler=client.scheduler.address).isel(time=0)
        np.testing.assert_allclose(first["position_nominal"], [0.1, 0, 0], rtol=0, atol=1e-8)

        def kill_one(done, total):
            if done > total / 4 and len(workers) == 2:
                os.kill(workers.pop(), signal.SIGKILL)

        assert_same(mcdisp.run(scenario, keep=101, client=client, progress=kill_one), expected)
        assert len(workers) == 1
        assert client.status == "running"


@needs_dask
@pytest.mark.validate
def test_workers_option(command, start, expected, assert_same, tmp_path):
    status, _, err = finish(start([*command, "--workers", 1, "--quiet"]))
    assert status == 0
    assert re.fullmatch(r"warning: \d+ of 5,003 runs failed\n", err)
    assert_same(tmp_path / "out.nc", expected)
    assert names_in(tmp_path) == ["case.toml", "out.nc"]


@needs_dask
@pytest.mark.validate
def test_ctrl_c_reaches_the_workers_too_and_is_quiet(
    command, start, cli, expected, assert_same, tmp_path
):
    process = start([*command, "--workers", 1], HELD_ON_A_CLUSTER)
    assert process.stdout.readline() == "held\n", process.stderr.read()
    os.killpg(process.pid, signal.SIGINT)
    status, _, err = finish(process)
    assert status == 128 + signal.SIGINT
    assert "the same command resumes" in err
    assert "Resuming" in cli(*command)[2]
    assert_same(tmp_path / "out.nc", expected)


@needs_dask
def test_an_absent_scheduler_is_named(command, cli):
    import dask

    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, _, err = cli(*command, "--scheduler", address)
    assert status == 2
    assert f"cannot reach a Dask scheduler at {address}" in err


def test_without_dask_the_message_says_what_to_install(command, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = cli(*command, "--workers", 2)
    assert status == 2
    assert "pip install 'mcdisp[dask]'" in err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--workers", 0], "workers must be"),
        (["--workers", 10**6], "1,000,000 workers would need"),
        (["--threads", 10**6], "at most 1,024"),
        (["--threads", 0], "threads must be"),
        (["--workers", 2, "--scheduler", "x"], "not both"),
        (["--threads", 2, "--scheduler", "x"], "without threads"),
        (["--scheduler", ""], "must be an address"),
        (["--shard", "3/3"], "count from 0 to 2"),
        (["--shard", "0/0"], "at least 1"),
        (["--shard", "1"], "takes I/N"),
        (["--shard", "0/6000"], "fewer shards"),
    ],
)
def test_bad_options_are_refused(options, words, command, cli, tmp_path):
    status, _, err = cli(*command, *options)
    assert status == 2
    assert words in err
    assert names_in(tmp_path) == ["case.toml"]
