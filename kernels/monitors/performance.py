"""How well navigation and control did over a whole run."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


class Tracking(Monitor):
    """`tracking_error_rms` (m) while a law acts, and `max_acceleration` (m/s^2) delivered."""

    duration: Array | None = None  # s to average over, in place of the time in which a law acts

    def init(self, state_rtn: Array) -> tuple[Array, ...]:
        return jnp.zeros(()), jnp.zeros(()), jnp.zeros(())

    def step(self, state: tuple[Array, ...], tick: Tick, view: StepView) -> tuple[Array, ...]:
        error, thrust = view.tracking_error_rtn, view.firing.delivered.acceleration_rtn
        peak = jnp.maximum(state[1], jnp.where(tick.dt > 0, thrust @ thrust, 0.0))
        dt = jnp.where(view.controlling, tick.dt, 0.0)
        return state[0] + dt * (error @ error), peak, state[2] + dt

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        duration = state[2] if self.duration is None else self.duration
        return {
            "tracking_error_rms": safe.sqrt(state[0] * safe.reciprocal(duration)),
            "max_acceleration": safe.sqrt(state[1]),
        }


class NavigationError(Monitor):
    """`nav_position_rms` (m) and `nav_velocity_rms` (m/s): lengths of the error, over time."""

    duration: Array | None = None  # s to average over, in place of the time that is flown

    def init(self, state_rtn: Array) -> tuple[Array, ...]:
        return jnp.zeros(()), jnp.zeros(()), jnp.zeros(())

    def step(self, state: tuple[Array, ...], tick: Tick, view: StepView) -> tuple[Array, ...]:
        position, velocity = (view.estimate_rtn - view.after_rtn).reshape(2, 3)
        squares = (position @ position, velocity @ velocity, 1.0)
        return tuple(total + tick.dt * x for total, x in zip(state, squares, strict=True))

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        duration = state[2] if self.duration is None else self.duration
        position, velocity = (safe.sqrt(integral / duration) for integral in state[:2])
        return {"nav_position_rms": position, "nav_velocity_rms": velocity}


class InnovationLikelihood(Monitor):
    """`innovation_nll`: the mean Gaussian negative log-likelihood of a reading, in SI units."""

    def init(self, state_rtn: Array) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.zeros(())

    def step(self, state: tuple[Array, Array], tick: Tick, view: StepView) -> tuple[Array, Array]:
        total, count = state
        for innovation, measured in zip(view.innovations, view.measured, strict=True):
            constant = len(innovation.prefit) * jnp.log(2 * jnp.pi)
            surprise = 0.5 * (innovation.nis + innovation.log_determinant + constant)
            total, count = total + jnp.where(measured, surprise, 0.0), count + measured
        return total, count

    def metrics(self, state: tuple[Array, Array]) -> dict[str, Array]:
        return {"innovation_nll": state[0] * safe.reciprocal(state[1])}


class Rejections(Monitor):
    """`rejected_measurements`: how many readings the filter's gate turned away."""

    def init(self, state_rtn: Array) -> Array:
        return jnp.zeros(())

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        for innovation, measured in zip(view.innovations, view.measured, strict=True):
            state += innovation.rejected & measured
        return state

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"rejected_measurements": state}
