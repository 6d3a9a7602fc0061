"""Check a GPU's answers against the CPU's, and measure its speed, on both back ends.

    python benchmarks/gpu.py [--runs 100000] [SCENARIO...]

Each row is a fresh process. Time is the wall time of `mcdisp.run`, statistics included and
compiling left out. A row is right if plain JAX on the CPU repeats single steps of its first runs,
to rounding. It exits with status 1 if one is wrong or fails. Without a GPU it has only the CPU's
rows.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

CPU_RUNS = 2000  # enough to fill its cores


def has_gpu() -> bool:
    import jax

    return jax.default_backend() != "cpu"


def measure(source: str, on_cpu: bool, backend: str, runs: int) -> tuple:
    """The device, the ns of a run-step, and the first disagreement with plain JAX, if any."""
    import jax

    if on_cpu:
        jax.config.update("jax_platforms", "cpu")
    import mcdisp
    from mcdisp.engine.agreement import disagreements
    from mcdisp.engine.campaign import Campaign

    scenario = mcdisp.load(source).set({"runs": runs})
    campaign = Campaign(scenario, backend=backend)
    wrong = next(disagreements(campaign.record_steps()), None)
    for _ in range(2):  # the first compiles
        start = time.perf_counter()
        result = mcdisp.run(scenario, backend=backend)
    each = (time.perf_counter() - start) / runs / campaign.layout.steps * 1e9
    return result.attrs["device"], each, wrong


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    benchmark = str(Path(__file__).with_name("benchmark.toml"))
    parser.add_argument("scenarios", nargs="*", default=[benchmark, "docking"])
    parser.add_argument("--runs", type=int, default=100_000, help="on the GPU")
    options = parser.parse_args()
    rows = [(True, backend, min(options.runs, CPU_RUNS)) for backend in ("xla", "kernel")]
    if apart(has_gpu):
        rows += [(False, backend, options.runs) for backend in ("xla", "kernel")]
    else:
        print("JAX finds no GPU: pip install '.[cuda]'")
    all_right = True
    for source in options.scenarios:
        print(Path(source).stem)
        for row in rows:
            try:
                device, each, wrong = apart(measure, source, *row)
            except Exception as error:  # a driver can fail in any way, and other rows still count
                print(f"  {row[1]:7} failed: {error}")
                all_right = False
                continue
            all_right &= wrong is None
            verdict = "right" if wrong is None else f"WRONG {wrong}"
            print(f"  {row[1]:7}{device:26}{each:10.2f} ns per run-step  {verdict}", flush=True)
    return int(not all_right)


if __name__ == "__main__":
    sys.exit(main())
