"""How long the Gogibus rendezvous take to plan, and 10,000 runs of `gogibus-atv` to finish.

    python benchmarks/planning.py [--runs 10000]

Each figure is a whole command in a fresh process: first with an empty cache, so that compilation
and the search are included, and then again. Exits with status 1 if a limit is passed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

MOST_TO_PLAN = 30.0  # s
MOST_TO_RUN = 60.0  # s, for 10,000 runs on two cores


def timed(arguments: list[str], folder: str) -> tuple[float, float]:
    """The wall and the processor time (s) of one command, which keeps its files in `folder`."""
    environment = {key: value for key, value in os.environ.items() if "COMPILATION" not in key}
    start, spent = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(
        [sys.executable, "-m", "mcdisp", *arguments],
        env=environment | {"XDG_CACHE_HOME": f"{folder}/cache"},
        cwd=folder,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return time.perf_counter() - start, sum(os.times()[2:4]) - spent


def main() -> int:
    """Print a row for each command."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10_000)
    runs = parser.parse_args().runs
    limits = {f"plan gogibus-{case}": MOST_TO_PLAN for case in ("circular", "elliptical", "atv")}
    limits[f"run gogibus-atv -n {runs} --quiet --force"] = MOST_TO_RUN

    print(f"{'mcdisp':36} {'first s':>8} {'CPU s':>8} {'again s':>8} {'CPU s':>8}")
    slow = False
    for command, limit in limits.items():
        with tempfile.TemporaryDirectory() as folder:
            first, again = (timed(command.split(), folder) for _ in range(2))
        slow |= first[0] > limit
        figures = " ".join(f"{seconds:8.1f}" for seconds in (*first, *again))
        verdict = "ABOVE" if first[0] > limit else "within"
        print(f"{command:36} {figures}  {verdict} {limit:g} s", flush=True)
    return int(slow)


if __name__ == "__main__":
    sys.exit(main())
