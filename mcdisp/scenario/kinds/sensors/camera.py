"""The `camera` and `camera-images` sensors."""

import abc
import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field

from mcdisp.kernels.imaging.cuboid import AreaCurves
from mcdisp.kernels.imaging.detectors import Detector, GeometricDetector, PixelDetector
from mcdisp.kernels.imaging.pinhole import Pinhole
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.sensors.base import MeasurementModel
from mcdisp.kernels.sensors.camera import FEWEST_PIXELS, Camera, CameraModel, Rangefinder
from mcdisp.kernels.sensors.sight import LineOfSight
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import AngleSigma, Count, Flag, Length, Quantity, one_of
from mcdisp.scenario.kinds.phases.base import GoalPhaseSpec
from mcdisp.scenario.kinds.sensors.base import Channel, PointedSensorSpec
from mcdisp.scenario.unused_keys import unused_keys

_CENTRE_SIGMA = 12**-0.5  # pixels, of a blob of one pixel; larger ones do better
Pixels = Annotated[int, Field(strict=True, ge=8, le=4096)]


class BlobCameraSpec(PointedSensorSpec):
    """What the two cameras share."""

    differentiable = False
    software_keys = ("range_estimate", "range_margin")
    invertible = True

    pixels: tuple[Pixels, Pixels]
    """Size of the detector, along body X and Y."""
    pixel_pitch: Length
    """Distance between pixels."""
    focal_length: Length
    """Of the lens."""
    target_size: Annotated[Any, Quantity("m", 3, above=0)]
    """Edges of the target, a cuboid."""
    tumble_rate: Annotated[Any, Quantity("rad/s", at_least=0)] = None
    """Its spin about a random axis. If omitted, it has a new random attitude in every image."""
    range_estimate: Annotated[str, one_of("unbiased", "midpoint", noun="estimate")] = "unbiased"
    """`midpoint` is halfway between the bounds of the range, and falls short on average."""
    range_margin: Annotated[Any, Quantity(at_least=1)] = 3.0
    """A blob is kept if its size suits a range within this factor of the predicted one."""
    angle_sigma: AngleSigma = None
    """White error of the direction on each axis, beyond what the pixels cause."""

    @abc.abstractmethod
    def detector(self) -> Detector:
        """How it gets a blob."""

    def channels(self) -> tuple[Channel, ...]:
        return Channel("range", "m"), Channel("azimuth", "rad"), Channel("elevation", "rad")

    def pinhole(self) -> Pinhole:
        """Its optics."""
        return Pinhole(self.focal_length / self.pixel_pitch, self.pixels)

    def half_field(self) -> Array:
        return self.pinhole().half_size / self.pinhole().focal

    def rangefinder(self) -> Rangefinder:
        """The processing of a blob, for these optics and this target."""
        curves, unbiased = _area_curves(self.target_size), self.range_estimate == "unbiased"
        return Rangefinder(self.pinhole(), curves, self.range_margin, unbiased)

    def range_sigma(self) -> Array:
        """The RMS error of the range, as a fraction of it."""
        software = self.rangefinder()
        curves = software.curves
        return curves.unbiased_error if software.unbiased else curves.midpoint_error

    def build(self, build: Build) -> Camera:
        nominal = build.settings.sensors[self.name_in(build)]
        assert isinstance(nominal, BlobCameraSpec)
        return Camera(
            self.detector(),
            nominal.rangefinder().replace(margin=self.range_margin),
            self.target_size,
            build.schedule(self.period),
            self.tumble_rate,
            self.angle_sigma,
        )

    def model(self, build: Build) -> MeasurementModel:
        pointing = build.settings.pointing
        parts = [_CENTRE_SIGMA / self.pinhole().focal, self.angle_sigma]
        parts.append(None if pointing is None else pointing.knowledge_sigma)
        angle = safe.norm(jnp.array([part for part in parts if part is not None]))
        return CameraModel(LineOfSight(ranged=True), jnp.array([self.range_sigma(), angle, angle]))

    def processed_side(self) -> int:
        """The pixels across which the target must fit."""
        return min(self.pixels)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        focal, (a, b, c) = self.focal_length / self.pixel_pitch, self.target_size
        nearest = focal * math.hypot(a, b, c) / self.processed_side()
        farthest = focal * math.sqrt((a * b + b * c + c * a) / 2 / FEWEST_PIXELS)  # by mean area
        places = {"chaser.position": settings.chaser.position}
        goals = (phase for phase in settings.all_phases() if isinstance(phase, GoalPhaseSpec))
        places |= {f"phases.{phase.name}.to": phase.to for phase in goals}
        for path, place in places.items():
            if place is None or nearest <= (distance := math.hypot(*place)) <= farthest:
                continue
            cause = f"may not fit in {self.processed_side()} pixels nearer than {nearest:.3g} m"
            if distance > farthest:
                cause = f"covers under {FEWEST_PIXELS:g} pixels beyond about {farthest:.3g} m"
            message = f"the target {cause}, so images will be lost at {path} ({distance:.3g} m)"
            yield Problem("", message, warning=True)


_area_curves = jax.jit(AreaCurves.of)  # traced once, for the sensor and for the filter


class CameraSpec(BlobCameraSpec):
    """Direction of a cuboid, and range from its apparent size, worked out without pixels.

    The silhouette is exact, and the errors of counting pixels are added as noise. It has the field
    of view and the size screen of `camera-images`, but no background.

    The least and the greatest projected area at each axis ratio are computed for `target_size`, and
    bound the range. `unbiased` is right on average over the attitudes that give that ratio. Filters
    assume the estimate's RMS error, as a fraction of the predicted range. A dispersion of
    `target_size` or `focal_length` changes the truth only, and so biases the range. In the nominal
    run the range is exact, and derivatives through either camera are those of the silhouette.
    `check` warns if the target would overfill the window, or be too small to find, at the start or
    at a goal.
    """

    kind = "camera"

    relative_range_sigma: Annotated[Any, Quantity(above=0, at_most=0.3)] = None
    """A Gaussian error of the range, as a fraction of it, in place of the cuboid's."""

    def detector(self) -> Detector:
        return GeometricDetector(self.pinhole())

    def range_sigma(self) -> Array:
        stated = self.relative_range_sigma
        return super().range_sigma() if stated is None else stated

    def build(self, build: Build) -> Camera:
        return super().build(build).replace(relative_range_sigma=self.relative_range_sigma)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.relative_range_sigma is not None:
            yield from unused_keys(
                self, settings, "relative_range_sigma replaces it", "range_estimate"
            )


class CameraImagesSpec(BlobCameraSpec):
    """The same from images, rendered and processed in the loop. The target's intensity is 1.

    The cuboid is uniformly bright, as in the thermal infrared. Pixels within `band` are grouped
    into blobs; those that share a corner touch. A blob is dropped if it touches the edge, has under
    3 pixels, or is of the wrong size for `range_margin`. Unless exactly one remains, the image is
    discarded. Its centre of brightness gives the direction, and its area and axis ratio the range.

    Without `whole_frame`, only a `window` about the predicted place is processed. If the target is
    not there, the frame is searched, to place a second window. So another candidate outside the
    window spoils nothing.
    """

    kind = "camera-images"
    tile: ClassVar[int | None] = 8

    pixel_noise: Annotated[Any, Quantity(at_least=0)] = 0.05
    """Sigma of each pixel's intensity."""
    band: Annotated[Any, Quantity("", 2, above=0)] = (0.65, 1.35)
    """The least and the greatest intensity of a pixel that can belong to the target."""
    earth_brightness: Annotated[Any, Quantity(at_least=0)] = None
    """Intensity of the Earth, or other central body; it is not drawn if this is omitted."""
    window: Annotated[Pixels, Field(le=1024)] = 64
    """Side, in pixels, of the part of an image that is processed. The target must fit in it."""
    search_stride: Count = 3
    """If the target is not in the window, one pixel in this many each way is read to find it."""
    whole_frame: Flag = False
    """Whether all of each image is processed, so that a second candidate anywhere spoils it."""

    def detector(self) -> Detector:
        sizes = (self.window, self.search_stride, self.whole_frame)
        return PixelDetector(self.pinhole(), self.pixel_noise, self.band, *sizes)

    def processed_side(self) -> int:
        return min(self.pixels) if self.whole_frame else self.window

    def build(self, build: Build) -> Camera:
        camera = super().build(build)
        if self.earth_brightness is None:
            return camera
        target_eci = jax.vmap(build.orbit.ephemeris().at)(build.timeline.end_times)
        cosines = safe.sqrt(1 - build.orbit.body.radius**2 / (target_eci[:, :3] ** 2).sum(axis=1))
        return camera.replace(earth_brightness=self.earth_brightness, limb_cosines=cosines)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.whole_frame and (self.window, self.search_stride) != (64, 3):
            message = "with it, window and search_stride have no effect"
            yield Problem("whole_frame", message, warning=True)
        if self.window > min(self.pixels):
            yield Problem("window", f"it must fit in the frame; use at most {min(self.pixels)}")
        if self.search_stride > self.window:
            yield Problem("search_stride", f"use at most the window's {self.window} pixels")
        low, high = self.band
        if not low < 1 < high:
            yield Problem("band", "the target's intensity is 1; give one limit below, one above")
        elif self.earth_brightness is not None and low <= self.earth_brightness <= high:
            message = "this is within the band, so the target is lost in front of the Earth"
            yield Problem("earth_brightness", message, warning=True)
