"""Free drifts, as if thrust were lost. `passive_search` finds the worst of them."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear.base import LinearModel
from mcdisp.kernels.dynamics.reference import Ephemeris, ReferenceOrbit
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.orbits.curvilinear import curvilinear_from_rtn
from mcdisp.kernels.orbits.frames import RtnFrame


class Drift(Module, abc.ABC):
    """Free motion from any time of the flight. Unlike a Truth, it is tied to no time grid."""

    order: ClassVar[int] = 2  # its error falls at least as this power of the step

    @abc.abstractmethod
    def init(self, time: Array, state_rtn: Array) -> Tree:
        """Its own state, for a chaser at this relative state (6,) at `time` (s)."""

    @abc.abstractmethod
    def step(self, state: Tree, time: Array, dt: Array) -> Tree:
        """Its state `dt` s after `time`."""

    @abc.abstractmethod
    def relative(self, state: Tree, time: Array) -> Array:
        """The relative state (6,) that its own stands for at `time`."""

    def place(self, state: Tree, time: Array, state_rtn: Array) -> Tree:
        """Its state at `time`, with the chaser moved to another relative state (6,)."""
        return self.init(time, state_rtn)

    def forcing(self, state: Tree, time: Array) -> Array:
        """The forcing dx/dt (6,) at zero separation, such as differential drag."""
        return jnp.zeros(6)

    def target(self, state: Tree) -> Array | None:
        """The target's radius (m), its rate (m/s), orbit rate (rad/s), g (m/s^2), if nonlinear."""
        return None

    def radius_squared(self, state: Tree) -> Array:
        """m^2, of the chaser from the body's centre; infinite if the model has no altitude."""
        return jnp.full((), jnp.inf)

    def encode(self, time: Array, state_rtn: Array, target: Array | None) -> Array:
        """Coordinates (6,) that equal a relative state to first order, and drift more linearly."""
        return state_rtn


class LinearDrift(Drift):
    """In a linear model."""

    model: LinearModel

    def init(self, time: Array, state_rtn: Array) -> Array:
        return self.model.encode(time, state_rtn)

    def step(self, state: Array, time: Array, dt: Array) -> Array:
        flow = self.model.step_flow(time, dt)
        return flow.transition @ state + flow.drift

    def relative(self, state: Array, time: Array) -> Array:
        return self.model.decode(time, state)

    def forcing(self, state: Array, time: Array) -> Array:
        return self.model.rates(time).forcing

    def encode(self, time: Array, state_rtn: Array, target: Array | None) -> Array:
        return self.model.encode(time, state_rtn)


class NonlinearDrift(Drift):
    """Both vehicles by RK4 on the same steps, so that most of its error cancels between them."""

    order = 4

    orbit: ReferenceOrbit
    ephemeris: Ephemeris  # of that orbit

    def init(self, time: Array, state_rtn: Array) -> tuple[Array, Array]:
        frame = self.ephemeris.frame(time)
        return frame.target_eci, frame.inertial(state_rtn)

    def step(self, state: tuple[Array, Array], time: Array, dt: Array) -> tuple[Array, Array]:
        target, chaser = self.orbit.target_forces, self.orbit.chaser_forces
        return target.advance(state[0], dt, time=time), chaser.advance(state[1], dt, time=time)

    def relative(self, state: tuple[Array, Array], time: Array) -> Array:
        return self.orbit.target_forces.frame(state[0], time).relative(state[1])

    def place(self, state: tuple[Array, Array], time: Array, state_rtn: Array) -> Tree:
        return state[0], self.orbit.target_forces.frame(state[0], time).inertial(state_rtn)

    def forcing(self, state: tuple[Array, Array], time: Array) -> Array:
        position, velocity = state[0][:3], state[0][3:]
        target = self.orbit.target_forces.perturbation(position, velocity, time)
        chaser = self.orbit.chaser_forces.perturbation(position, velocity, time)
        return jnp.pad(RtnFrame.of(state[0], target).dcm_rtn_eci @ (chaser - target), (3, 0))

    def radius_squared(self, state: tuple[Array, Array]) -> Array:
        return state[1][:3] @ state[1][:3]

    def target(self, state: tuple[Array, Array]) -> Array:
        position, velocity = state[0][:3], state[0][3:]
        radius = safe.norm(position)
        rate = safe.norm(jnp.cross(position, velocity)) / radius**2
        return jnp.stack(
            [radius, position @ velocity / radius, rate, self.orbit.body.mu / radius**2]
        )

    def encode(self, time: Array, state_rtn: Array, target: Array | None) -> Array:
        """Curvilinear, with the along-track speed set so that the linearised energy is exact.

        An error of energy becomes a drift, so it is the one nonlinear term that grows with time.
        """
        assert target is not None
        radius, climb, rate, gravity = target

        def inertial(state: Array) -> Array:
            return state[3:] + rate * jnp.array([-state[1], state[0], 0.0])

        arcs, velocity = curvilinear_from_rtn(state_rtn, radius, climb), inertial(state_rtn)
        gained = velocity - inertial(arcs)
        lacking = climb * gained[0] + radius * rate * gained[1] + 0.5 * velocity @ velocity
        lacking -= gravity * arcs[0] ** 2 / (radius + arcs[0])
        return arcs + jnp.eye(6)[4] * (lacking / (radius * rate))


class PlainDrift(NonlinearDrift):
    """From t = 0 only, and far less code: gravity with J2, and for both the target's drag.

    It serves to linearise about. `orbit` has gravity alone, and `ephemeris` is not used.
    """

    air: Forces  # the target's

    @classmethod
    def about(cls, orbit: ReferenceOrbit, air: Forces) -> "PlainDrift":
        """For the target of this orbit, under the drag of `air`."""
        plain = Forces(air.j2, body=air.body)
        orbit = orbit.replace(target_forces=plain, chaser_forces=plain)
        return cls(orbit, Ephemeris(orbit.target_eci[None], plain), air)

    def init(self, time: Array, state_rtn: Array) -> tuple[Array, Array]:
        return self.place((self.orbit.target_eci,) * 2, time, state_rtn)

    def step(self, state: tuple[Array, Array], time: Array, dt: Array) -> tuple[Array, Array]:
        drag = self.air.drag(state[0][:3], state[0][3:], time)
        advance = self.orbit.target_forces.advance
        target, chaser = jax.vmap(lambda eci: advance(eci, dt, drag, time))(jnp.stack(state))
        return target, chaser
