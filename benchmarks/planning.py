"""How long the Gogibus rendezvous take to plan, and 10,000 runs of `gogibus-atv` to finish.

    python benchmarks/planning.py [--runs 10000]

Each figure is a whole command in a fresh process: first with an empty cache, so that compilation
and the search are included, and then again. Exits with status 1 if a limit is passed.

Then thirty like phases are set against one, by the processor time of `mcdisp run -n 8`. The days of
formation keeping also fly thirty times as long, and each is searched for once.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MOST_TO_PLAN = 30.0  # s
MOST_TO_RUN = 60.0  # s, for 10,000 runs on two cores

SCENARIO = """
time = { step = "20 s" }
environment = { j2 = true }
target = { orbit = { a = "6892 km", e = 0.0011, i = "97.44 deg" } }
chaser = { position = [0, -300, 0] }
sensors.gps = { kind = "position", sigma = "0.5 m" }

[navigation]
kind = "ekf"
model = "hcw"
position_sigma = 1
velocity_sigma = 1e-3
process_noise = 1e-4
"""
LAW = 'control = { kind = "pd", natural_frequency = "0.01 rad/s", damping = 0.7 }'
PHASES = {  # the keys of phase number k
    "hold": lambda k: f"to = [0, {5 * k - 290}, 0]\nduration = {300 + 10 * k}\n{LAW}",
    "glideslope": lambda k: f"to = [0, {5 * k - 290}, 0]\nduration = {300 + 10 * k}\n{LAW}",
    "transfer": lambda k: f"to = [0, {5 * k - 290}, 0]\nduration = {300 + 10 * k}",
    "reconfigure": lambda _: 'to_roe = [0, 0, 0, 300, 0, 400]\nduration = "1 day"',
}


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


def like_phases(kind: str, count: int) -> tuple[float, float]:
    """The processor time (s) to run so many phases of a kind: with an empty cache, and again."""
    tables = (
        f'[[phases]]\nname = "p{k}"\nkind = "{kind}"\n{PHASES[kind](k)}\n' for k in range(count)
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "like.toml").write_text(SCENARIO + "".join(tables))
        command = ["run", "like.toml", "-n", "8", "--quiet", "--force"]
        return timed(command, folder)[1], timed(command, folder)[1]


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

    print(
        f"\n{'CPU s':14} {'one':>6} {'thirty':>6} {'ratio':>6}   again {'thirty':>6} {'ratio':>6}"
    )
    for kind in PHASES:
        pairs = zip(like_phases(kind, 1), like_phases(kind, 30), strict=True)
        figures = "  ".join(f"{one:6.1f} {many:6.1f} {many / one:6.2f}" for one, many in pairs)
        print(f"{kind:14} {figures}", flush=True)
    return int(slow)


if __name__ == "__main__":
    sys.exit(main())
