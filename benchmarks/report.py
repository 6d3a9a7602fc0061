"""Time and size of the report of a million runs.

    python benchmarks/report.py [--runs 1000000] [--result RESULT.nc]

A smaller campaign is enlarged by drawing from its runs, which gives the report as much to read,
sort and draw as flying them would. The time is that of the whole command, in a fresh process. Exits
with status 1 if a limit is passed.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import mcdisp

MOST_SECONDS = 30
MOST_BYTES = 5e6


def enlarged(result: xr.Dataset, runs: int) -> xr.Dataset:
    """The result with this many runs. They are jittered, since ties would be quicker to sort."""
    rng = np.random.default_rng(0)
    large = result.isel(run=rng.integers(result.sizes["run"], size=runs))
    for values in large.data_vars.values():
        if "run" in values.dims and values.dtype.kind == "f":
            values.values *= 1 + 1e-12 * rng.normal(size=values.shape)
    return large.assign_coords(run=large["run"].copy(data=np.arange(runs)))


def main() -> int:
    """Print the two figures that have limits."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1_000_000)
    parser.add_argument("--result", type=Path, help="to enlarge; default, 500 runs of docking")
    options = parser.parse_args()
    result = xr.load_dataset(options.result) if options.result else mcdisp.run("docking", 500)
    with tempfile.TemporaryDirectory() as folder:
        source = mcdisp.save(enlarged(result, options.runs), Path(folder) / "large.nc")
        report, start = source.with_suffix(".html"), time.perf_counter()
        command = [sys.executable, "-m", "mcdisp", "report", source, "-o", report]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds, size = time.perf_counter() - start, report.stat().st_size
        print(
            f"{result.attrs['name']}: {options.runs:,} runs, {source.stat().st_size / 1e6:.0f} MB"
        )
    processor = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(f"time: {seconds:.1f} s (limit {MOST_SECONDS}); processor time {processor:.1f} s")
    print(f"size: {size / 1e6:.2f} MB (limit {MOST_BYTES / 1e6:g})")
    return int(seconds > MOST_SECONDS or size > MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())
