"""Sensors of attitude, and the mounting of any sensor in a rotating body."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.attitude import Attitude
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.sensors.base import MeasurementModel, Observable, Reading, Scene, Sensor, when
from mcdisp.kernels.timeline import Tick


class Gyro(Sensor):
    """The mean inertial rate (3,) over a step, in body axes, with Farrenkopf's errors (1978).

    In a step of no length it gives the rate at that instant, with a regular step's noise.
    """

    noise: Array  # rad/s^0.5: angle random walk; a scalar or (3,), like the next two
    bias_walk: Array  # rad/s^1.5
    bias_sigma: Array  # rad/s, at t = 0
    bias: Array  # (3,) rad/s
    distortion: Array | None  # (3, 3): its scale errors and misalignment
    step_length: float = static()  # s

    def init(self, noise: Noise) -> Array:
        return self.bias + self.bias_sigma * noise.normal(3)

    def step(self, state: Array, tick: Tick, scene: Scene, noise: Noise) -> tuple[Array, Reading]:
        chaser, lasts = scene.bodies.chaser, tick.dt > 0
        span, (white, walk) = jnp.where(lasts, tick.dt, self.step_length), noise.normal(2, 3)
        swept = qt.rotation_between(scene.bodies.before, chaser.quaternion)
        rate = jnp.where(lasts, swept / span, chaser.rate)
        if self.distortion is not None:
            rate = self.distortion @ rate
        bias = state + self.bias_walk * jnp.sqrt(tick.dt) * walk
        spread = safe.sqrt(self.noise**2 / span + self.bias_walk**2 * tick.dt / 12)
        return bias, Reading(rate + 0.5 * (state + bias) + spread * white, None, None)


class AttitudeSensor(Sensor):
    """An attitude (4,), read as q ⊗ exp(v), with the error v in the chaser's body axes.

    It is the chaser's in the inertial frame, or if `relative` the chaser's in the target's body.
    """

    sigma: Array  # rad; a scalar or (3,)
    misalignment: Array | None  # (3,) rad
    schedule: Array | None  # (steps,) bool; None samples in every step
    max_rate: Array | None = None  # rad/s, beyond which it is blind
    relative: bool = static(default=False)

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        true = scene.bodies.true
        attitude = true.chaser.seen_from(true.target) if self.relative else scene.bodies.chaser

        def measure() -> Array:
            error = self.sigma * noise.normal(3)
            if self.misalignment is not None:
                error += self.misalignment
            return qt.rotated(attitude.quaternion, error)

        due = tick.row(self.schedule)
        valid = None if self.max_rate is None else attitude.rate @ attitude.rate <= self.max_rate**2
        return state, Reading(when(due, measure, jnp.asarray(qt.IDENTITY)), due, valid)


class BodyFix(Sensor):
    """The relative position (3,), measured in the sensor's axes and reported in believed RTN."""

    sigma: Array  # m
    range_share: Array  # of the range: further white noise
    bias: Array | None  # (3,) m
    misalignment: Array | None  # (3,) rad, in body axes
    schedule: Array | None

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        def measure() -> Array:
            position = scene.state_rtn[:3] @ scene.bodies.true.chaser.matrix
            spread = safe.sqrt(self.sigma**2 + self.range_share**2 * (position @ position))
            if self.misalignment is not None:
                position = position @ qt.matrix(qt.from_vector(self.misalignment))
            position += spread * noise.normal(3) + (0.0 if self.bias is None else self.bias)
            return scene.bodies.believed.chaser.matrix @ position

        due = tick.row(self.schedule)
        return state, Reading(when(due, measure, jnp.zeros(3)), due, None)


class RangedNoise(MeasurementModel):
    """A filter's model of a `BodyFix`. It takes the range between the centres for the sensor's."""

    range_share: Array

    def variance(self, predicted: Array) -> Array:
        return self.sigma**2 + self.range_share**2 * (predicted @ predicted)


class Mounting(Module):
    """Where a sensor sits and what it looks at, each from its vehicle's centre of mass."""

    position: Array  # (3,) m, in the chaser's body axes
    marker: Array  # (3,) m, in the target's
    dcm_sensor_body: Array  # (3, 3); the boresight is the sensor's +Z

    def offset_rtn(self, attitudes: AttitudeStates) -> Array:
        """The lever-arm term (6,): sensor-to-marker state less centre-to-centre state."""
        return attitudes.chaser.point(self.position) - attitudes.target.point(self.marker)

    def dcm_sensor_rtn(self, attitudes: AttitudeStates) -> Array:
        """The matrix (3, 3) from RTN components to the sensor's."""
        return self.dcm_sensor_body @ attitudes.chaser.matrix.T


class Mounted(Sensor):
    """Any sensor, on a lever arm that the software takes out with the attitudes it believes.

    That is exact for a reading that fixes the position. Any other is corrected about the estimate.
    """

    sensor: Sensor
    true: Mounting
    nominal: Mounting
    observable: Observable | None  # None leaves the reading as it is
    invertible: bool = static(default=False)

    def init(self, noise: Noise) -> Tree:
        return self.sensor.init(noise)

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        true, believed = scene.bodies.true, scene.bodies.believed
        offset_rtn, expected_rtn = self.nominal.offset_rtn(believed), scene.predicted_rtn
        assert expected_rtn is not None
        own = scene._replace(
            state_rtn=scene.state_rtn + self.true.offset_rtn(true),
            predicted_rtn=expected_rtn + offset_rtn[:3],
            attitude=Attitude(
                self.true.dcm_sensor_rtn(true), self.nominal.dcm_sensor_rtn(believed)
            ),
        )
        state, reading = self.sensor.step(state, tick, own, noise)
        if (observable := self.observable) is None:
            return state, reading

        def centred() -> Array:
            if self.invertible:
                fix = observable.invert(reading.value)
                return observable.predict(fix - offset_rtn[: len(fix)])
            centre = jnp.pad(expected_rtn, (0, 3))
            arm = observable.predict(centre + offset_rtn) - observable.predict(centre)
            return observable.residual(reading.value, arm)

        return state, reading._replace(value=when(reading.due, centred, reading.value))
