"""On-board targeting, for runs whose burn times, orbit or engine are not those of the plan.

Differential correction: at each burn the run propagates the rest of its transfer in its own model,
and corrects the remaining burns by Newton's method, with a linear model's Phi as the Jacobian.
"""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear.base import LinearModel
from mcdisp.kernels.dynamics.reference import Ephemeris
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import Ldl
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.roe import RoeAxes, rtn_from_roe
from mcdisp.kernels.timeline import Tick, times_after

# A direction counts as uncontrollable when its sensitivity to the burns is below this fraction of
# the usual one. Across the orbit, that is within 1.1 degrees of a half revolution.
WEAK = 0.02


class Motion(Module, abc.ABC):
    """The flight software's model of the chaser's motion from any time."""

    def init(self, time: Array) -> Tree:
        """What it carries beside the relative state."""
        return ()

    @abc.abstractmethod
    def step(
        self, own: Tree, state_rtn: Array, time: Array, dt: Array, acceleration_rtn: Array
    ) -> tuple[Tree, Array]:
        """Its own state and the relative state `dt` s later, under a thrust (3,) fixed in RTN."""


class LinearMotion(Motion):
    """In a linear model."""

    model: LinearModel

    def step(
        self, own: Tree, state_rtn: Array, time: Array, dt: Array, acceleration_rtn: Array
    ) -> tuple[Tree, Array]:
        return own, self.model.advance(state_rtn, time, dt, acceleration_rtn)


class NonlinearMotion(Motion):
    """Both vehicles by RK4 on the same steps, so that most of its error cancels between them."""

    ephemeris: Ephemeris
    chaser_forces: Forces

    def init(self, time: Array) -> RtnFrame:
        return self.ephemeris.frame(time)

    def step(
        self, own: RtnFrame, state_rtn: Array, time: Array, dt: Array, acceleration_rtn: Array
    ) -> tuple[RtnFrame, Array]:
        forces = self.ephemeris.forces
        frame = forces.frame(forces.advance(own.target_eci, dt, time=time), time + dt)
        # The thrust rotates with the frame: its mean acts throughout, and its first moment is added
        # at the end. A mean over an arc exceeds that of its two ends by angle^2 / 12.
        chord = frame.dcm_rtn_eci[0] - own.dcm_rtn_eci[0]
        thrust_rtn = acceleration_rtn * (1 + chord @ chord / 12 * jnp.array([1.0, 1.0, 0.0]))
        first, last = thrust_rtn @ own.dcm_rtn_eci, thrust_rtn @ frame.dcm_rtn_eci
        chaser_eci = self.chaser_forces.advance(
            own.inertial(state_rtn), dt, (first + last) / 2, time
        )
        return frame, frame.relative(chaser_eci + jnp.pad((first - last) * dt**2 / 12, (0, 3)))


class ElementsGoal(Module):
    """Mean relative elements, as the state that has them at a given time."""

    roe: Array  # (6,) m
    ephemeris: Ephemeris
    axes: RoeAxes
    j2: float = static()

    def at(self, time: Array) -> Array:
        """The relative state (6,)."""
        return rtn_from_roe(self.ephemeris.frame(time), self.roe, self.j2, self.axes)


class CorrectionWeights(NamedTuple):
    """W and S of `OnBoard`. Each array has a row for each burn, used when that burn is due."""

    shares: Array  # (burns, burns): the weight of each burn in the correction; zero leaves it
    scales: Array  # (burns, 6): scales the terminal error to m/s; zero for a free component


class Targeting(NamedTuple):
    impulses_rtn: Array  # (burns, 3) m/s, as last solved
    goal_rtn: Array  # (6,)


class OnBoard(Guidance):
    """Damped minimum-norm correction: dv -= W J' (J W J' + eps I)^-1 S (x(T) - goal).

    J = S Phi(T, t_k) B is the Jacobian of the scaled terminal error by the remaining burns.
    """

    is_large = True

    motion: Motion
    model: LinearModel
    planned: Targeting
    goal: ElementsGoal | None  # for a goal that depends on the time
    weights: CorrectionWeights
    start: Array  # s, as planned
    offsets: Array  # (burns + 1,) s from the start: the burns, and the end
    engine: Propulsion | None  # with it, each burn starts at its time and has a finite length
    spacing: float | None = static()  # s, of the grid on which a run's own burn times fall
    most_steps: int = static()
    steps: Array  # in which the whole phase is predicted

    def init(self) -> Targeting:
        return self.planned

    def step(
        self, state: Targeting, tick: Tick, estimate_rtn: Array
    ) -> tuple[Targeting, Reference]:
        def fire() -> tuple[Targeting, Array]:
            solution = self._solve(state, tick, estimate_rtn)
            return solution, solution.impulses_rtn[tick.burn]

        state, impulse_rtn = jax.lax.cond(tick.burn >= 0, fire, lambda: (state, jnp.zeros(3)))
        failed = ~jnp.isfinite(impulse_rtn.sum()) & jnp.isfinite(estimate_rtn.sum())
        return state, Reference(impulse_rtn=impulse_rtn, failed=failed, goal_rtn=state.goal_rtn)

    def _solve(self, solution: Targeting, tick: Tick, estimate_rtn: Array) -> Targeting:
        delay = 0.0 if tick.delay is None else tick.delay
        now, times = tick.time + delay, self.start + self.offsets
        if self.spacing is not None:
            times = times_after(self.start + delay, self.offsets, self.spacing)
        free = now if tick.wait is None else now + tick.wait
        times, end = jnp.maximum(times[:-1], free), times[-1]
        goal_rtn = solution.goal_rtn if self.goal is None else self.goal.at(end)
        pending = jnp.arange(len(times)) >= tick.burn
        shares, scales = (table[tick.burn] for table in self.weights)
        own, least = self.motion.init(now), jnp.where(shares > 0, shares, 1.0).min()

        def improve(impulses_rtn: Array, _: None) -> tuple[Array, None]:
            lengths = self._lengths(impulses_rtn)
            burns = (times, lengths, jnp.where(pending[:, None], impulses_rtn, 0.0))
            last = jnp.maximum(end, times[-1] + lengths[-1])
            error = scales * (self._predict(own, estimate_rtn, now, last, *burns) - goal_rtn)
            jacobians = jax.lax.map(
                lambda epoch: scales[:, None] * self.model.flow(epoch, last).transition[:, 3:],
                times + lengths / 2,
            )
            weighted = shares[:, None, None] * jacobians
            gram = jnp.einsum("kij,klj->il", weighted, jacobians) + WEAK**2 * least * jnp.eye(6)
            return impulses_rtn - jnp.einsum("kij,i->kj", weighted, Ldl.of(gram).solve(error)), None

        passes = 4 if self.engine is None else 6  # a burn's length depends on its size
        return Targeting(jax.lax.scan(improve, solution.impulses_rtn, length=passes)[0], goal_rtn)

    def _lengths(self, impulses_rtn: Array) -> Array:
        sizes = jax.vmap(safe.norm)(impulses_rtn)
        if self.engine is None:
            return 0 * sizes
        return self.engine.burn_length(sizes, sizes.cumsum() - sizes)

    def _predict(
        self,
        own: Tree,
        state_rtn: Array,
        now: Array,
        end: Array,
        times: Array,
        lengths: Array,
        impulses_rtn: Array,
    ) -> Array:
        """The state at `end`, in steps that stop wherever a burn starts or ends."""
        edges = times if self.engine is None else jnp.concatenate([times, times + lengths])
        longest, finite = self.offsets[-1] / self.steps, self.engine is not None

        def kick(due: Array) -> Array:
            return jnp.pad(jnp.where(due[:, None], impulses_rtn, 0.0).sum(axis=0), (3, 0))

        def advance(carried: Tree) -> Tree:
            own, state_rtn, time = carried
            then = jnp.minimum(jnp.where(edges > time, edges, end).min(), time + longest)
            on = (times <= time) & (time < times + lengths)
            thrust = (on * safe.reciprocal(lengths)) @ impulses_rtn if finite else jnp.zeros(3)
            own, state_rtn = self.motion.step(own, state_rtn, time, then - time, thrust)
            if not finite:
                state_rtn += kick((times > time) & (times <= then))
            return own, state_rtn, then

        def count(steps: Any) -> Any:
            return steps + len(edges) + steps // 4 + 2  # the last burn may overrun

        def unless_there(carried: Tree, done: Array) -> tuple[Tree, None]:
            goes_on = (carried[2] < end) & (done < count(self.steps))
            return jax.lax.cond(goes_on, advance, lambda same: same, carried), None

        if not finite:
            state_rtn += kick(times <= now)
        passes = jnp.arange(count(self.most_steps))
        return jax.lax.scan(unless_there, (own, state_rtn, now), passes)[0][1]
