"""What further vehicles cost, to fly and to compile, against the benchmark's one.

    python benchmarks/vehicles.py [FOLDER]

FOLDER holds another version of mcdisp, as `pip install --no-deps --target` leaves it. The
benchmark itself is then timed in both. Each case is a fresh process with an empty cache, and the
cases take turns. Exits with status 1 if a limit is passed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path

BENCHMARK = Path(__file__).with_name("benchmark.toml")
COUNTS, RUNS, ROUNDS = (1, 2, 4, 8, 16), 2048, 3
MOST_FOR_EACH = 1.3  # times one vehicle's flight
MOST_TO_COMPILE_EIGHT = 2.0
MOST_SLOWER = 1.03  # than the other version; two timings of one version differ by this much
_OWN = ("sensors", "navigation", "control", "phases")


def tables(count: int) -> dict:
    """The benchmark with so many chasers, which start on a circle and hold on a smaller one."""
    import numpy as np

    scenario = tomllib.loads(BENCHMARK.read_text())
    for k in range(1, count):
        cos, sin = np.cos(2 * np.pi * k / count), np.sin(2 * np.pi * k / count)
        own = scenario["chaser"] | {key: scenario[key] for key in _OWN}
        own["position"] = [58, -580 * cos, 580 * sin]
        own["phases"] = [own["phases"][0] | {"to": [0, -100 * cos, 100 * sin]}]
        scenario.setdefault("vehicles", {})[f"v{k}"] = own
    return scenario


def measure(count: int) -> tuple[float, float]:
    """CPU seconds, on one thread: of the first call, which compiles, and of the best campaign."""
    import mcdisp

    warnings.simplefilter("ignore", mcdisp.ResultWarning)
    scenario, seconds = mcdisp.Scenario(tables(count)), []
    for runs in (1, RUNS, RUNS, RUNS):
        start = time.process_time()
        mcdisp.run(scenario, runs=runs, threads=1)
        seconds.append(time.process_time() - start)
    return seconds[0], min(seconds[1:])


def fresh(count: int, version: str | None) -> list[float]:
    """`measure` in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        more = {"XDG_CACHE_HOME": folder} | ({"PYTHONPATH": version} if version else {})
        command = [sys.executable, Path(__file__).resolve(), "--measure", str(count)]
        return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | more))


def main(other: str | None = None) -> int:
    """Print the figures."""
    cases = [(count, None) for count in COUNTS] + [
        (1, str(Path(x).resolve())) for x in [other] if x
    ]
    rounds = [[fresh(*case) for case in cases] for _ in range(ROUNDS)]
    best = [[min(column) for column in zip(*own, strict=True)] for own in zip(*rounds, strict=True)]
    (compile_one, fly_one), passed = best[0], []
    print(f"one vehicle: {compile_one:.2f} s to compile, {fly_one:.3f} s for {RUNS:,} runs")
    for count, (compiling, flying) in zip(COUNTS[1:], best[1:], strict=False):
        each, longer = flying / fly_one / count, compiling / compile_one
        print(f"{count} vehicles: {each:.2f} each (limit {MOST_FOR_EACH}), {longer:.2f} to compile")
        passed += [each <= MOST_FOR_EACH, count != 8 or longer <= MOST_TO_COMPILE_EIGHT]
    if other:
        compiling, flying = compile_one / best[-1][0], fly_one / best[-1][1]
        print(f"against the other version: {flying:.2f} to fly, {compiling:.2f} to compile")
        passed.append(flying <= MOST_SLOWER)
    return int(not all(passed))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(int(sys.argv[2]))))
    else:
        sys.exit(main(*sys.argv[1:]))
