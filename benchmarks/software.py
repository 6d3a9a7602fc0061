"""What external software costs: CPU nanoseconds per run-step of benchmark.toml, on one thread.

    python benchmarks/software.py [--runs 7600] [--basilisk PYTHON]

Each time is that of a whole `mcdisp.run` after the first, with that of the host process, and the
best of three in turn. It needs Linux and a C compiler. `--basilisk` names a Python that has `bsk`.
Exits with status 1 if a limit is passed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mcdisp

HERE = Path(__file__).parent
YARDSTICKS = HERE / "yardsticks"
STEPS = 3000
LIMITS = {"law in C": 1.5, "law in Python": 10.0}  # times the built-in law's
FILTER, LEAST_OVER_BASILISK = "filter and law in C", 30


def processor_seconds() -> float:
    """Of this process, and of its children that are still running."""
    files = Path("/proc/self/task").glob("*/children")
    tasks = (Path(f"/proc/{pid}/task") for file in files for pid in file.read_text().split())
    threads = (each.read_text() for folder in tasks for each in folder.glob("*/schedstat"))
    return time.process_time() + sum(int(each.split()[0]) for each in threads) / 1e9


def rows(folder: Path) -> dict[str, tuple[mcdisp.Scenario, Path | None]]:
    """Each row's scenario, and its software."""

    def built(name: str, *flags: str) -> Path:
        source, library = YARDSTICKS / "flight_software.c", folder / f"{name}.so"
        subprocess.run(
            ["cc", "-O2", "-shared", "-fPIC", *flags, "-o", library, source, "-lm"], check=True
        )
        return library

    plain = mcdisp.load(HERE / "benchmark.toml")
    table = {"inputs": ["estimate", "reference"], "outputs": ["acceleration"]}
    law = plain.set({"control": None, "software": table | {"parameters": {"w": 0.02, "z": 0.7}}})
    whole = {"software.inputs": ["sensors.lidar", "reference"], "navigation": None}
    whole["software.outputs"] = ["acceleration", "estimate"]
    return {
        "built in": (plain, None),
        "law in C": (law, built("law")),
        "law in C, with globals": (law, built("globals", "-DGLOBALS")),
        "law in Python": (law, YARDSTICKS / "flight_software.py"),
        FILTER: (law.set(whole), built("filter", "-DFILTER")),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=7600)
    parser.add_argument("--basilisk", type=Path)
    options, best, checks = parser.parse_args(), dict[str, float](), {}
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as folder:
        for name, (scenario, software) in [*rows(Path(folder)).items()] * 3:
            mcdisp.run(scenario, 1024, software=software)  # starts the host
            start = processor_seconds()
            checks[name] = float(
                mcdisp.run(scenario, options.runs, software=software).delta_v.mean()
            )
            each = (processor_seconds() - start) / options.runs / STEPS * 1e9
            best[name] = min(each, best.get(name, each))
    print(f"{'':24}{'ns':>6}{'/ built in':>12}{'limit':>7}  mean delta-v, m/s")
    ratios = {name: each / best["built in"] for name, each in best.items()}
    for name, each in best.items():
        print(
            f"{name:24}{each:6.0f}{ratios[name]:12.2f}{LIMITS.get(name, ''):>7}  {checks[name]:.4f}"
        )
    is_within = all(ratios[name] <= limit for name, limit in LIMITS.items())
    if options.basilisk:
        command = [options.basilisk, YARDSTICKS / "basilisk_approach.py"]
        last = subprocess.run(
            command, check=True, capture_output=True, text=True
        ).stdout.splitlines()[-1]
        ratio = float(last.split()[0]) / best[FILTER]
        print(f"Basilisk: {last}; over {FILTER}: {ratio:.0f} (at least {LEAST_OVER_BASILISK})")
        is_within &= ratio >= LEAST_OVER_BASILISK
    return int(not is_within)


if __name__ == "__main__":
    sys.exit(main())
