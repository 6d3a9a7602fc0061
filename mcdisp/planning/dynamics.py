"""Open-loop propagation of a list of burns, with the state transition matrices for planning."""

import functools
import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.linear.base import Flow, LinearModel
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.guidance.impulsive import Aims
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.linalg import value_and_jacobian
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.planning.target_track import Nodes, coast, frame_at

_STEP_ANGLE = 2 * math.pi / 400  # rad of the target's motion at perigee, in one step
_CHUNK = 256  # steps in one compiled call, so that no duration compiles anew
_LONG_CHUNK = 1024  # likewise, for a program that skips the padding
_MOST_IDLE_STEPS = 20_000  # of the target alone, beyond which a program of its own is repaid
_BLOCK = 64  # matrices


class Burns(NamedTuple):
    """A manoeuvre plan."""

    times: np.ndarray  # (burns,) s from t = 0, rising
    impulses_rtn: np.ndarray  # (burns, 3) m/s

    @property
    def sizes(self) -> np.ndarray:
        """(burns,) m/s."""
        return np.linalg.norm(self.impulses_rtn, axis=1)

    @property
    def total(self) -> float:
        """m/s."""
        return float(self.sizes.sum())

    def with_zeros_at(self, times: ArrayLike) -> "Burns":
        """The plan with a burn of zero at each of these times (s) at which it has none."""
        times = np.setdiff1d(times, self.times)
        places = np.searchsorted(self.times, times)
        return Burns(np.insert(self.times, places, times), np.insert(self[1], places, 0.0, axis=0))


NO_BURNS = Burns(np.zeros(0), np.zeros((0, 3)))


class Trajectory(NamedTuple):
    """A flown plan, on nodes that include its burns."""

    burns: Burns
    times: np.ndarray  # (nodes,) s
    states_rtn: np.ndarray  # (nodes, 6), before any burn at the node
    transitions: np.ndarray  # (nodes, 6, 6), from the node to the end
    end_rtn: np.ndarray  # (6,), after any burn at the end

    @property
    def burn_nodes(self) -> np.ndarray:
        """The node of each burn."""
        return np.searchsorted(self.times, self.burns.times)

    @property
    def influences(self) -> np.ndarray:
        """(burns, 6, 3): Phi(T, t_k) [0; I], the Jacobian of the end state by each burn."""
        return self.transitions[self.burn_nodes, :, 3:]

    def miss(self, goal_rtn: np.ndarray) -> float:
        """m, from its end to a goal (6,)."""
        return float(np.linalg.norm((self.end_rtn - goal_rtn)[:3]))

    def aims(self, gains: ArrayLike) -> Aims:
        """The guidance tables of its burns, given their gains (burns, 3, 6)."""
        nodes, impulses_rtn = self.burn_nodes, self.burns.impulses_rtn
        return Aims._make((self.states_rtn[nodes], impulses_rtn, self.transitions[nodes], gains))


def closest_points(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For paths (..., nodes, 3): how far along each chord it is nearest the origin, and where."""
    starts, chords = positions[..., :-1, :], np.diff(positions, axis=-2)
    squares = np.maximum(np.einsum("...i,...i", chords, chords), np.finfo(float).tiny)
    fractions = np.clip(-np.einsum("...i,...i", starts, chords), 0, squares) / squares
    return fractions, starts + fractions[..., None] * chords


def least_range(positions: np.ndarray) -> np.ndarray:
    """The least distance, m, from the origin to polylines (..., nodes, 3)."""
    return np.linalg.norm(closest_points(positions)[1], axis=-1).min(axis=-1)


class Dynamics:
    """Relative motion from `start` to `end` (s).

    `model` names a linear model; None is the nonlinear motion under the orbit's forces.
    """

    def __init__(
        self,
        orbit: ReferenceOrbit,
        model: str | None,
        start: float,
        end: float,
        known: Nodes | None = None,
    ) -> None:
        """`known` has what earlier phases found of the target's track, and is added to."""
        self._known = {} if known is None else known
        # A span is compiled in, so all durations up to a day and a half share one.
        self.orbit = orbit.replace(span=2.0 ** max(math.ceil(math.log2(end)), 17))
        self.model, self.start, self.end = model, start, end
        leaves, form = jax.tree.flatten(self.orbit)
        numbers = hashlib.sha256(b"".join(np.asarray(leaf).tobytes() for leaf in leaves))
        self._key = (model, start, end, form, numbers.hexdigest())

        position, velocity = np.asarray(orbit.target_eci).reshape(2, 3)
        mu = float(orbit.body.mu)
        self.semi_major_axis = 1 / (2 / np.linalg.norm(position) - velocity @ velocity / mu)
        self.mean_motion = math.sqrt(mu / self.semi_major_axis**3)
        momentum = np.linalg.norm(np.cross(position, velocity))
        e = math.sqrt(max(1 - momentum**2 / (mu * self.semi_major_axis), 0))
        self._step = _STEP_ANGLE * (self.semi_major_axis * (1 - e)) ** 2 / momentum

    def __repr__(self) -> str:
        return f"Dynamics{self._key!r}"

    def identity(self) -> tuple[object, ...]:
        """All that decides its motion."""
        return self._key

    @property
    def time_scale(self) -> float:
        """s: the typical displacement per unit delta-v, min(duration, 1 / n)."""
        return min(self.end - self.start, 1 / self.mean_motion)

    @property
    def grid(self) -> np.ndarray:
        """Evenly spaced times from start to end."""
        return self._between(self.start, self.end)

    def fly(self, start_rtn: np.ndarray, burns: Burns) -> Trajectory:
        """The trajectory from this state (6,) at the start."""
        times, kicks = self._kicks(burns)
        if self.model is None:
            fly = functools.partial(_fly_nonlinear, self._forces)
            _, (states, steps) = _in_chunks(
                fly, (self._target_eci, start_rtn), times, kicks[:-1], size=_LONG_CHUNK
            )
        else:
            fly = functools.partial(_fly_linear, self._linear)
            _, (states, steps) = _in_chunks(fly, start_rtn, times, kicks[:-1], self._flows(times))
        states = np.vstack([start_rtn, states])
        return Trajectory(burns, times, states, _to_end(steps), states[-1] + kicks[-1])

    def end_of(self, start_rtn: np.ndarray, burns: Burns) -> np.ndarray:
        """The `end_rtn` of `fly`, without the cost of the transition matrices."""
        if self.model is not None:
            return self.fly(start_rtn, burns).end_rtn
        (times, kicks), fly = self._kicks(burns), functools.partial(_end_nonlinear, self._forces)
        both = (self._target_eci, start_rtn)
        return _in_chunks(fly, both, times, kicks[:-1], size=_LONG_CHUNK)[0][1] + kicks[-1]

    def _kicks(self, burns: Burns) -> tuple[np.ndarray, np.ndarray]:
        """The nodes' times, and the change of state (nodes, 6) at each."""
        times = np.union1d(self.grid, burns.times)
        kicks = np.zeros((len(times), 6))
        np.add.at(kicks[:, 3:], np.searchsorted(times, burns.times), burns.impulses_rtn)
        return times, kicks

    def drift(self, start_rtn: np.ndarray) -> Trajectory:
        """Free drift in a linear model's own coordinates, where superposition is exact."""
        times = self.grid
        flows, states = self._flows(times), [self.encode(self.start, start_rtn)]
        for transition, drift in zip(flows.transition, flows.drift, strict=True):
            states.append(transition @ states[-1] + drift)
        transitions = _to_end(np.asarray(flows.transition))
        return Trajectory(NO_BURNS, times, np.array(states), transitions, states[-1])

    def frame(self, time: float) -> RtnFrame:
        """The target's, at a time (s) up to the end."""
        return frame_at(self.orbit, time, self._known)

    def encode(self, time: float, state_rtn: np.ndarray) -> np.ndarray:
        """A linear model's coordinates (6,) of a state."""
        return np.asarray(_encode(self._linear, np.float64(time), state_rtn))

    def _between(self, start: float, end: float) -> np.ndarray:
        return np.linspace(start, end, max(math.ceil((end - start) / self._step), 32) + 1)

    @property
    def _forces(self) -> tuple[Forces, Forces]:
        return self.orbit.target_forces, self.orbit.chaser_forces

    @functools.cached_property
    def _target_eci(self) -> np.ndarray:
        times, fly = self._between(0, self.start), functools.partial(_fly_nonlinear, self._forces)
        if (steps := len(times) - 1) > _MOST_IDLE_STEPS:
            numbers = np.float64(0), times[1], np.int64(steps)
            return np.asarray(coast(self._forces[0], self.orbit.target_eci, *numbers).target_eci)
        both = np.asarray(self.orbit.target_eci), np.zeros(6)
        return _in_chunks(fly, both, times, np.zeros((steps, 6)), size=_LONG_CHUNK)[0][0]

    @functools.cached_property
    def _linear(self) -> LinearModel:
        return _about(self.model, self.orbit)

    def _flows(self, times: np.ndarray) -> Flow:
        return _in_chunks(lambda _, *span: (None, _step_flows(self._linear, *span)), None, times)[1]


def _in_chunks(
    fly: Callable[..., Tree], carry: Tree, times: np.ndarray, *tables: Tree, size: int = _CHUNK
) -> Tree:
    """Scan `fly(carry, starts, lengths, *rows)` over the steps, padded with steps of zero."""
    count, outputs = len(times) - 1, []
    for first in range(0, count, size):
        steps = np.arange(first, first + size)
        starts, ends = times.take(steps, mode="clip"), times.take(steps + 1, mode="clip")
        rows = jax.tree.map(functools.partial(_chunk, first=first, size=size), tables)
        carry, output = jax.tree.map(np.asarray, fly(carry, starts, ends - starts, *rows))
        outputs.append(output)
    return carry, jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outputs)


def _chunk(table: np.ndarray, first: int, size: int) -> np.ndarray:
    rows = table[first : first + size]
    return np.concatenate([rows, np.zeros((size - len(rows), *rows.shape[1:]))])


def _to_end(steps: np.ndarray) -> np.ndarray:
    """(n + 1, 6, 6): Phi from each node to the last, from the steps' own (n, 6, 6).

    The products run within all blocks at once, and then from block to block.
    """
    spare = _BLOCK - len(steps) % _BLOCK
    blocks = np.concatenate([steps, np.tile(np.eye(6), (spare, 1, 1))]).reshape(-1, _BLOCK, 6, 6)
    for k in reversed(range(_BLOCK - 1)):
        blocks[:, k] = blocks[:, k + 1] @ blocks[:, k]
    for k in reversed(range(len(blocks) - 1)):
        blocks[k] = blocks[k + 1, 0] @ blocks[k]
    return blocks.reshape(-1, 6, 6)[: len(steps) + 1]


@quick_jit(loops=True, static_argnums=0)
def _about(name: str, orbit: ReferenceOrbit) -> LinearModel:
    return LINEAR_MODELS[name].about(orbit)


@quick_jit(loops=False)
def _encode(model: LinearModel, time: Array, state_rtn: Array) -> Array:
    return model.encode(time, state_rtn)


@quick_jit(loops=False)
def _step_flows(model: LinearModel, starts: Array, lengths: Array) -> Flow:
    flows = jax.vmap(model.step_flow)(starts, lengths)
    return flows._replace(thrust=jnp.zeros_like(flows.thrust))  # unused, and slow to compile


@quick_jit(loops=True)
def _fly_linear(
    model: LinearModel, state_rtn: Array, starts: Array, lengths: Array, kicks: Array, flows: Flow
) -> Tree:
    def step(state_rtn: Array, row: Tree) -> Tree:
        start, dt, kick, flow = row

        def coast(x: Array) -> Array:
            return model.decode(start + dt, flow.transition @ model.encode(start, x) + flow.drift)

        state_rtn, jacobian = value_and_jacobian(coast, state_rtn + kick)
        return state_rtn, (state_rtn, jacobian)

    return jax.lax.scan(step, state_rtn, (starts, lengths, kicks, flows))


@quick_jit(loops=True)
def _fly_nonlinear(
    forces: tuple[Forces, Forces], both: Tree, starts: Array, lengths: Array, kicks: Array
) -> Tree:
    target, chaser = forces

    def step(both: Tree, row: Tree) -> Tree:
        (target_eci, state_rtn), (time, dt, kick) = both, row
        before = target.frame(target_eci, time)
        after = target.frame(target.advance(target_eci, dt, time=time), time + dt)
        state_rtn, jacobian = value_and_jacobian(
            lambda x: after.relative(chaser.advance(before.inertial(x), dt, time=time)),
            state_rtn + kick,
        )
        return (after.target_eci, state_rtn), (state_rtn, jacobian)

    def unless_padding(both: Tree, row: Tree) -> Tree:
        return jax.lax.cond(
            row[1] > 0, step, lambda same, _: (same, (same[1], jnp.eye(6))), both, row
        )

    return jax.lax.scan(unless_padding, both, (starts, lengths, kicks))


@quick_jit(loops=True)
def _end_nonlinear(forces: tuple[Forces, Forces], both: Tree, *rows: Array) -> Tree:
    return _fly_nonlinear(forces, both, *rows)[0], None
