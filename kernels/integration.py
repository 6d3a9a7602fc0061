"""How the truth is carried through one step of the loop, under that step's thrust."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.actuators.timing import beyond_mean, leads
from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.dynamics.truth import Truth
from mcdisp.kernels.module import Module, Tree, choose
from mcdisp.kernels.monitors.base import Waypoint
from mcdisp.kernels.monitors.path import Path
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.integrators import SubSteps
from mcdisp.kernels.timeline import Tick


class Integrator(Module):
    """One step of the truth under the mean thrust, corrected for its timing within the step."""

    def fly(
        self, truth: Truth, state: Tree, tick: Tick, firing: Firing, disturbance_rtn: Array
    ) -> tuple[Tree, Array, Waypoint | None]:
        """The truth's new state, the relative state (6,), and that in mid-step if it is known.

        The disturbance comes at the end.
        """
        delivered, kick_rtn = firing.delivered, disturbance_rtn
        if delivered.impulse_rtn is not None:
            kick_rtn += jnp.pad(delivered.impulse_rtn, (3, 0))
        if firing.timing_rtn is not None:
            kick_rtn += firing.timing_rtn
        return *truth.step(state, tick, delivered.acceleration_rtn, kick_rtn), None


class RefinedIntegrator(Integrator):
    """The truth in sub-steps, each with the pulses and the part of a burn that fall within it.

    With a count of one it flies exactly as its base does; any other must be even. The truth must be
    an integrated one.
    """

    parts: SubSteps
    frame_rate: Array  # rad/s, of RTN

    def fly(
        self, truth: Truth, state: Tree, tick: Tick, firing: Firing, disturbance_rtn: Array
    ) -> tuple[Tree, Array, Waypoint]:
        delivered, kick_rtn, spread_rtn = firing.delivered, disturbance_rtn, disturbance_rtn
        if delivered.impulse_rtn is not None:
            kick_rtn += jnp.pad(delivered.impulse_rtn, (3, 0))
        has_middle = self.parts.count > 1
        is_resolved = has_middle & firing.shows_timing
        if firing.timing_rtn is not None:
            # What a rotating body adds to the timing is not in its jets.
            rotates = delivered.acceleration_body is not None
            rest_rtn = jnp.where(is_resolved & (not rotates), 0.0, firing.timing_rtn)
            kick_rtn, spread_rtn = kick_rtn + rest_rtn, spread_rtn + rest_rtn
            has_middle = is_resolved

        def fly(k: Array, dt: Array, carried: Tree) -> tuple[Tree, Array, Tree]:
            push_rtn, elapsed = delivered.acceleration_rtn, k * dt
            end_rtn = jnp.where(k == self.parts.count - 1, kick_rtn, 0.0)
            if firing.has_jets:
                resolved = functools.partial(self._resolved, firing, tick.dt, elapsed, dt)
                none = (jnp.zeros(3), jnp.zeros(6))
                more_rtn, timing_rtn = jax.lax.cond(is_resolved, resolved, lambda: none)
                push_rtn, end_rtn = push_rtn + more_rtn, end_rtn + timing_rtn
            part = tick.replace(time=tick.time + elapsed, dt=dt)
            own, state_rtn = truth.step(carried[0], part, push_rtn, end_rtn)
            is_middle = 2 * (k + 1) == self.parts.count
            return own, state_rtn, choose(is_middle, (own, state_rtn), carried[2])

        start = (state, jnp.zeros(6), (state, jnp.zeros(6)))
        state, state_rtn, (halfway, middle_rtn) = self.parts.fold(fly, tick.dt, start)
        # What is added at the end really builds up through the step.
        built_rtn = Path.between(jnp.zeros(6), spread_rtn, tick.dt).state(jnp.array(0.5), tick.dt)
        if isinstance(truth, InertialTruth):
            time = tick.time + tick.dt / 2
            target_eci, chaser_eci = truth.inertial(halfway, time)
            chaser_eci += truth.gravity.frame(target_eci).offset_eci(built_rtn)
            halfway = truth.placed(target_eci, chaser_eci, time)[0]
        elapsed = jnp.where(has_middle, tick.dt / 2, -1.0)
        return state, state_rtn, Waypoint(elapsed, middle_rtn + built_rtn, halfway)

    def _resolved(
        self, firing: Firing, whole: Array, elapsed: Array, dt: Array
    ) -> tuple[Array, Array]:
        """A sub-step's mean thrust less the step's (3,), and what its own timing adds (6,)."""
        jets = firing.jets_in(whole)
        begin, end = (jnp.clip(time - elapsed, 0.0, dt) for time in (jets.begin, jets.end))
        given_rtn = (end - begin)[:, None] * jets.output[:, :3]
        mean_rtn = (jets.end - jets.begin) @ jets.output[:, :3] * safe.reciprocal(whole)
        first, second = leads(begin, end, dt)
        timing_rtn = beyond_mean(first @ given_rtn, second @ given_rtn, self.frame_rate)
        return given_rtn.sum(axis=0) * safe.reciprocal(dt) - mean_rtn, timing_rtn
