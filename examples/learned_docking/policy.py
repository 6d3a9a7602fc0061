"""A plug-in: the control law `network`, whose parameters are a neural network's weights."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.extend import control_law, safe

WIDTH = 24
SHAPES = {
    "w1": (WIDTH, 10),
    "b1": (WIDTH,),
    "w2": (WIDTH, WIDTH),
    "b2": (WIDTH,),
    "w3": (6, WIDTH),
    "b3": (6,),
}
MOST = 1 / 12  # m/s^2 on each axis: 1 N on 12 kg
LAG = 10.0  # s, the least time constant of its velocity; a step of training may be as long
DEADLINE = 1800.0  # s, by which it is trained to dock, so that a late run has time to spare


@control_law("network", {name: ("", shape) for name, shape in SHAPES.items()})
def network(estimate: Array, reference: Array, time: Array, **weights: Array) -> Array:
    """Tracks a velocity towards the goal. The network changes it, and the gain on each axis.

    With a last layer of zeros it already docks, wastefully, so the first gradients are of use.
    """
    position, velocity = jnp.split(estimate - reference, 2)
    bearing = position / (safe.norm(position) + 2.0)  # it shrinks in the last metres
    clock = 2 * jnp.minimum(time / DEADLINE, 1.0) - 1
    layer = jnp.hstack([position / 100.0, velocity / 0.3, bearing, clock])
    for k in "12":
        layer = jnp.tanh(weights[f"w{k}"] @ layer + weights[f"b{k}"])
    change, gain = jnp.split(weights["w3"] @ layer + weights["b3"], 2)
    wanted = 0.1 * change - 0.15 * bearing  # m/s
    return jnp.clip(jax.nn.sigmoid(gain - 1) * (wanted - velocity) / LAG, -MOST, MOST)
