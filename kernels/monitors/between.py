"""Monitoring between samples: subdivision of long steps, and the remaining interpolation error."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear.base import LinearModel
from mcdisp.kernels.guidance.frames import coasted
from mcdisp.kernels.module import Tree, choose, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path, before_impulse
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick

_SLIGHT = 0.01  # of the range at a burn: an offset so small is corrected long before it matters


class InPieces(Monitor):
    """Presents each step to other monitors as several shorter ones, by dense output.

    A linear model is propagated under the step's thrust. Its defect (noise, or the nonlinear part
    of the truth) is added as a cubic, so that the last piece ends at the true state. Where the true
    state in mid-step is known, as in the audit, the defect is a quintic through that too.
    """

    monitors: tuple[Monitor, ...]
    model: LinearModel
    pieces: int = static()
    forces: Forces | None = None  # on the partner; without them, a piece has no `frames`

    def init(self, state_rtn: Array) -> Tree:
        return tuple(monitor.init(state_rtn) for monitor in self.monitors)

    def step(self, state: Tree, tick: Tick, view: StepView) -> Tree:
        delivered, start = view.firing.delivered, self.model.encode(tick.time, view.before_rtn)

        lit = _time_lit(view.firing, tick.dt)

        def modelled(elapsed: Array) -> Array:
            flow = self.model.step_flow(tick.time, elapsed)
            pushed = flow.thrust @ delivered.acceleration_rtn
            if lit is not None:  # a stronger thrust throughout, less the same from the burn's end
                late = self.model.step_flow(tick.time + lit, jnp.maximum(elapsed - lit, 0.0))
                pushed -= late.thrust @ delivered.acceleration_rtn
                pushed *= tick.dt * safe.reciprocal(lit)
            moved = flow.transition @ start + pushed + flow.drift
            return self.model.decode(tick.time + elapsed, moved)

        rest = Path.between(jnp.zeros(6), before_impulse(view) - modelled(tick.dt), tick.dt)
        dt, defect = tick.dt / self.pieces, None
        if (middle := view.middle) is not None:
            defect = jax.lax.cond(
                middle.elapsed == tick.dt / 2,  # not so if the step was cut short
                lambda: (
                    middle.state_rtn - modelled(tick.dt / 2) - rest.state(jnp.array(0.5), tick.dt)
                ),
                lambda: jnp.zeros(6),
            )

        def watch(k: Array, carried: Tree) -> Tree:
            before, frame, states = carried
            last, share = k == self.pieces - 1, (k + 1.0) / self.pieces
            after = modelled(share * tick.dt) + rest.state(share, tick.dt)
            if defect is not None:
                after += _quintic(defect, share, tick.dt)
            after = jnp.where(last, view.after_rtn, after)
            thrust = delivered
            if delivered.impulse_rtn is not None:
                thrust = thrust._replace(impulse_rtn=jnp.where(last, delivered.impulse_rtn, 0.0))
            if lit is not None:
                factor = self.pieces * jnp.clip(lit - k * dt, 0.0, dt) * safe.reciprocal(lit)
                thrust = thrust._replace(acceleration_rtn=factor * delivered.acceleration_rtn)
            firing = view.firing._replace(delivered=thrust)
            part = view._replace(before_rtn=before, after_rtn=after, firing=firing, frames=None)
            if self.forces is not None and view.frames is not None:
                reached = coasted(self.forces, frame, tick.time + k * dt, dt)
                part = part._replace(frames=(frame, frame := choose(last, view.frames[1], reached)))
            if (partner := view.partner) is not None:
                jump_rtn, late = jnp.where(last, partner.jump_rtn, 0.0), partner.late + k * dt
                part = part._replace(partner=partner._replace(jump_rtn=jump_rtn, late=late))
            piece = tick.replace(
                time=tick.time + k * dt, dt=dt, burn=jnp.where(last, tick.burn, -1)
            )
            pairs = zip(self.monitors, states, strict=True)
            return after, frame, tuple(monitor.step(own, piece, part) for monitor, own in pairs)

        first = None if self.forces is None or view.frames is None else view.frames[0]
        return jax.lax.fori_loop(0, self.pieces, watch, (view.before_rtn, first, state))[2]

    def metrics(self, state: Tree) -> dict[str, Array]:
        pairs = zip(self.monitors, state, strict=True)
        return {k: v for monitor, own in pairs for k, v in monitor.metrics(own).items()}


def _quintic(middle: Array, share: Array, dt: Array) -> Array:
    """(6,): at a share s of a step, the quintic with this middle state and zero end states.

    x = 16 s^2 (1 - s)^2 (x_m + (s - 1/2) v_m dt)
    """
    position, velocity, hump = middle[:3], middle[3:], 4 * share * (1 - share)
    line, growth = position + (share - 0.5) * dt * velocity, 8 * hump * (1 - 2 * share)
    return jnp.concatenate(
        [hump**2 * line, hump**2 * velocity + growth * safe.reciprocal(dt) * line]
    )


def _time_lit(firing: Firing, dt: Array) -> Array | None:
    """s from a step's start until a burn that takes time ends; None if there are no such burns."""
    if firing.burning is None or firing.timing_rtn is None:
        return None
    delta_v = dt * firing.delivered.acceleration_rtn
    # Thrust that ends early moves the chaser farther, by its delta-v times half the time left.
    left = 2 * (firing.timing_rtn[:3] @ delta_v) * safe.reciprocal(delta_v @ delta_v)
    return jnp.where(firing.burning, jnp.clip(dt - left, 1e-6 * dt, dt), dt)


def roughness(firing: Firing, dt: Array, step: float, pulsed: bool) -> Array | float:
    """m by which thrust within a step of `dt` s, on a grid of `step` s, leaves the cubic path."""
    error: Array | float = 0.0
    if pulsed:  # a pulse in mid-step makes a corner where the cubic has a parabola
        idle = step - firing.mean_pulse_width()
        error += jnp.where(dt > 0, firing.delta_v, 0.0) * jnp.maximum(idle, 0.0) / 8
    if firing.timing_rtn is not None:  # or at its start, which bulges by 8/27 of this
        error += abs(firing.timing_rtn[:3]).sum() / 3
    if firing.unevenness is not None:  # or anywhere in it
        error += firing.unevenness * (step / 8)
    return error


Errors = tuple[Array, Array, Array]  # between samples (m), the greatest squared range, the time


class PathError(Monitor):
    """`path_error`, m: an estimated bound on the distance from the interpolated path to the true.

    It sums the Hermite remainder, what pulses and noise hide within a step, the distance that a
    burn flown as an impulse would need, and RK4's error.
    """

    rate: Array  # rad/s, of the target at perigee
    noise_error: Array  # m, by which process noise may move the middle of a step
    unevenness: Array | None  # about the eccentricity, if the truth holds one matrix for a step
    step_length: float = static()  # s
    pulsed: bool = static()  # whether thrust may come in a part of a step
    integrated: bool = static()  # whether the truth has an error of integration

    def init(self, state_rtn: Array) -> Errors:
        return jnp.zeros(()), state_rtn[:3] @ state_rtn[:3], jnp.zeros(())

    def step(self, state: Errors, tick: Tick, view: StepView) -> Errors:
        axes, angle = Path.flown(view, tick.dt).axes, self.rate * tick.dt
        bend = sum(abs(2 * axis.quadratic + 3 * axis.cubic) for axis in axes)
        jerk = sum(abs(6 * axis.cubic) for axis in axes)
        # The remainder is the fourth derivative over 384, and Hill's equations bound that.
        error = angle * (angle * bend + jerk) / 96
        error += roughness(view.firing, tick.dt, self.step_length, self.pulsed)
        if view.partner is not None:
            error += view.partner.roughness
        square = view.after_rtn[:3] @ view.after_rtn[:3]
        if view.firing.overrun is not None:
            error += jnp.maximum(view.firing.overrun - _SLIGHT * jnp.sqrt(square), 0.0)
        farthest = jnp.maximum(state[1], square)
        return jax.lax.stop_gradient((jnp.maximum(state[0], error), farthest, tick.time + tick.dt))

    def metrics(self, state: Errors) -> dict[str, Array]:
        error = state[0] + self.noise_error
        if self.integrated:
            # The phase errs in step with the angle flown, and the energy adds its square.
            angle, flown = self.rate * self.step_length, self.rate * state[2]
            local = (
                angle**4 if self.unevenness is None else angle**4 + self.unevenness * angle**2 / 4
            )
            error += jnp.sqrt(state[1]) * local * flown * (0.5 + angle * flown / 20)
        return {"path_error": jax.lax.stop_gradient(error)}
