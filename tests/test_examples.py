"""The example of a learned docking policy, with a short training."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg, stats

import mcdisp
from support import ROOT

pytestmark = pytest.mark.validate

RATE = 0.001027  # rad/s


def python(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The output's folder and what was printed, from a copy away from the clone."""
    folder = tmp_path_factory.mktemp("example")
    shutil.copytree(ROOT / "examples" / "learned_docking", folder / "copy")
    status, printed = python("copy/train.py", "--iterations", "400", cwd=folder)
    assert status == 0, printed
    return folder / "learned-docking", printed


def acceleration(weights, states, time):
    position, velocity = states[:, :3], states[:, 3:]
    bearing = position / (np.linalg.norm(position, axis=1, keepdims=True) + 2)
    clock = np.full((len(states), 1), min(time / 900 - 1, 1))
    layer = np.hstack([position / 100, velocity / 0.3, bearing, clock])
    layer = np.tanh(layer @ weights["w1"].T + weights["b1"])
    layer = np.tanh(layer @ weights["w2"].T + weights["b2"]) @ weights["w3"].T + weights["b3"]
    error = 0.1 * layer[:, :3] - 0.15 * bearing - velocity
    return np.clip(error / (10 + 10 * np.exp(1 - layer[:, 3:])), -1 / 12, 1 / 12)


def speed_ratio(states):
    distance, speed = np.linalg.norm(states.reshape(-1, 2, 3), axis=2).T
    return speed / (0.2 + 2 * RATE * (distance - 0.5))


def fly(weights, states):
    """The task by the exponential of Hill's equations: each run's time, delta-v and speed ratio."""
    system = np.eye(9, k=3)
    system[[3, 3, 4, 5], [0, 4, 3, 2]] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)
    step, flying = linalg.expm(system)[:6], np.ones(len(states), bool)
    seconds, spent, greatest = np.zeros(len(states)), np.zeros(len(states)), speed_ratio(states)
    for time in range(2000):
        push = acceleration(weights, states, time)
        states = np.hstack([states, push]) @ step.T
        seconds, spent = seconds + flying, spent + flying * abs(push).sum(axis=1)
        greatest = np.maximum(greatest, flying * speed_ratio(states))
        flying &= np.linalg.norm(states[:, :3], axis=1) > 0.5
    return seconds, spent, greatest


def test_the_campaign_is_the_task_and_training_saves_fuel(trained):
    folder, printed = trained
    weights, starts = dict(np.load(folder / "policy.npz")), np.load(folder / "starts.npz")["values"]
    result = mcdisp.open(folder / "task.nc")
    seconds, spent, greatest = fly(weights, starts[:500])
    np.testing.assert_array_equal(result.end_time, seconds)
    np.testing.assert_allclose(result.summed_delta_v, spent, rtol=1e-5)
    np.testing.assert_allclose(result.speed_ratio, greatest, rtol=1e-5)
    assert f"mean delta-v {spent.mean():.3f} m/s" in printed

    untrained = fly(weights | {"w3": 0 * weights["w3"], "b3": 0 * weights["b3"]}, starts[:500])
    assert spent.mean() < 0.8 * untrained[1].mean()
    assert (seconds < 2000).mean() > 0.9


def test_the_starts_are_the_tasks_and_none_was_trained_on(trained):
    fresh, seen = (np.load(trained[0] / f"{k}starts.npz")["values"] for k in ("", "training-"))
    assert not np.isin(fresh, seen).any()
    vectors = fresh.reshape(-1, 2, 3).T
    sizes = np.linalg.norm(vectors, axis=0)
    azimuths, elevations = np.arctan2(vectors[1], vectors[0]), np.arcsin(vectors[2] / sizes)
    uniforms = [(sizes[0] - 100) / 50, speed_ratio(fresh) / 0.8]
    uniforms += [*(azimuths / (2 * np.pi) + 0.5), *(elevations / np.pi + 0.5)]
    assert min(stats.kstest(each, "uniform").pvalue for each in uniforms) > 1e-3
    assert abs(np.corrcoef(uniforms) - np.eye(6)).max() < 4 / np.sqrt(len(fresh))


def test_the_command_flies_the_verification_again_from_the_files(trained):
    folder, printed = trained
    plugins = ["--plugin", "../copy/policy.py", "--plugin", "../copy/scores.py"]
    command = ["-m", "mcdisp", "run", "lidar.toml", "-n", "40", "-o", "again.nc", *plugins]
    status, text = python(*command, cwd=folder)
    assert status == 0, text
    again, result = (mcdisp.open(folder / name) for name in ("again.nc", "lidar.nc"))
    np.testing.assert_allclose(again.summed_delta_v, result.summed_delta_v[:40], rtol=1e-9)
    assert (result.nav_position_rms > 1e-3).all()
    assert "NEES" not in printed

    docked = int((result.miss_distance <= 0.5).sum())
    bound = stats.beta.ppf(0.1, docked, 2001 - docked)  # Clopper and Pearson's
    lidar = printed.partition("lidar.toml: ")[2]
    assert lidar.startswith(f"of 2000 runs, {docked} dock")
    assert ("docks: verified" in lidar) == (bound >= 0.99)
