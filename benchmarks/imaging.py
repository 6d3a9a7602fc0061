"""Wall time of the two camera campaigns, from the command's start to its written result.

    python benchmarks/imaging.py [--threads 2]

Each is flown twice: with an empty compilation cache, then with the cache that this left. Exits with
status 1 if a limit is passed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CAMPAIGNS = {"walker-approach": 1000, "walker-approach-images": 20}  # runs
MOST_SECONDS = 120


def wall_time(campaign: str, threads: int, folder: Path) -> float:
    """s, of `mcdisp run` in a fresh process whose cache and result are in `folder`."""
    options = ["-n", str(CAMPAIGNS[campaign]), "--threads", str(threads), "--quiet", "--force"]
    command = [sys.executable, "-m", "mcdisp", "run", campaign, "-o", str(folder / "result.nc")]
    start = time.perf_counter()
    subprocess.run(command + options, check=True, env=os.environ | {"XDG_CACHE_HOME": str(folder)})
    return time.perf_counter() - start


def main() -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", type=int, default=2)
    threads, slowest = parser.parse_args().threads, 0.0
    print(f"{'campaign':24} {'runs':>6} {'first, s':>9} {'again, s':>9}")
    for campaign, runs in CAMPAIGNS.items():
        with tempfile.TemporaryDirectory() as folder:
            first, again = (wall_time(campaign, threads, Path(folder)) for _ in range(2))
        print(f"{campaign:24} {runs:6,} {first:9.1f} {again:9.1f}", flush=True)
        slowest = max(slowest, first, again)
    verdict = "within" if slowest <= MOST_SECONDS else "ABOVE"
    print(f"\nslowest: {slowest:.1f} s ({verdict} {MOST_SECONDS})")
    return int(slowest > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
