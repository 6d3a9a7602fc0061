"""Whole commands, in processor time, over those of another version.

    python benchmarks/commands.py OTHER/bin/mcdisp [--rows NAME...] [--rounds N]

The limits are for commit ac3634c. The two take turns, each with a cache of its own, and a ratio is
the median over the rounds. Both read compiled bytecode, as an installed package does.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    """A command, and the most of the other version's time that it may take."""

    words: str
    limit: float
    campaign: str
    options: Callable[[int], tuple[str, ...]] = lambda _: ()  # of a number that is never repeated
    is_cold: bool = False


def gain(number: int) -> tuple[str, ...]:
    return "--set", f"control.damping={0.9 + 0.001 * number:g}"


def duration(number: int) -> tuple[str, ...]:
    """A glideslope's speed sets how long it takes."""
    return "--set", f"phases.approach.start_speed={0.15 + 0.003 * number:g}"


ROWS = {
    "cold": Row("run docking, cold", 0.9, "docking", is_cold=True),
    "gain": Row("after a changed gain", 0.45, "docking", gain),
    "duration": Row("after a changed duration", 0.45, "docking", duration),
    "report": Row("with --report, after a gain", 0.55, "docking", lambda k: (*gain(k), "--report")),
    "berthing": Row("run station-berthing, warm", 0.55, "station-berthing"),
}


class Version:
    """An installation's command, run in a folder of its own."""

    def __init__(self, command: list[str], folder: Path) -> None:
        self._command, self._folder, self._runs = command, folder, 0
        folder.mkdir()

    def seconds(self, row: Row, is_cold: bool) -> tuple[float, float]:
        """The processor time, user and system, and the wall time of one run."""
        self._runs += 1
        cache = self._folder / (f"cache-{self._runs}" if is_cold else "cache")
        bytecode = self._folder.parent / "bytecode"
        env = os.environ | {"XDG_CACHE_HOME": str(cache), "PYTHONPYCACHEPREFIX": str(bytecode)}
        env.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [*self._command, "run", row.campaign, "--force", *row.options(self._runs)]
        before, start = _spent(), time.perf_counter()
        done = subprocess.run(command, cwd=self._folder, env=env, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        return _spent() - before, time.perf_counter() - start


def _spent() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare(versions: list[Version], rows: list[Row], rounds: int) -> bool:
    """Print each row. Returns whether all are within their limits."""
    # A first run fills the caches. Of docking's rows the report's is last, and needs the most.
    for row in {row.campaign: row for row in rows}.values():
        for version in versions:
            version.seconds(row, is_cold=False)
    print(f"{'':30}{'wall s':>8}{'CPU s':>8}{'other':>8}{'ratio':>8}{'limit':>8}")
    within = []
    for row in rows:
        pairs = [[each.seconds(row, row.is_cold) for each in versions] for _ in range(rounds)]
        figures = ((wall, own, other, own / other) for (own, wall), (other, _) in pairs)
        *seconds, ratio = map(statistics.median, zip(*figures, strict=True))
        within.append(ratio <= row.limit)
        cells = "".join(f"{value:8.2f}" for value in (*seconds, ratio, row.limit))
        print(f"{row.words:30}{cells}{'' if within[-1] else '  too slow'}", flush=True)
    return all(within)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the other version's mcdisp command")
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if not options.other.is_file() or options.rounds < 1:
        parser.error("give the path of an mcdisp command, and at least one round")
    commands = {"own": [sys.executable, "-m", "mcdisp"], "other": [str(options.other.absolute())]}
    with tempfile.TemporaryDirectory() as folder:
        versions = [Version(command, Path(folder, name)) for name, command in commands.items()]
        chosen = [row for name, row in ROWS.items() if name in options.rows]
        sys.exit(not compare(versions, chosen, options.rounds))
