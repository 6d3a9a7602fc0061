"""What could grow without bound: a long flight's memory, a long-lived process's, a field's tables.

    python benchmarks/growth.py

Each case is a fresh process with an empty cache. Exits with status 1 if a limit is passed.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import mcdisp

BENCHMARK = Path(__file__).with_name("benchmark.toml")
MOST_BYTES = 700e6  # for one run of a million steps
MOST_LATE_GROWTH = 1.05  # of the peak, from the 20th scenario to the 30th


def peak_bytes() -> int:
    """Of this process so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024)


def long_flight() -> int:
    """The peak memory of one run of a million steps."""
    mcdisp.run(mcdisp.load(BENCHMARK, {"time.step": 0.0025, "phases.approach.duration": 2500}), 1)
    return peak_bytes()


def many_scenarios(changes: list[dict[str, Any]]) -> list[int]:
    """The peak memory after each."""
    peaks = []
    for each in changes:
        mcdisp.run(mcdisp.load(BENCHMARK, each), 16)
        peaks.append(peak_bytes())
    return peaks


def field_tables(degree: int) -> list[float]:
    """CPU seconds of 7 runs: on a new track once the code is compiled, and on that track again."""
    field = {"environment.j2": None, "environment.gravity": {"degree": degree}}
    grid = {"time.step": 10, "time.epoch": "2026-01-01T00:00:00", "phases.approach.duration": 6000}
    scenario = mcdisp.load(BENCHMARK, field | grid | {"sensors.lidar.period": None})
    seconds = []
    for changes in ({}, {"target.orbit.e": 1e-3}, {"target.orbit.e": 1e-3, "control.damping": 0.9}):
        start = time.process_time()
        mcdisp.run(scenario.set(changes), 7)
        seconds.append(time.process_time() - start)
    return seconds[1:]


def fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function's result in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            return process.submit(function, *arguments).result()


def main() -> int:
    """Print the figures."""
    peak = fresh(long_flight)
    print(f"one run of a million steps: {peak / 1e6:.0f} MB (limit {MOST_BYTES / 1e6:.0f})")
    passed = [peak <= MOST_BYTES]
    series = {
        "durations": [{"phases.approach.duration": 3000 - 60 * k} for k in range(30)],
        "programs": [{"phases.approach.name": f"approach{k}"} for k in range(30)],
    }
    for name, changes in series.items():
        peaks = fresh(many_scenarios, changes)
        shown = ", ".join(f"{peaks[k] / 1e6:.0f}" for k in (0, 9, 19, 29))
        growth = peaks[29] / peaks[19]
        print(f"after 1, 10, 20 and 30 {name}: {shown} MB; {growth:.2f} (limit {MOST_LATE_GROWTH})")
        passed.append(growth <= MOST_LATE_GROWTH)
    for degree in (40, 120):
        new, again = fresh(field_tables, degree)
        print(f"degree {degree}, 6,000 s: a new track {new:.2f} s, the same {again:.2f} s")
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
