"""The kernel compiler's passes that move or pair work, against `jax.vmap`."""

import jax.numpy as jnp
import numpy as np
import pytest
from compile.test_kernel import WIDTH, check, on_tile
from jax import lax

from mcdisp.compile.kernel import call, deferring, native, pairing
from mcdisp.kernels.numerics.noise import Noise

pytestmark = pytest.mark.usefixtures("x64")

RANDOM = np.random.default_rng(0)


@pytest.fixture
def calls(monkeypatch):
    """A list that grows whenever a function of a module is called."""

    def watch(module, name):
        seen, function = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a: (seen.append(a), function(*a))[1])
        return seen

    return watch


def costly(x):
    return jnp.arctan2(x, 1.0 + x * x)


# Each gives a log its next value, from the step's number, a state, a threshold and the old log.
LOGS = {
    "shared choice": lambda k, x, _, old: jnp.where(k % 4 == 1, costly(x), old),
    "own choice": lambda k, x, least, old: jnp.where(x > least, old, costly(x + k)),
    "own branch": lambda k, x, least, old: lax.cond(x > least, lambda: costly(x * k), lambda: old),
    "choices in branches": lambda k, x, least, old: lax.cond(
        k < 8, lambda: jnp.where(x > least, costly(x), old), lambda: old
    ),
    "made in an earlier branch": lambda k, x, least, old: jnp.where(
        k % 3 == 0, lax.cond(x > least, lambda: costly(x), lambda: 2 * costly(x * k)), old
    ),
    "a whole quotient": lambda k, x, least, old: jnp.where(
        x > least, costly(x + 7 // (k + x.astype(int))), old
    ),
}


def logged(step, is_read=False):
    def flight(x, least):
        def advance(k, state):
            x = 0.9 * state[0] + 0.3 * (k % 3) + (0.1 * state[1] if is_read else 0.0)
            return x, step(k, x, least, state[1])

        def block(state, first):
            state = lax.fori_loop(0, 5, lambda k, state: advance(first + k, state), state)
            return state, state[1]

        return lax.scan(block, (x, -x), jnp.array([0, 5, 10]))

    return flight


def thresholds():
    """Some runs never set their log, and some always do."""
    return [RANDOM.random(WIDTH), np.linspace(-1, 4, WIDTH)]


@pytest.mark.parametrize("name", LOGS)
def test_a_log_is_worked_out_after_its_loop(name, calls):
    deferred = calls(deferring, "_carried")
    check(logged(LOGS[name]), thresholds())
    assert deferred


def test_a_log_that_its_loop_reads_is_not(calls):
    deferred = calls(deferring, "_carried")
    check(logged(LOGS["own choice"], is_read=True), thresholds())
    assert not deferred


def test_paired_noise_is_the_same_to_the_bit(calls, monkeypatch):
    def walk(keys):
        def step(total, counter):
            one, other = (Noise(key, jnp.ones(()), counter) for key in keys)
            drawn = jnp.append(one.normal(6), other.normal(3))
            return total + drawn, drawn

        return lax.scan(step, jnp.zeros(9), jnp.arange(4, dtype=np.uint32))

    keys = RANDOM.integers(2**32, size=(WIDTH, 2, 2), dtype=np.uint32)
    paired = calls(pairing, "_rewritten")
    monkeypatch.setattr(native, "has_widest_registers", lambda: True)
    found = on_tile(walk, [keys])
    assert paired
    monkeypatch.setattr(call, "pair_up", lambda *_: None)
    for ours, plain in zip(found, on_tile(walk, [keys]), strict=True):
        np.testing.assert_array_equal(ours, plain)
