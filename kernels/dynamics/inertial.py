"""What the nonlinear truths share: each can give, and take, both vehicles' inertial states."""

import abc

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.dynamics.truth import Truth
from mcdisp.kernels.module import Tree
from mcdisp.kernels.orbits.frames import dcm_rtn_eci
from mcdisp.kernels.timeline import Tick


class InertialTruth(Truth):
    """States are (6,), SI, and times are s from t = 0."""

    orbit: ReferenceOrbit

    @abc.abstractmethod
    def inertial(self, state: Tree, time: Array) -> tuple[Array, Array]:
        """The target's inertial state and the chaser's."""

    @abc.abstractmethod
    def placed(self, target_eci: Array, chaser_eci: Array, time: Array) -> tuple[Tree, Array]:
        """The state that has those, and the relative state."""

    def dcm_rtn_own(self, state: Tree, tick: Tick) -> Array:
        pair = self.inertial(state, tick.time)
        target, chaser = (dcm_rtn_eci(self.gravity.advance(eci, tick.dt / 2)) for eci in pair)
        return target @ chaser.T

    def with_impulse(
        self, state: Tree, time: Array, impulse_own: Array, early: Array
    ) -> tuple[Tree, Array]:
        """The difference of two coasts from the burn is added, so their other errors cancel."""
        target_eci, chaser_eci = self.inertial(state, time)
        then_eci = self.gravity.advance(chaser_eci, -early)
        burnt_eci = then_eci + jnp.pad(impulse_own @ dcm_rtn_eci(then_eci), (3, 0))
        with_it, without = jax.lax.map(
            lambda eci: self.gravity.advance(eci, early), jnp.stack([burnt_eci, then_eci])
        )
        return self.placed(target_eci, chaser_eci + (with_it - without), time)

    def absolute(self, state: Tree, time: Array, target: Array | None) -> Array:
        return self.inertial(state, time)[1]

    def about(
        self, state: Tree, time: Array, target: Array, forced: Array | None
    ) -> tuple[Tree, Array]:
        return self.placed(target, self.inertial(state, time)[1], time)

    @property
    def gravity(self) -> Forces:
        """The point mass and J2 alone."""
        return Forces(self.orbit.chaser_forces.j2, body=self.orbit.body)
