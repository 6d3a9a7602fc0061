"""What JAX's library costs in a user's law: CPU time of benchmark.toml, on one thread.

    python benchmarks/cliffs.py [--runs 1500] [LAW ...]

Each law is PD with a gain that one call scales at every step. Exits with status 1 if one leaves
the kernel, if `interp` costs over 1.2 times the same schedule by hand, or if 60 products of
12 x 12 matrices take the kernel longer to compile than XLA.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special
from timing import best_seconds

import mcdisp
from mcdisp.extend import control_law

STEPS, MOST_RATIO = 3000, 1.2
RANGES, FACTORS = np.linspace(0, 3000, 20), np.linspace(1, 2, 20)
MODEL = np.random.default_rng(0).normal(size=(12, 12)) / 5


def by_hand(x: Array) -> Array:
    """The same as `interp`."""
    distance, xs, ys = jnp.linalg.norm(x[:3]), jnp.asarray(RANGES), jnp.asarray(FACTORS)
    k = jnp.clip(jnp.sum(distance >= xs) - 1, 0, 18)
    return ys[k] + (ys[k + 1] - ys[k]) * (distance - xs[k]) / (xs[k + 1] - xs[k])


def products(x: Array) -> Array:
    """Iterations of a Lyapunov equation, which JAX unrolls."""
    model, cost = MODEL + 1e-4 * jnp.tile(x, 2)[:, None], jnp.eye(12)
    for _ in range(30):
        cost = model.T @ cost @ model + jnp.eye(12)
    return nudged(cost)


def definite(x: Array) -> Array:
    """A positive definite matrix."""
    return 1e-4 * jnp.outer(x, x) + np.diag(1.0 + np.arange(len(x)))


def nudged(result: Array) -> Array:
    """A factor near one, which needs all of a result."""
    return 1 + 1e-9 * result.sum()


GAINS: dict[str, Callable[[Array], Array | float]] = {
    "plain": lambda x: 1.0,
    "by-hand": by_hand,
    "interp": lambda x: jnp.interp(jnp.linalg.norm(x[:3]), RANGES, FACTORS),
    "median-of-6": lambda x: nudged(jnp.median(x)),
    "cholesky-6x6": lambda x: nudged(jnp.linalg.cholesky(definite(x))),
    "solve-6x6": lambda x: nudged(jnp.linalg.solve(definite(x), x)),
    "qr-6x6": lambda x: nudged(jnp.linalg.qr(definite(x))[1]),
    "eigh-3x3": lambda x: nudged(jnp.linalg.eigh(definite(x[:3]))[1]),
    "pinv-3x6": lambda x: nudged(jnp.linalg.pinv(definite(x)[:3])),
    "normal-3": lambda x: nudged(jax.random.normal(jax.random.key((1e6 * x[0]).astype(int)), (3,))),
    "convolve": lambda x: nudged(jnp.convolve(x, FACTORS)),
    "special": lambda x: nudged(special.erfinv(x[3] / 99) + special.gammaln(x[4]) + jnp.i0(x[5])),
}


def with_gain(name: str, gain: Callable[[Array], Array | float]) -> mcdisp.Scenario:
    """The benchmark under such a law."""

    @control_law(name, {"rate": "1/s"})
    def law(estimate: Array, reference: Array, time: Array, rate: Array) -> Array:
        error, rate = reference - estimate, rate * gain(estimate)
        return rate**2 * error[:3] + 1.4 * rate * error[3:]

    base = mcdisp.load(Path(__file__).with_name("benchmark.toml"))
    return base.set({"control": {"kind": name, "rate": 0.02}})


def first_call_seconds(scenario: mcdisp.Scenario, backend: str) -> float:
    """Of a flight so short that nearly all is compiling."""
    scenario, start = scenario.set({"phases.approach.duration": 30}), time.process_time()
    mcdisp.run(scenario, runs=1, threads=1, backend=backend)
    return time.process_time() - start


def main() -> int:
    """Print a line for each law."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1500)
    parser.add_argument("laws", nargs="*", default=[*GAINS, "products"])
    options = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    names = [name for name in GAINS if name in ("plain", "by-hand", "interp", *options.laws)]
    scenarios = {name: with_gain(name, GAINS[name]) for name in names}
    seconds = best_seconds(scenarios, options.runs)
    backends = {name: mcdisp.run(each, runs=1).attrs["backend"] for name, each in scenarios.items()}
    print(f"{'':14}{'back end':>10}{'first call, s':>15}{'ns':>8}{'/ plain':>10}")
    for name, (first, best) in seconds.items():
        each, ratio = best / options.runs / STEPS * 1e9, best / seconds["plain"][1]
        print(f"{name:14}{backends[name]:>10}{first:15.1f}{each:8.0f}{ratio:10.2f}")
    ratio = seconds["interp"][1] / seconds["by-hand"][1]
    print(f"interp / by-hand: {ratio:.2f}")
    fails = ratio > MOST_RATIO or set(backends.values()) != {"kernel"}
    if "products" in options.laws:
        scenario = with_gain("products", products)
        kernel, xla = (first_call_seconds(scenario, backend) for backend in ("kernel", "xla"))
        print(f"products, the first call with the kernel / with XLA: {kernel / xla:.2f}")
        fails |= kernel > xla
    return int(fails)


if __name__ == "__main__":
    sys.exit(main())
