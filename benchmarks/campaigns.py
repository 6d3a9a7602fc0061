"""What campaigns and dispersions cost.

    python benchmarks/campaigns.py [campaigns] [dispersions] [--against PYTHON] [--only NAME...]

With no argument it measures both. Times are CPU time on one thread.
`--against` names the Python of another installation, whose campaigns take turns with these.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import mcdisp
from mcdisp.engine.campaign import Campaign

BENCHMARK = Path(__file__).with_name("benchmark.toml")
DISPERSED = {
    "nothing": {},
    "the chaser's state": {"chaser.position": {"kind": "normal", "sigma": 10}},
    "the atmosphere": {"environment.atmosphere.density": {"kind": "lognormal", "sigma": 0.3}},
    "the target's orbit": {"target.orbit.a": {"kind": "normal", "sigma": "100 m"}},
}


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def profile(source: str, changes: dict) -> tuple[int, float, float]:
    """The steps, the ns of a run-step, and the seconds of planning and compiling."""
    scenario = mcdisp.load(source).set(changes)
    start = time.process_time()
    campaign = Campaign(scenario)
    runs, steps = np.arange(campaign.tile), campaign.layout.steps
    campaign.fly(runs)
    ready = time.process_time() - start
    tile = min(seconds(lambda: campaign.fly(runs)) for _ in range(3))
    return steps, tile / len(runs) / steps * 1e9, ready - tile


def in_new_process(python: str, source: str, changes: dict) -> tuple[int, float, float] | None:
    """`profile`, with nothing compiled yet. None if that installation lacks the campaign."""
    command = [python, __file__, "--profile", json.dumps([source, changes])]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def table(cases: dict[str, tuple[str, dict]], other: str | None) -> None:
    print(
        f"{'':30}{'steps':>8}{'ns':>8}{'cold s':>8}"
        + f"{'other: ns':>11}{'cold s':>8}" * bool(other)
    )
    totals = np.zeros(2)
    for name, case in cases.items():
        steps, each, cold = in_new_process(sys.executable, *case)
        row = f"{name:30}{steps:8,}{each:8,.0f}{cold:8.1f}"
        if other and (theirs := in_new_process(other, *case)):
            totals += cold, theirs[2]
            row += f"{theirs[1]:11,.0f}{theirs[2]:8.1f}   {theirs[1] / each:.2f} times as fast"
        print(row, flush=True)
    if other:
        print("planning and compiling: {:.0f} s against {:.0f} s".format(*totals))


def campaigns(options: argparse.Namespace) -> None:
    # External software flies in another process, whose CPU time this one does not see.
    built_in = [name for name in mcdisp.list() if mcdisp.load(name).settings.software is None]
    table({name: (name, {}) for name in options.only or built_in}, options.against)


def dispersions(options: argparse.Namespace) -> None:
    changes = {f"dispersing {name}": {"dispersions": each} for name, each in DISPERSED.items()}
    table({name: (str(BENCHMARK), each) for name, each in changes.items()}, options.against)


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    parts = {part.__name__: part for part in (campaigns, dispersions)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--against", metavar="PYTHON")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="of the campaigns")
    parser.add_argument("--profile", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.profile:
        is_known = options.profile[0] in (*mcdisp.list(), str(BENCHMARK))
        print(json.dumps(profile(*options.profile) if is_known else None))
    else:
        for chosen in options.parts:
            parts[chosen](options)
