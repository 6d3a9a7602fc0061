"""Calls that trace alike are one loop, and only those."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mcdisp.compile.rerolling import rerolled


def results(groups):
    """Each call's, in order."""
    found = {}
    for calls, tree, stacked in groups:
        for row, call in enumerate(calls):
            pairs = zip(jax.tree.leaves(tree), stacked, strict=True)
            found[call] = [leaf[row] if is_own else leaf for leaf, is_own in pairs]
    return [found[call] for call in sorted(found)]


def repeated(x, factor):
    return jax.lax.fori_loop(0, 3, lambda _, y: factor * y, x)


CASES = {
    "other numbers": (lambda k, x: (jnp.sin(x) * k, x, 1.0 * k, 7.0), [(0, 1, 2, 3)]),
    "other operations": (lambda k, x: (jnp.cos, jnp.sin)[k % 2](x), [(0, 2), (1, 3)]),
    "other operands": (lambda k, x: x - 2 * x if k else 2 * x - x, [(0,), (1, 2, 3)]),
    "other parameters": (lambda k, x: x ** (2 + k // 2), [(0, 1), (2, 3)]),
    "a literal in a loop": (lambda k, x: repeated(x, 2.0 + k // 3), [(0, 1, 2), (3,)]),
    "a table in a call": (
        lambda k, x: jax.jit(lambda y: y * np.full(3, k // 2))(x),
        [(0, 1), (2, 3)],
    ),
    "large rows": (lambda _, x: jnp.tile(x, 2000), [(0,), (1,), (2,), (3,)]),
}


@pytest.mark.parametrize("name", CASES)
def test_each_call_has_its_own_results(name, x64):
    (function, wanted), rows = CASES[name], np.random.default_rng(0).normal(size=(4, 3))
    groups = rerolled(function, list(rows), lambda _: 2)
    assert [group.calls for group in groups] == wanted
    for k, found in enumerate(results(groups)):
        for one, other in zip(found, jax.tree.leaves(function(k, rows[k])), strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-15)


@pytest.mark.parametrize("fewest", [2, 100])
def test_what_the_calls_share_is_computed_once(fewest):
    def traced(common, rows):
        groups = rerolled(lambda _, x: (y := jnp.tanh(common), x * y), rows, lambda _: fewest)
        assert not any(group.stacked[0] for group in groups)
        return results(groups)

    assert str(jax.make_jaxpr(traced)(1.0, [1.0, 2.0, 3.0])).count("tanh") == 1
