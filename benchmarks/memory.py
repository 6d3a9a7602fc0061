"""Peak memory of a million runs of the benchmark, and how time grows with runs and with steps.

    python benchmarks/memory.py [--runs 1000000] [--duration 3000]

Each case is a fresh process that writes its result, with checkpoints, as `mcdisp run` does. Time is
processor time, and leaves out starting and compiling. Exits with status 1 if a limit is passed.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import mcdisp

MOST_BYTES = 1.5e9
MOST_GROWTH = 1.25  # of the time per run-step, when runs or steps grow tenfold
RECORDS = 100  # as in the benchmark, however short the flight: memory depends on them


class Cost(NamedTuple):
    """What one campaign took."""

    runs: int
    steps: int
    seconds: float
    peak_bytes: int

    @property
    def per_run_step(self) -> float:
        """s."""
        return self.seconds / (self.runs * self.steps)


def fly(runs: int, steps: int) -> Cost:
    """Fly the benchmark, whose step is 1 s, in this process."""
    changes = {"phases.approach.duration": steps, "time.record_every": steps // RECORDS}
    scenario = mcdisp.load(Path(__file__).with_name("benchmark.toml")).set(changes)
    with tempfile.TemporaryDirectory() as folder:
        mcdisp.summary(mcdisp.run(scenario, 2, output=Path(folder) / "warm-up.nc"))
        start = time.process_time()
        mcdisp.summary(mcdisp.run(scenario, runs, output=Path(folder) / "result.nc"))
        seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(runs, steps, seconds, peak * (1 if sys.platform == "darwin" else 1024))


def measure(runs: int, steps: int) -> Cost:
    """Fly one case in a fresh process, and print its row."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        cost = process.submit(fly, runs, steps).result()
    figures = f"{cost.seconds:9.1f} {cost.per_run_step * 1e9:16.1f} {cost.peak_bytes / 1e9:9.2f}"
    print(f"{runs:11,} {steps:8,} {figures}", flush=True)
    return cost


def main() -> int:
    """Print the table and the three figures that have limits."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1_000_000)
    parser.add_argument("--duration", type=int, default=3000, help="s, a multiple of 100")
    options = parser.parse_args()
    runs, steps = options.runs, options.duration
    if runs < 100 or steps < RECORDS or steps % RECORDS:
        parser.error("give at least 100 runs, and a duration that is a multiple of 100")

    print(f"{'runs':>11} {'steps':>8} {'CPU s':>9} {'ns per run-step':>16} {'peak GB':>9}")
    small, long = measure(runs // 100, steps), measure(runs // 100, 10 * steps)
    medium, large = measure(runs // 10, steps), measure(runs, steps)
    figures = (
        (f"peak memory of {runs:,} runs, GB", large.peak_bytes / 1e9, MOST_BYTES / 1e9),
        ("time per run-step, 10 x the runs", large.per_run_step / medium.per_run_step, MOST_GROWTH),
        ("time per run-step, 10 x the steps", long.per_run_step / small.per_run_step, MOST_GROWTH),
    )
    print()
    for name, value, limit in figures:
        print(f"{name}: {value:.2f} ({'within' if value <= limit else 'ABOVE'} {limit})")
    return int(any(value > limit for _, value, limit in figures))


if __name__ == "__main__":
    sys.exit(main())
