"""Applying a function of one run to a tile, and holding that to `jax.vmap`."""

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.compile import xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes

WIDTH = 19  # no multiple of any processor's lanes
SMALL, LARGE = 3, 13  # sides of matrices that are written out, and that are worked on in loops


def on_tile(function, own, shared=(), backend="kernel"):
    """`own` has the runs first, as do the results."""

    def tile(own, shared):
        lanes = [Lanes(jnp.moveaxis(array, 0, -1)) for array in own]
        found, _ = Backend(backend).apply(function, (*lanes, *shared), len(own[0]))
        return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), found)

    return xla.jit_once(tile)(own, shared)


def check(function, own, shared=(), backend="kernel", rtol=1e-9, atol=1e-11, constants=()):
    """The last arguments are `constants` to the back end, but not to `vmap`."""
    axes = [0] * len(own) + [None] * (len(shared) + len(constants))
    expected = xla.jit_once(jax.vmap(function, axes))(*own, *shared, *constants)
    found = on_tile(lambda *given: function(*given, *constants), own, shared, backend)
    pairs = zip(jax.tree.leaves_with_path(expected), jax.tree.leaves(found), strict=True)
    for (path, theirs), ours in pairs:
        assert ours.dtype == theirs.dtype, path
        if jnp.issubdtype(ours.dtype, jnp.floating):
            np.testing.assert_allclose(ours, theirs, rtol, atol, err_msg=str(path))
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=str(path))
    return found, expected
