"""What campaigns and dispersions cost, and how fast commands start.

    python benchmarks/campaigns.py [campaigns] [dispersions] [commands]

With no argument it measures all three. Times are CPU time on one thread, but for the commands.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import mcdisp
from mcdisp.engine.campaign import Campaign

BENCHMARK = Path(__file__).with_name("benchmark.toml")
DISPERSED = {
    "nothing": {},
    "the chaser's state": {"chaser.position": {"kind": "normal", "sigma": 10}},
    "the atmosphere": {"environment.atmosphere.density": {"kind": "lognormal", "sigma": 0.3}},
    "the target's orbit": {"target.orbit.a": {"kind": "normal", "sigma": "100 m"}},
}


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def profile(name: str, scenario: mcdisp.Scenario) -> None:
    """Print the time until the first tile has flown, and that of a run-step afterwards."""
    jax.clear_caches()
    start = time.process_time()
    campaign = Campaign(scenario)
    runs, steps = np.arange(campaign.tile), int(campaign.layout.marks.stops[-1])
    campaign.fly(runs)
    ready = time.process_time() - start
    tile = min(seconds(lambda: campaign.fly(runs)) for _ in range(3))
    each = tile / len(runs) / steps * 1e9
    print(f"{name:30}{steps:8,} steps{each:10,.0f} ns{ready - tile:7.1f} s to plan and compile")


def campaigns() -> None:
    for name in mcdisp.list():
        profile(name, mcdisp.load(name))


def dispersions() -> None:
    for name, table in DISPERSED.items():
        profile(f"dispersing {name}", mcdisp.load(BENCHMARK).set({"dispersions": table}))


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def wall(*arguments: str) -> float:
            command = [sys.executable, "-m", "mcdisp", *arguments]
            options = {"cwd": folder, "env": os.environ | {"XDG_CACHE_HOME": f"{folder}/cache"}}
            return seconds(
                lambda: subprocess.run(command, check=True, capture_output=True, **options),
                time.perf_counter,
            )

        flight = ("run", "okasha-glideslope", "-n", "1000", "--force")
        print(f"mcdisp {' '.join(flight[:4])}: {wall(*flight):.1f} s cold", end="")
        print(f", {min(wall(*flight) for _ in range(3)):.1f} s warm")
        print(f"mcdisp --help: {min(wall('--help') for _ in range(3)):.2f} s")


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    parts = {part.__name__: part for part in (campaigns, dispersions, commands)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
