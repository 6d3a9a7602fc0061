"""Train a docking policy through `mcdisp.simulator`, and verify it under errors it has not met.

    python examples/learned_docking/train.py [--output learned-docking] [--iterations 3000]

The folder gets the weights, the starts, both scenarios and their results.
"""

import argparse
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from policy import DEADLINE, LAG, SHAPES
from scores import speed_limit

import mcdisp

Weights = dict[str, Array]

BATCH = 32  # runs for one gradient
TRAINING_STARTS, FRESH_STARTS = 8192, 2000
AIM = 0.25  # m: it is trained to come twice as near as it must


def draw_starts(rng: np.random.Generator, count: int) -> np.ndarray:
    """(count, 6): 100 to 150 m away, at up to 0.8 of the speed limit.

    As in the task, azimuth and elevation are uniform, which favours the orbit's normal.
    """
    azimuth, elevation = np.pi * rng.uniform([[[0]], [[-0.5]]], [[[2]], [[0.5]]], (2, 2, count))
    across = np.cos(elevation)
    place, heading = np.stack(
        [across * np.cos(azimuth), across * np.sin(azimuth), np.sin(elevation)], axis=-1
    )
    distance = rng.uniform(100, 150, (count, 1))
    speed = rng.uniform(0, 0.8, (count, 1)) * speed_limit(distance)
    return np.hstack([distance * place, speed * heading])


def first_weights(rng: np.random.Generator) -> Weights:
    """Random hidden layers, and zeros for the rest."""
    weights = {name: jnp.zeros(shape) for name, shape in SHAPES.items()}
    hidden = {k: rng.normal(0, SHAPES[k][1] ** -0.5, SHAPES[k]) for k in ("w1", "w2")}
    return weights | jax.tree.map(jnp.asarray, hidden)


def train(
    task: mcdisp.Scenario, weights: Weights, iterations: int, rng: np.random.Generator
) -> Weights:
    """Adam through whole flights, in longer steps than the task's, to a harder goal."""
    sim = mcdisp.simulator(
        task.set(
            {
                "time": {"step": LAG, "record_every": DEADLINE},
                "phases.dock.duration": DEADLINE,
                "phases.dock.until": [{"signal": "range", "max": AIM}],
                "dispersions.chaser.state": {"kind": "table", "values": "training-starts.npz"},
                "requirements": None,
            }
        )
    )

    def loss(weights: Weights, runs: Array) -> Array:
        out = sim.rollout({f"control.{name}": w for name, w in weights.items()}, runs)
        too_far = jnp.log(jnp.maximum(out["min_range"] / AIM, 1.0))
        too_fast = jnp.maximum(out["speed_ratio"] - 0.9, 0.0)
        return jnp.mean(out["summed_delta_v"] + 0.4 * too_far + 3.0 * too_fast)

    rate = optax.cosine_decay_schedule(0.01, iterations)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate))

    @jax.jit
    def update(weights: Weights, state: optax.OptState, runs: Array) -> tuple:
        value, gradient = jax.value_and_grad(loss)(weights, runs)
        changes, state = optimiser.update(gradient, state)
        return optax.apply_updates(weights, changes), state, value

    state, losses = optimiser.init(weights), []
    for done in range(1, iterations + 1):
        weights, state, value = update(weights, state, rng.integers(TRAINING_STARTS, size=BATCH))
        losses.append(float(value))
        if done % 500 == 0:
            print(f"iteration {done}: loss {np.mean(losses[-500:]):.3f}", flush=True)
    return weights


def judge(file: Path) -> None:
    """Fly a campaign, and print its figures and its verdicts."""
    result = mcdisp.run(file)
    mcdisp.save(result, file.with_suffix(".nc"), force=True)
    docked, too_fast = int((result.miss_distance <= 0.5).sum()), int((result.speed_ratio > 1).sum())
    delta_v, seconds = float(result.summed_delta_v.mean()), float(result.end_time.mean())
    print(f"{file.name}: of {result.sizes['run']} runs, {docked} dock and {too_fast} are too fast")
    print(f"  mean delta-v {delta_v:.3f} m/s, mean time {seconds:.0f} s")
    for each in mcdisp.verify(result)["requirements"]:
        share = f"at least {each['lower_bound']:.2%} pass, of {each['probability']:.0%} required"
        print(f"  {each['name']}: {each['verdict']}; {share}")


def main() -> None:
    """Train, and then judge on the task and under the lidar."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("learned-docking"))
    parser.add_argument("--iterations", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0, help="of the first weights and all starts")
    options = parser.parse_args()
    if options.iterations < 1 or options.seed < 0:
        parser.error("--iterations must be at least 1, and --seed at least 0")
    jax.config.update("jax_enable_x64", True)

    began, folder, rng = time.process_time(), options.output, np.random.default_rng(options.seed)
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / "task.toml", folder / "lidar.toml"]
    for file in files:
        file.write_bytes(Path(__file__).with_name(file.name).read_bytes())
    np.savez(folder / "training-starts.npz", values=draw_starts(rng, TRAINING_STARTS))
    np.savez(folder / "starts.npz", values=draw_starts(rng, FRESH_STARTS))
    weights = first_weights(rng)
    np.savez(folder / "policy.npz", **weights)
    weights = train(mcdisp.load(files[0]), weights, options.iterations, rng)
    np.savez(folder / "policy.npz", **weights)
    print(f"trained in {time.process_time() - began:.0f} processor seconds", flush=True)
    for file in files:
        judge(file)


if __name__ == "__main__":
    main()
