"""Check a GPU's answers against the CPU's, and measure its speed, on both back ends.

    python benchmarks/gpu.py [--runs 100000] [SCENARIO...]

Each row has a process of its own. They compile side by side, which takes minutes, and are then
timed in turn. Time is the wall time of `mcdisp.run`, statistics included; `first` is that of the
call which compiles. A row is right if plain JAX on the CPU repeats single steps of its first runs,
to rounding. It exits with status 1 if one is wrong or fails. Without a GPU it has only the CPU's
rows.
"""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

CPU_RUNS = 10_000  # enough to fill its cores


def has_gpu() -> bool:
    import jax

    return jax.default_backend() != "cpu"


def timed(source: str, backend: str, runs: int) -> tuple[str, float]:
    """The device, and the seconds of a campaign."""
    import mcdisp

    scenario = mcdisp.load(source).set({"runs": runs})
    start = time.perf_counter()
    result = mcdisp.run(scenario, backend=backend)
    return result.attrs["device"], time.perf_counter() - start


def prepare(source: str, backend: str, runs: int, on_cpu: bool) -> tuple:
    """The seconds of the first campaign, its steps, and any disagreement with plain JAX."""
    import jax

    if on_cpu:
        jax.config.update("jax_platforms", "cpu")
    import mcdisp
    from mcdisp.engine.agreement import disagreements
    from mcdisp.engine.campaign import Campaign

    _, first = timed(source, backend, runs)
    print(f"{Path(source).stem} has flown by {backend} on {jax.default_backend()}", file=sys.stderr)
    campaign = Campaign(mcdisp.load(source).set({"runs": runs}), backend=backend)
    return first, campaign.layout.steps, next(disagreements(campaign.record_steps()), None)


def new_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    benchmark = str(Path(__file__).with_name("benchmark.toml"))
    parser.add_argument("scenarios", nargs="*", default=[benchmark, "docking"])
    parser.add_argument("--runs", type=int, default=100_000, help="on the GPU")
    options = parser.parse_args()
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the rows share the GPU
    places = [(min(options.runs, CPU_RUNS), True)]
    with new_process() as process:
        if process.submit(has_gpu).result():
            places.append((options.runs, False))
        else:
            print("JAX finds no GPU: pip install '.[cuda]'")
    rows = {
        (source, backend, *place): new_process()
        for source in options.scenarios
        for place in places
        for backend in ("xla", "kernel")
    }
    with ThreadPoolExecutor(max((os.cpu_count() or 1) - 1, 1)) as threads:
        prepared = {
            row: threads.submit(lambda row: rows[row].submit(prepare, *row).result(), row)
            for row in rows
        }
    all_right = True
    for row, process in rows.items():
        source, backend, runs, _ = row
        label = f"{Path(source).stem:18}{backend:7}"
        try:
            with process:
                first, steps, wrong = prepared[row].result()
                device, seconds = process.submit(timed, source, backend, runs).result()
        except Exception as error:  # a driver can fail in any way, and other rows still count
            print(f"{label}failed: {error}", flush=True)
            all_right = False
            continue
        all_right &= wrong is None
        each, verdict = seconds / runs / steps * 1e9, "right" if wrong is None else f"WRONG {wrong}"
        print(f"{label}{device:24}{each:9.2f} ns per run-step, first {first:4.0f} s  {verdict}")
    return int(not all_right)


if __name__ == "__main__":
    sys.exit(main())
