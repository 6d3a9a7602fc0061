"""One loop with several results. It rests on how XLA compiles a reduction, so it is probed."""

import collections
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compiler import jit


def elementwise_kernel(
    body: Callable[..., Sequence[Array]],
    operands: Sequence[Array],
    dtypes: Sequence[Any],
    shape: tuple[int, ...],
) -> list[Array]:
    """Map a function of scalars, whose results have `dtypes`, over operands in one loop.

    A variadic reduction is the only operation that XLA's CPU back end compiles to one loop with
    several results. So `body` is the reducer of two copies of the operands, and ignores the running
    value: the second call gives the results, and LLVM drops the first. That holds only if the
    reduction is a plain left fold, which `can_fuse` checks. A reduction has one result for each
    operand, of its type, so spare ones are added on either side.
    """
    given, wanted = [operand.dtype for operand in operands], list(map(np.dtype, dtypes))
    if {np.dtype(np.float32), np.dtype(np.float64)} <= {*given, *wanted}:
        # XLA refuses floats of two widths in one reduction, so the narrow ones travel as bits.
        def on_bits(*scalars: Array) -> list[Array]:
            results = map(jnp.asarray, body(*map(_as_type, scalars, given)))
            return [_as_type(result, _carrier(result.dtype)) for result in results]

        carried = [_as_type(operand, _carrier(operand.dtype)) for operand in operands]
        bits = elementwise_kernel(on_bits, carried, list(map(_carrier, wanted)), shape)
        return list(map(_as_type, bits, wanted))
    slots, places = list(operands), []
    free = collections.defaultdict[Any, list[int]](list)
    for place, operand in reversed(list(enumerate(operands))):
        free[operand.dtype].append(place)
    for dtype in map(np.dtype, dtypes):
        if not free[dtype]:
            free[dtype].append(len(slots))
            slots.append(jnp.zeros((), dtype))
        places.append(free[dtype].pop())
    zeros = [np.zeros((), slot.dtype) for slot in slots]

    def reducer(_: Any, scalars: list[Array]) -> list[Array]:
        results = dict(zip(places, body(*scalars[: len(operands)]), strict=True))
        return [jnp.asarray(results.get(place, zero)) for place, zero in enumerate(zeros)]

    copies = [jnp.broadcast_to(slot, (2, *shape)) for slot in slots]
    # StableHLO takes exponential time over a reduction with unused results; the barrier uses all.
    results = jax.lax.optimization_barrier(jax.lax.reduce(copies, zeros, reducer, (0,)))
    return [results[place] for place in places]


def _carrier(dtype: Any) -> Any:
    return np.dtype(np.uint32) if dtype == np.float32 else dtype


def _as_type(value: Array, dtype: Any) -> Array:
    """The same bits, if one of the two types is float32."""
    differs = value.dtype != dtype and np.float32 in (value.dtype, dtype)
    return jax.lax.bitcast_convert_type(value, dtype) if differs else value


@functools.cache
def can_fuse() -> bool:
    """Whether `elementwise_kernel` is right on this back end. MCDISP_FUSE=0 forbids its use."""
    if jax.default_backend() != "cpu" or os.environ.get("MCDISP_FUSE") == "0":
        return False

    def probe(x: Array, y: Array) -> list[Array]:
        return elementwise_kernel(lambda a, b: (a + b, a * b), (x, y), (x.dtype,) * 2, x.shape)

    x, y = np.arange(40, dtype=np.float32), np.float32(3)
    try:
        return np.array_equal(jit(probe).lower(x, y).compile()(x, y), [x + y, x * y])
    except Exception:  # any refusal means no
        return False
