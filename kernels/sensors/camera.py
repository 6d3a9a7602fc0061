"""A camera that finds the direction of a tumbling cuboid, and its range from its apparent size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.attitude import Attitude, DeltaQuaternion, facing
from mcdisp.kernels.imaging.cuboid import AreaCurves
from mcdisp.kernels.imaging.detectors import Detector
from mcdisp.kernels.imaging.pinhole import Pinhole
from mcdisp.kernels.imaging.render import Earth, View
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import MeasurementModel, Reading, Scene, Sensor, when
from mcdisp.kernels.sensors.lidar import Lidar
from mcdisp.kernels.timeline import Tick

FEWEST_PIXELS = 3.0  # a smaller blob has no axis ratio, and is easily made by noise
_TUMBLE, _SPIN_AXIS, _DITHER, _ERRORS = range(2, 6)  # noise channels; the detector has the first


def random_attitude(normals: Array) -> Array:
    """A rotation matrix (3, 3), uniformly distributed if given four standard normals."""
    w, x, y, z = normals
    # The run without noise has only zeros, which are no quaternion.
    return DeltaQuaternion(jnp.where(normals @ normals > 0, w, 1.0), x, y, z).of(jnp.eye(3))


class Spin(NamedTuple):
    """A constant rotation of the target, in RTN."""

    axes_rtn: Array  # (3, 3), rows: its edges at t = 0
    rate_rtn: Array  # (3,) rad/s


class Rangefinder(Module):
    """The flight software's side of a camera: nominal optics, and the nominal target."""

    pinhole: Pinhole
    curves: AreaCurves
    margin: Array  # the factor by which the predicted range may be wrong
    unbiased: bool = static()

    def area_limits(self, predicted_range: Array) -> Array:
        """The least and the greatest area (2,), in pixels, that the target's blob can have."""
        scale = (self.pinhole.focal * safe.reciprocal(predicted_range)) ** 2
        limits = self.curves.area_limits * scale * self.margin ** jnp.array([-2.0, 2.0])
        return jnp.maximum(limits, FEWEST_PIXELS)

    def range(self, area: Array, place: Array, axis_ratio: Array) -> Array:
        """m, of a blob."""
        estimate = self.curves.estimate(axis_ratio, area * self.pinhole.pixel_solid_angle(place))
        return estimate.unbiased if self.unbiased else estimate.midpoint


class Camera(Sensor):
    """Its channels are those of `Lidar`. It looks along body +Z, or without pointing at the target.

    The run without noise has no tumble to misjudge, so its ranges are exact.
    """

    detector: Detector
    rangefinder: Rangefinder
    target_size: Array  # (3,) m
    schedule: Array | None  # (steps,) bool; None samples in every step
    tumble_rate: Array | None = None  # rad/s; None draws a new attitude for every image
    angle_sigma: Array | None = None  # rad, added on each axis
    relative_range_sigma: Array | None = None  # replaces the error of the range from the area
    earth_brightness: Array | None = None
    limb_cosines: Array | None = None  # (steps,)

    def init(self, noise: Noise) -> Spin | None:
        if self.tumble_rate is None:
            return None
        axis = safe.unit(noise.normal(3, channel=_SPIN_AXIS))
        return Spin(random_attitude(noise.normal(4, channel=_TUMBLE)), self.tumble_rate * axis)

    def step(
        self, state: Spin | None, tick: Tick, scene: Scene, noise: Noise
    ) -> tuple[Spin | None, Reading]:
        due, idle = tick.row(self.schedule), (jnp.zeros(3), jnp.array(False))
        value, valid = when(due, lambda: self._measure(state, tick, scene, noise), idle)
        side_rtn = None if scene.attitude is None else scene.attitude.believed_body_rtn[0]
        return state, Reading(value, due, valid, side_rtn)

    def _measure(
        self, spin: Spin | None, tick: Tick, scene: Scene, noise: Noise
    ) -> tuple[Array, Array]:
        sight_rtn, software = -scene.state_rtn[:3], self.rangefinder
        expected_rtn = sight_rtn if scene.predicted_rtn is None else -scene.predicted_rtn
        true, believed = scene.attitude or self._following(sight_rtn, noise)
        blob, found = self.detector.detect(
            self._view(spin, tick, sight_rtn, true, noise),
            software.pinhole.project(believed @ expected_rtn),
            software.area_limits(safe.norm(expected_rtn)),
            noise,
        )

        place, distance = blob.centre, safe.norm(sight_rtn)
        errors = noise.normal(3, channel=_ERRORS)
        if self.relative_range_sigma is None:
            distance += noise.gain * (software.range(blob.area, place, blob.axis_ratio) - distance)
        else:
            distance *= 1 + self.relative_range_sigma * errors[0]
        if self.angle_sigma is not None:
            place += self.angle_sigma * software.pinhole.focal * errors[1:]
        angles = Lidar().predict(-software.pinhole.direction(place) @ believed)[1:]
        return jnp.where(found, jnp.append(distance, angles), 0.0), found

    def _following(self, sight_rtn: Array, noise: Noise) -> Attitude:
        """Within a pixel or so of the target, which must not always fall on the same spot."""
        dither = noise.normal(3, channel=_DITHER) / self.detector.pinhole.focal
        dcm = facing(safe.unit(sight_rtn) + dither)
        return Attitude(dcm, dcm)

    def _view(
        self, spin: Spin | None, tick: Tick, sight_rtn: Array, dcm_body_rtn: Array, noise: Noise
    ) -> View:
        if spin is None:
            axes_rtn = random_attitude(noise.normal(4, channel=_TUMBLE))
        else:
            axes_rtn = spin.axes_rtn @ rotation(spin.rate_rtn * (tick.time + tick.dt)).T
        earth = None
        if self.earth_brightness is not None:
            earth = Earth(-dcm_body_rtn[:, 0], tick.row(self.limb_cosines), self.earth_brightness)
        return View(dcm_body_rtn @ sight_rtn, axes_rtn @ dcm_body_rtn.T, self.target_size, earth)


class CameraModel(MeasurementModel):
    """`sigma` holds a fraction of the range, then the errors of direction on the two axes."""

    def variance(self, predicted: Array) -> Array:
        # By the measured range, short readings would weigh more and pull the estimate inwards.
        return (self.sigma * jnp.array([predicted[0], 1 / jnp.cos(predicted[2]), 1.0])) ** 2
