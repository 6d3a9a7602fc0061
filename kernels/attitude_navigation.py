"""The role of attitude navigation: what the software takes both vehicles' attitudes to be."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.interface import AttitudeObservation, Handover, OrbitFrame
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.rotation.dynamics import OrbitArc
from mcdisp.kernels.rotation.mekf import Mekf
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates
from mcdisp.kernels.timeline import Tick


class AttitudeKnowledge(NamedTuple):
    """Both are None if neither vehicle rotates."""

    orbit: OrbitFrame | None
    estimates: Tree


class AttitudeNavigation(Module):
    """This base class takes a perfect reading at its word."""

    def init(self, handover: Handover) -> AttitudeKnowledge:
        """The state at t = 0."""
        return AttitudeKnowledge(handover.orbit, handover.attitudes)

    def step(
        self, state: AttitudeKnowledge, tick: Tick, observation: AttitudeObservation
    ) -> AttitudeKnowledge:
        """Predict across a step, then take in the readings at its end."""
        return AttitudeKnowledge(observation.orbit, observation.attitudes)

    def believed(self, state: AttitudeKnowledge) -> AttitudeStates | None:
        """The attitudes relative to RTN."""
        if state.orbit is None:
            return None
        return AttitudeStates.in_frame(*self._inertial(state.estimates), state.orbit.rtn)

    def belief(self, state: AttitudeKnowledge) -> tuple[Array, Array] | None:
        """A filter's quaternion (4,) of the chaser, and the covariance (3, 3) of its error."""
        return None

    def _inertial(self, estimates: Tree) -> tuple[AttitudeState, AttitudeState]:
        return estimates


class FilteredAttitudes(AttitudeNavigation):
    """From the attitude sensors, by a filter."""

    filter: Mekf

    def step(
        self, state: AttitudeKnowledge, tick: Tick, observation: AttitudeObservation
    ) -> AttitudeKnowledge:
        before, after = state.orbit, observation.orbit
        assert before is not None and after is not None
        arc = OrbitArc(tick.dt, before.target_eci, (before.rtn, after.rtn))
        torque = observation.telemetry.believed.torque_body
        torque = jnp.zeros(3) if torque is None else torque
        estimates = self.filter.step(state.estimates, arc, torque, observation.readings)
        return AttitudeKnowledge(after, estimates)

    def belief(self, state: AttitudeKnowledge) -> tuple[Array, Array]:
        return state.estimates.chaser.quaternion, state.estimates.chaser.covariance[:3, :3]

    def _inertial(self, estimates: Tree) -> tuple[AttitudeState, AttitudeState]:
        return estimates.attitudes
