"""Laws whose parameters are arrays, and a small scenario to fly them in."""

import itertools

import jax.numpy as jnp
import numpy as np

import mcdisp

TEXT = """
runs = 8
time = { step = "5 s" }
environment = { truth = "hcw" }
target = { orbit = { a = "7000 km", i = "51.6 deg" } }
chaser = { position = [3, -110, -2] }
phases = [{ name = "stay", kind = "hold", to = [0, -100, 0], duration = "200 s" }]

[control]  # the law
kind = "matrix"
"""
RATE, DAMPING = 0.02, 0.9
PD = {"kind": "pd", "natural_frequency": RATE, "damping": DAMPING}
GAIN = np.kron([RATE**2, 2 * DAMPING * RATE], np.eye(3))  # the same law


def register_matrix():
    mcdisp.control_law("matrix", {"gain": ("", (3, 6))})(lambda e, r, t, gain: gain @ (r - e))


def register_shape(shape, unit=""):
    """A law, "any", with one parameter `w` of this shape."""
    mcdisp.control_law("any", {"w": (unit, shape)})(lambda e, r, t, w: w.sum() * (r - e)[:3])


def register_network(*widths):
    """A law, "network", with these hidden layers. Returns a table for it, with seeded weights."""
    random, table = np.random.default_rng(1), {}
    for k, (before, after) in enumerate(itertools.pairwise((9, *widths, 6))):
        table[f"w{k}"] = random.normal(size=(after, before)) / before**0.5
        table[f"b{k}"] = random.normal(size=after) / 10

    @mcdisp.control_law("network", {name: ("", each.shape) for name, each in table.items()})
    def network(estimate, reference, time, **weights):
        error = reference - estimate
        x = jnp.concatenate([error[:3] / 10, error[3:] * 10, estimate[:3] / 100])
        for k in range(len(widths) + 1):
            x = jnp.tanh(weights[f"w{k}"] @ x + weights[f"b{k}"])
        return RATE**2 * (1 + x[:3]) * error[:3] + 2 * RATE * (1 + x[3:] / 2) * error[3:]

    return {"kind": "network"} | table


def scenario(changes=None, line="", folder=None):
    """With `line` in its `[control]`; without one, with the gain of `PD`."""
    given = {} if line else {"control.gain": GAIN}
    return mcdisp.Scenario(f"{TEXT}{line}\n", "s.toml", folder, given | (changes or {}))
