"""Steps a processor second of `mcdisp.gym.VectorEnv`, against safe-autonomy-simulation's vehicle.

    python -m venv build/safe && build/safe/bin/pip install safe-autonomy-simulation
    python benchmarks/environment.py --yardstick build/safe/bin/python

Both fly a 12 kg chaser by the HCW equations, in steps of 1 s under random thrust. Ours goes
through `env.step`, with a reward. Its episodes end out of bounds, each at its own time, so the
time includes their metrics and their resets. The step that resets an episode is not counted.
"""

import argparse
import itertools
import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array

import mcdisp

SECONDS, TURNS = 2.0, 3
OUT_OF_BOUNDS = {"signal": "range", "min": 800}
DOCKING = {
    "time": {"step": 1},
    "environment": {"truth": "hcw"},
    "target": {"orbit": {"a": "7229.9 km", "i": "50 deg"}},
    "chaser": {"position": [100, 0, 0]},
    "software": {"inputs": ["estimate"], "outputs": ["acceleration"]},
    "phases": [{"name": "approach", "kind": "coast", "duration": 2000, "until": [OUT_OF_BOUNDS]}],
    "dispersions": {"chaser.position": {"kind": "normal", "sigma": 30}},
}
LIDAR = {
    "environment": {"truth": "cowell", "j2": True},
    "sensors.lidar": {"kind": "lidar", "range_sigma": 0.05, "angle_sigma": "0.1 deg"},
    "navigation": {"kind": "ekf", "model": "hcw", "position_sigma": 1, "velocity_sigma": 0.01},
}


def reward(inputs: Array, outputs: Array) -> Array:
    """Less for range and for fuel."""
    return -jnp.linalg.norm(inputs[:3]) / 1e4 - jnp.abs(outputs).sum()


def timer(scenario: mcdisp.Scenario, count: int) -> Callable[[], tuple[float, float]]:
    """A function that gives the steps a second, and the steps of a mean episode."""
    env = mcdisp.gym.VectorEnv(scenario, count, reward)
    actions = itertools.cycle(np.random.default_rng(0).uniform(-1, 1, (997, count, 3)) / 12)
    env.reset(seed=0)
    for _ in range(2500):  # this compiles, and spreads the episodes' ends
        env.step(next(actions))

    def measure() -> tuple[float, float]:
        start, steps, ends = time.process_time(), 0, 0
        while time.process_time() - start < SECONDS:
            _, _, terminated, truncated, _ = env.step(next(actions))
            steps, ends = steps + count, ends + np.count_nonzero(terminated | truncated)
        return (steps - ends) / (time.process_time() - start), steps / ends

    return measure


def main() -> None:
    """Print a line for each environment: the best of three turns."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--yardstick", required=True, help="a Python with safe-autonomy-simulation")
    script = Path(__file__).parent / "yardsticks" / "safe_autonomy_docking.py"
    command = [parser.parse_args().yardstick, str(script), str(SECONDS / 2)]
    scenario = mcdisp.Scenario(DOCKING)
    timers = {f"{count} runs": timer(scenario, count) for count in (1, 64, 1024, 4096)}
    timers["1024, J2, lidar, EKF"] = timer(scenario.set(LIDAR), 1024)
    theirs, ours = [], []
    for _ in range(TURNS):
        theirs.append(json.loads(subprocess.check_output(command)))
        ours.append({name: measure() for name, measure in timers.items()})
    default, euler = (max(turn[method] for turn in theirs) for method in ("RK45", "Euler"))
    print(f"safe-autonomy-simulation: {default:,.0f} steps/s with RK45; {euler:,.0f} with Euler")
    print(f"{'':22}{'steps/s':>12}{'/ RK45':>9}{'/ Euler':>9}{'episode':>9}")
    for name in timers:
        rate, length = max(turn[name] for turn in ours)
        print(f"{name:22}{rate:12,.0f}{rate / default:9.1f}{rate / euler:9.1f}{length:9.0f}")


if __name__ == "__main__":
    main()
