"""What `mcdisp.simulator` costs in a caller's `jax.jit`, against `mcdisp.run`, on benchmark.toml.

    python benchmarks/simulator.py [--runs 960]

The stepped row replaces the scenario's control law by the caller's, which is called at every step.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
from jax import Array

import mcdisp

SOFTWARE = {"inputs": ["estimate", "reference"], "outputs": ["acceleration"]}


def stepped(scenario: mcdisp.Scenario) -> Callable[[Array, Array], Array]:
    """Of a damping and the runs' numbers: the mean delta-v under a PD law around `sim.step`."""
    sim = mcdisp.simulator(scenario.set({"control": None, "software": SOFTWARE}))
    rate = scenario.settings.control.natural_frequency

    def one(damping: Array, run: Array) -> Array:
        def period(carried: tuple, _: None) -> tuple:
            error = carried[1][6:] - carried[1][:6]
            return sim.step(carried[0], rate**2 * error[:3] + 2 * damping * rate * error[3:]), None

        (state, _), _ = jax.lax.scan(period, sim.init(run), length=sim.calls)
        return sim.metrics(state)["delta_v"]

    return lambda damping, runs: jax.vmap(one, (None, 0))(damping, runs).mean()


def main() -> None:
    """Print a line for each row: the least processor time of three turns."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=960)
    count = parser.parse_args().runs
    jax.config.update("jax_enable_x64", True)
    scenario = mcdisp.load(Path(__file__).with_name("benchmark.toml"))
    sim = mcdisp.simulator(scenario)

    def rolled_out(damping: Array, runs: Array) -> Array:
        return sim.rollout({"control.damping": damping}, runs)["delta_v"].mean()

    arguments = (sim.parameters["control.damping"], jnp.arange(count))
    rows = {
        "mcdisp.run": lambda *_: mcdisp.run(scenario, runs=count, keep=0).delta_v.mean(),
        "rollout": jax.jit(rolled_out),
        "its gradient": jax.jit(jax.grad(rolled_out)),
        "step": jax.jit(stepped(scenario)),
    }
    values = {name: float(row(*arguments)) for name, row in rows.items()}
    best = dict.fromkeys(rows, float("inf"))
    for name in 3 * list(rows):
        start = time.process_time()
        float(rows[name](*arguments))
        best[name] = min(best[name], time.process_time() - start)
    print(f"{'':16}{'value':>10}{'/ mcdisp.run':>14}")
    for name, seconds in best.items():
        print(f"{name:16}{values[name]:10.4f}{seconds / best['mcdisp.run']:14.2f}")


if __name__ == "__main__":
    main()
