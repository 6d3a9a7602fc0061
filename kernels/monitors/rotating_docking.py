"""Corridor and contact for body-fixed ports of rotating vehicles, with error estimates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.between import Errors, PathError
from mcdisp.kernels.monitors.docking import Docking, DockingState
from mcdisp.kernels.monitors.path import Cubic, Path, before_impulse
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.state import AttitudeState, DockingGeometry
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

# The Hermite remainder is the fourth derivative / 384, and RK4's error in a steady rotation is
# angle^5 / 1920. Both are doubled, for changes of rate that a step's ends do not show.
_REMAINDER, _RK4 = 2 / 384, 2 / 1920


class StepRotation(NamedTuple):
    """The size of a vehicle's rotation in one step."""

    angle: Array  # rad: the most, in RTN or in the inertial frame
    change: Array  # rad: the change of its rate, times the step

    @classmethod
    def of(
        cls, first: AttitudeState, last: AttitudeState, frame_rate: Array, dt: Array
    ) -> "StepRotation":
        """From its attitudes in RTN at the step's ends, and RTN's own rate in rad/s."""
        rate = jnp.sqrt(jnp.maximum(first.rate @ first.rate, last.rate @ last.rate))
        return cls(dt * (rate + frame_rate), dt * safe.norm(last.rate - first.rate))

    @property
    def size(self) -> Array:
        """rad: size^k roughly bounds dt^k times the attitude's k-th derivative over the step."""
        return jnp.sqrt(self.angle**2 + 3 * self.change)


class ErrorGrowth(NamedTuple):
    """An error of integration, and the rate at which it grows."""

    value: Array
    rate: Array

    def after(self, rotation: StepRotation, dt: Array) -> "ErrorGrowth":
        """An attitude's error (rad) after one more RK4 step, with its local truncation error."""
        slip = rotation.change * (rotation.angle * rotation.size) ** 2 / 120
        rate = self.rate + slip * safe.reciprocal(dt)
        return ErrorGrowth(self.value + rate * dt + _RK4 * rotation.size**5, rate)


class PortErrors(NamedTuple):
    centre: Errors
    chaser: ErrorGrowth  # rad
    target: ErrorGrowth  # rad
    thrust: ErrorGrowth  # m, since thrust rotates with the chaser
    position: Array  # m: what rotation adds to the error of the port, in the last step
    angle: Array  # rad: the error of the relative attitude, likewise


class PortError(Module):
    """What interpolating and integrating the attitudes adds to the error of the centre's path."""

    centre: PathError
    rigid_chaser: bool = static()  # whether its attitude is integrated
    rigid_target: bool = static()

    def init(self, state_rtn: Array) -> PortErrors:
        """The state at t = 0."""
        zero = jnp.zeros(())
        none = ErrorGrowth(zero, zero)
        return PortErrors(self.centre.init(state_rtn), none, none, none, zero, zero)

    def step(self, state: PortErrors, tick: Tick, view: StepView, arm: Array) -> PortErrors:
        """Take in a step. The chaser's port is `arm` metres from its centre."""
        assert view.poses is not None
        (first, last), dt = view.poses, tick.dt
        frame_rate = safe.norm(last.inertial.rate)
        own = StepRotation.of(first.chaser, last.chaser, frame_rate, dt)
        other = StepRotation.of(first.target, last.target, frame_rate, dt)
        chaser = state.chaser.after(own, dt) if self.rigid_chaser else state.chaser
        target = state.target.after(other, dt) if self.rigid_target else state.target
        speed = state.thrust.rate + chaser.value * view.firing.delta_v
        thrust = ErrorGrowth(state.thrust.value + speed * dt, speed)

        path, size = Path.flown(view, dt), other.size
        reach, bend = path.bounds()
        distance = safe.norm(view.before_rtn[:3]) + reach
        jerk = sum(abs(6 * axis.cubic) for axis in path.axes)
        # Leibniz's rule gives the fourth derivative of the centre's path in the target's axes.
        fourth = size * (4 * jerk + size * (6 * bend + size * (4 * reach + size * distance)))
        angle = _REMAINDER * (own.size + size) ** 4 + chaser.value + target.value
        position = _REMAINDER * fourth + target.value * distance + angle * arm + thrust.value
        centre = self.centre.step(state.centre, tick, view)
        return PortErrors(centre, chaser, target, thrust, position, angle)


class ContactRecord(NamedTuple):
    """What is kept of the step that holds the contact."""

    misalignment: AttitudeState  # at contact
    fastest: Array  # rad/s: the relative rate at the faster end of that step
    errors: PortErrors
    margin_error: Array  # m


class RotatingDockingState(NamedTuple):
    docking: DockingState
    contact: ContactRecord
    errors: PortErrors
    margin_error: Array  # m: what rotation adds to the error of the corridor's least margin so far


class RotatingDocking(Monitor):
    """`Docking` for rotating vehicles: it is given the chaser's port in the target's body axes.

    `port_error` (m) and `misalignment_error` (rad) estimate the errors of its metrics.
    """

    docking: Docking
    geometry: DockingGeometry
    error: PortError

    def init(self, state_rtn: Array) -> RotatingDockingState:
        errors, zero = self.error.init(state_rtn), jnp.zeros(())
        contact = ContactRecord(AttitudeState.still(), zero, errors, zero)
        return RotatingDockingState(self.docking.init(state_rtn), contact, errors, zero)

    def step(self, state: RotatingDockingState, tick: Tick, view: StepView) -> RotatingDockingState:
        attitudes = view.poses
        assert attitudes is not None
        before, after = map(
            self.geometry.port_state, (view.before_rtn, before_impulse(view)), attitudes
        )
        rates = (attitudes[0].target.rate, attitudes[1].target.rate)
        path = Path.between(before, after, tick.dt)
        docking, touches = self.docking.watch(state.docking, tick, path, rates)
        # No derivative is wanted of an error, and that of a root is infinite at rest.
        fixed = jax.lax.stop_gradient((tick, view, safe.norm(self.geometry.chaser_port)))
        errors = jax.lax.stop_gradient(self.error.step(state.errors, *fixed))
        # The least margin may go on falling after a contact, within this step.
        leasts = jax.lax.stop_gradient((state.docking.least, docking.least, docking.margin))

        def margin_error(least: Array | None) -> Array:
            error = self._margin_error(state.margin_error, leasts[0], least, errors, *fixed)
            return jax.lax.stop_gradient(error)

        def meet() -> ContactRecord:
            first, last = map(self.geometry.misalignment, attitudes)
            share = (docking.time - tick.time) * safe.reciprocal(tick.dt)
            fastest = jnp.maximum(safe.norm(first.rate), safe.norm(last.rate))
            misalignment = _between(first, last, share, tick.dt)
            return ContactRecord(misalignment, fastest, errors, margin_error(leasts[2]))

        contact = when(touches, meet, state.contact)
        return RotatingDockingState(docking, contact, errors, margin_error(leasts[1]))

    def _margin_error(
        self,
        so_far: Array,
        before: Array | None,
        after: Array | None,
        errors: PortErrors,
        tick: Tick,
        view: StepView,
        arm: Array,
    ) -> Array:
        """m: the error of a least margin that a step takes from `before` to `after`.

        Each step's error counts only as far as it could bring that step below the least.
        """
        if (corridor := self.docking.corridor) is None or before is None or after is None:
            return so_far
        nearest = safe.norm(view.before_rtn[:3]) - Path.flown(view, tick.dt).bounds()[0] - arm
        clear = jnp.maximum(nearest - corridor.range - after, 0.0)
        return jnp.maximum(jnp.maximum(so_far - (before - after), errors.position - clear), 0.0)

    def metrics(self, state: RotatingDockingState) -> dict[str, Array]:
        metrics, contact = self.docking.metrics(state.docking), state.contact
        (quaternion, rate), errors = contact.misalignment, contact.errors
        touched, velocity = state.docking.touched, state.docking.state_rtn[3:]
        centre, last = (
            self.error.centre.metrics(each.centre)["path_error"] for each in (errors, state.errors)
        )
        released = self.docking.is_released(state.docking)
        of_path = jnp.where(released, centre + contact.margin_error, last + state.margin_error)
        # An error along the axis moves the time of contact, and all that changes meanwhile.
        closing = abs(self.docking.port.split(velocity)[0])
        delay = jnp.where(touched, (centre + errors.position) * safe.reciprocal(closing), 0.0)
        port_error = jnp.maximum(of_path, delay * safe.norm(velocity))
        metrics["port_error"] = jax.lax.stop_gradient(port_error)
        if self.error.rigid_chaser:
            at_contact = {
                "contact_misalignment": safe.norm(qt.to_vector(quaternion)),
                "contact_angular_rate": safe.norm(rate),
            }
            metrics |= {name: jnp.where(touched, x, jnp.nan) for name, x in at_contact.items()}
            angle_error = jnp.where(touched, errors.angle + delay * contact.fastest, 0.0)
            metrics["misalignment_error"] = jax.lax.stop_gradient(angle_error)
        return metrics


def _between(first: AttitudeState, last: AttitudeState, share: Array, dt: Array) -> AttitudeState:
    """Cubic Hermite interpolation of the quaternion, with q' = q ⊗ w / 2, at a step's fraction."""
    start = first.quaternion
    end = jnp.where(start @ last.quaternion < 0, -1, 1) * last.quaternion
    leaving, arriving = (
        qt.product(q, jnp.pad(0.5 * dt * rate, (1, 0)))
        for q, rate in ((start, first.rate), (end, last.rate))
    )
    cubic = Cubic.hermite(start, end, leaving, arriving)
    q = cubic.at(share)
    swept = 2 * qt.product(qt.inverse(q), cubic.slope(share))[1:] / (q @ q)
    return AttitudeState(qt.normalised(q), swept * safe.reciprocal(dt))
