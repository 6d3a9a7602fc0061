"""The closed loop of one run, differentiated about the nominal run.

What is fixed before the flight (dispersions, the first estimate's error, biases) is carried as
derivatives, which are a square root of its covariance: a target that is uncertain by kilometres
then costs no digits of a relative state known to millimetres. The noise of the steps is carried
as the covariance of every floating-point number in the loop's state.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.rollout import Blocks, rollout
from mcdisp.kernels.closed_loop import ClosedLoop, Edit, Loop, LoopState
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.records import Snapshot

# Where each quantity is in the vector whose covariance is reported.
STATE, NAV_ERROR, IMPULSE, COMMAND = slice(0, 6), slice(6, 12), slice(12, 15), slice(15, 18)
DELTA_V = 18  # any of `Snapshot.series` follow it

Normals = dict[str, dict[int, Array]]  # standard normals, by source and channel


class _Tally:
    """How many numbers each channel of one stream has been asked for."""

    def __init__(self) -> None:
        self.sizes: dict[int, int] = {}


class _CountingNoise(Noise):
    tally: _Tally = static()

    def normal(self, *shape: int, channel: int = 0) -> Array:
        sizes = self.tally.sizes
        sizes[channel] = max(sizes.get(channel, 0), int(np.prod(shape)))
        return jnp.zeros(shape)


class _GivenNoise(Noise):
    numbers: Mapping[int, Array]

    def normal(self, *shape: int, channel: int = 0) -> Array:
        return self.numbers[channel][: int(np.prod(shape))].reshape(shape)


class _Unmonitored(Edit):
    @property
    def is_uniform(self) -> bool:
        return False  # each vehicle's noise is counted by itself

    def applied(self, loop: Loop, vehicle: Array | int) -> Loop:
        return loop.with_monitors()


def _silent() -> tuple[Array, Array, Array]:
    return jnp.zeros(2, jnp.uint32), jnp.zeros(()), jnp.uint32(0)


def _streams(normals: Normals) -> dict[str, Noise]:
    return {source: _GivenNoise(*_silent(), numbers) for source, numbers in normals.items()}


class Needs(NamedTuple):
    """What a loop draws and carries. The normals are all zero."""

    before: Normals  # drawn before the flight
    each_step: Normals
    states: int  # floating-point numbers carried from step to step

    @classmethod
    def of(cls, loop: ClosedLoop) -> "Needs":
        """Found by tracing the loop, without running it."""
        loop = loop.edited(_Unmonitored())
        before, each_step = ({name: _Tally() for name in loop.noise_sources} for _ in range(2))

        def first_step(loop: ClosedLoop) -> Array:
            first, later = (
                {name: _CountingNoise(*_silent(), tally) for name, tally in tallies.items()}
                for tallies in (before, each_step)
            )
            return _flatten(loop.step(loop.init(first), jnp.int32(0), later))[0]

        def zeros(tallies: dict[str, _Tally]) -> Tree:
            return {k: {c: np.zeros(n) for c, n in t.sizes.items()} for k, t in tallies.items()}

        states = jax.eval_shape(first_step, loop).size
        return cls(zeros(before), zeros(each_step), states)

    def sources(self) -> list[str]:
        """The noise sources that are drawn from at all."""
        return [name for name in self.before if self.before[name] or self.each_step[name]]


class Linearised(NamedTuple):
    """The reported vector (19,) at the end of every block. Those are on the first axis."""

    snapshots: Snapshot  # of the nominal run
    nominal: Array
    by_parameter: dict[str, Array]  # its derivatives, (stops, 19, *shape)
    noise_covariance: Array  # (stops, 19, 19)


def linearise(
    blueprint: Blueprint,
    values: dict[str, Array],
    before: Normals,
    each_step: Normals,
    blocks: Blocks,
) -> Linearised:
    """Differentiate a run with respect to these parameters and all its noise. It can be traced."""

    def fly(values: dict[str, Array], normals: Normals) -> tuple[Array, Tree]:
        loop = blueprint.assemble(values).edited(_Unmonitored())
        start = loop.init(_streams(normals))
        step = functools.partial(loop.step, streams=_streams(each_step))
        snapshots = rollout(step, start, blocks, loop.snapshot)[1]
        reported = jax.vmap(reported_vector)(snapshots)
        return reported, (snapshots, reported, loop, start)

    fixed, unravel = ravel_pytree((values, before))
    jacobian, (snapshots, nominal, loop, start) = jax.jacfwd(
        lambda change: fly(*unravel(fixed + change[:-1])), has_aux=True
    )(jnp.zeros(len(fixed) + 1))  # one more, since there may be none
    by_parameter = jax.vmap(jax.vmap(lambda row: unravel(row[:-1])[0]))(jacobian)
    by_noise = jacobian[..., sum(jnp.size(value) for value in values.values()) :]
    covariance = by_noise @ by_noise.swapaxes(1, 2)
    if jax.tree.leaves(each_step):
        covariance += _step_noise_covariance(loop, start, each_step, blocks)
    return Linearised(snapshots, nominal, by_parameter, covariance)


def _step_noise_covariance(
    loop: ClosedLoop, start: LoopState, normals: Normals, blocks: Blocks
) -> Array:
    quiet, unravel = ravel_pytree(normals)

    def step(carried: tuple[LoopState, Array], index: Array) -> tuple[LoopState, Array]:
        state, covariance = carried
        vector, rebuild = _flatten(state)
        count = len(vector)

        def advance(inputs: Array) -> tuple[Array, LoopState]:
            after = loop.step(rebuild(inputs[:count]), index, _streams(unravel(inputs[count:])))
            return _flatten(after)[0], after

        jacobian, state = jax.jacfwd(advance, has_aux=True)(jnp.concatenate([vector, quiet]))
        transition, by_noise = jacobian[:, :count], jacobian[:, count:]
        return state, transition @ covariance @ transition.T + by_noise @ by_noise.T

    def record(carried: tuple[LoopState, Array]) -> Array:
        vector, rebuild = _flatten(carried[0])
        jacobian = jax.jacfwd(lambda x: reported_vector(loop.snapshot(rebuild(x))))(vector)
        return jacobian @ carried[1] @ jacobian.T

    count = len(_flatten(start)[0])
    return rollout(step, (start, jnp.zeros((count, count))), blocks, record)[1]


def reported_vector(snapshot: Snapshot) -> Array:
    """The vector whose covariance is reported, of one run at one instant."""
    state, impulse = snapshot.state_rtn, snapshot.impulse_rtn
    impulse = jnp.zeros(3) if impulse is None else impulse
    error = snapshot.estimate_rtn - state
    series = jax.tree.leaves(snapshot.series)  # in the order of their names
    parts = [state, error, impulse, snapshot.command_rtn, snapshot.delta_v[None], *series]
    return jnp.concatenate(parts)


def _flatten(state: LoopState) -> tuple[Array, Callable[[Array], LoopState]]:
    """The state's floating-point numbers as one vector, and the way back. Logs affect nothing."""
    leaves, form = jax.tree.flatten(state.with_ledger(None))
    smooth = [jnp.issubdtype(jnp.result_type(leaf), jnp.floating) for leaf in leaves]
    vector, unravel = ravel_pytree([x for x, keep in zip(leaves, smooth, strict=True) if keep])

    def rebuild(vector: Array) -> LoopState:
        new = iter(unravel(vector))
        mixed = [next(new) if keep else x for x, keep in zip(leaves, smooth, strict=True)]
        return jax.tree.unflatten(form, mixed).with_ledger(state.ledger)

    return vector, rebuild
