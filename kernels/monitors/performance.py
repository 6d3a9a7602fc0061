"""How well navigation and control did over a whole run."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


class Tracking(Monitor):
    """`tracking_error_rms` (m) while a law acts, and `max_acceleration` (m/s^2) delivered.

    The first has no value if no law ever acts. Nor has the second if the actuator is `pulsed`, and
    its firings say nothing of their pulses.
    """

    duration: Array | None = None  # s to average over, in place of the time in which a law acts
    pulsed: bool = static(default=False)

    def init(self, state_rtn: Array) -> tuple[Array, ...]:
        return jnp.zeros(()), jnp.zeros(()), jnp.zeros(())

    def step(self, state: tuple[Array, ...], tick: Tick, view: StepView) -> tuple[Array, ...]:
        error, thrust = view.tracking_error_rtn, view.firing.delivered.acceleration_rtn
        square = thrust @ thrust
        if view.firing.peak is not None:
            square = jnp.maximum(square, view.firing.peak**2)
        elif self.pulsed:
            square = jnp.where(view.firing.delta_v > 0, jnp.inf, square)
        peak = jnp.maximum(state[1], jnp.where(tick.dt > 0, square, 0.0))
        dt = jnp.where(view.controlling, tick.dt, 0.0)
        return state[0] + dt * (error @ error), peak, state[2] + dt

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        duration = state[2] if self.duration is None else self.duration
        rms = safe.sqrt(state[0] * safe.reciprocal(duration))
        return {
            "tracking_error_rms": safe.if_sampled(state[2], rms),
            "max_acceleration": jnp.where(state[1] < jnp.inf, safe.sqrt(state[1]), jnp.nan),
        }


class LargestTrackingError(Monitor):
    """`max_tracking_error` and `max_tracking_error_<phase>`, m.

    Both ends of each step in which a law acts are sampled. Without such a step there is no value.
    """

    phases: tuple[tuple[int, str], ...] = static()  # the number and label of each with a law

    def init(self, state_rtn: Array) -> tuple[Array, ...]:
        return tuple(-jnp.ones(()) for _ in self.phases)

    def step(self, state: tuple[Array, ...], tick: Tick, view: StepView) -> tuple[Array, ...]:
        errors = (view.tracking_error_rtn, view.tracking_error_after_rtn)
        square = jnp.stack([error @ error for error in errors if error is not None]).max()
        acts = view.controlling & (tick.dt > 0)
        return tuple(
            jnp.where(acts & (tick.phase == k), jnp.maximum(worst, square), worst)
            for (k, _), worst in zip(self.phases, state, strict=True)
        )

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        names = (f"max_tracking_error_{label}" for _, label in self.phases)
        squares = dict(zip(names, state, strict=True))
        squares["max_tracking_error"] = jnp.stack([-jnp.ones(()), *state]).max()
        return {name: safe.if_sampled(x >= 0, safe.sqrt(x)) for name, x in squares.items()}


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
        position, velocity = (
            safe.if_sampled(duration, safe.sqrt(integral * safe.reciprocal(duration)))
            for integral in state[:2]
        )
        return {"nav_position_rms": position, "nav_velocity_rms": velocity}


class InnovationLikelihood(Monitor):
    """`innovation_nll`: the mean Gaussian negative log-likelihood of a reading, in SI units."""

    def init(self, state_rtn: Array) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.zeros(())

    def step(self, state: tuple[Array, Array], tick: Tick, view: StepView) -> tuple[Array, Array]:
        total, count = state
        for innovation, measured in zip(view.innovations, view.measured, strict=True):
            constant = len(innovation.prefit) * jnp.log(2 * jnp.pi)
            nll = 0.5 * (innovation.nis + innovation.log_determinant + constant)
            total, count = total + jnp.where(measured, nll, 0.0), count + measured
        return total, count

    def metrics(self, state: tuple[Array, Array]) -> dict[str, Array]:
        return {"innovation_nll": safe.if_sampled(state[1], state[0] * safe.reciprocal(state[1]))}


class Rejections(Monitor):
    """`rejected_measurements`: how many readings the filter's gate rejected."""

    def init(self, state_rtn: Array) -> Array:
        return jnp.zeros(())

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        for innovation, measured in zip(view.innovations, view.measured, strict=True):
            state += innovation.rejected & measured
        return state

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"rejected_measurements": state}


class SampledNavigationError(Monitor):
    """`NavigationError`'s metrics, sampled only when external software gives a new estimate."""

    given: Array | None  # (steps,) bool

    def init(self, state_rtn: Array) -> tuple[Array, ...]:
        return jnp.zeros(()), jnp.zeros(2), jnp.zeros(6)

    def step(self, state: tuple[Array, ...], tick: Tick, view: StepView) -> tuple[Array, ...]:
        assert view.estimate_before_rtn is not None
        error, is_new = view.estimate_before_rtn - view.before_rtn, tick.row(self.given)
        squares = jnp.where(is_new, (error.reshape(2, 3) ** 2).sum(axis=1), 0.0)
        return state[0] + is_new, state[1] + squares, jnp.where(is_new, error, state[2])

    def navigation_error(self, state: tuple[Array, ...]) -> Array:
        """That of the latest call. Between calls the estimate is not the software's own."""
        return state[2]

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        rms = safe.if_sampled(state[0], safe.sqrt(state[1] * safe.reciprocal(state[0])))
        return {"nav_position_rms": rms[0], "nav_velocity_rms": rms[1]}
