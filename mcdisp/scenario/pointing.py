"""The `[pointing]` table."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import jax.numpy as jnp
from jax import Array
from pydantic import Field

from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.pointing import Pointing
from mcdisp.scenario.fields import Quantity, Rotation
from mcdisp.scenario.section import Metric, Problem, Section
from mcdisp.scenario.sensor import SensorSpec

if TYPE_CHECKING:
    from mcdisp.scenario.build import Build
    from mcdisp.scenario.settings import Settings

AngleSigma = Annotated[Any, Quantity("rad", at_least=0, absent=0.0)]


class PointedSensorSpec(SensorSpec):
    """A sensor that looks along body +Z, and reports range, azimuth and elevation."""

    @abc.abstractmethod
    def half_field(self) -> Array:
        """Tangents (2,) of half its field of view."""


class PointingSpec(Section):
    """The chaser's attitude, without dynamics. Cameras look along body +Z."""

    differentiable = False

    max_rate: Annotated[Any, Quantity("rad/s", above=0)] = None
    """Fastest turn relative to RTN; turns take no time if omitted."""
    jitter: AngleSigma = None
    """White error of control about each axis. The flight software measures it."""
    knowledge_sigma: AngleSigma = None
    """White error of the measured attitude about each axis, drawn in every step."""
    knowledge_bias: Rotation = None
    """Rotation vector, in body axes, from the measured attitude to the true one."""
    edge_margin: Annotated[Any, Quantity(at_least=0, at_most=1)] = 0.25
    """Outer fraction of the field of view in which the target is re-centred."""
    search_rings: Annotated[int, Field(strict=True, ge=0, le=20)] = 3
    """How many rings of images about the estimate a search covers before it starts again."""

    def build(self, build: "Build") -> Pointing:
        """The kernel. It follows the first camera."""
        cameras = _cameras(build.settings)
        camera = next(iter(cameras), None)
        return Pointing(
            jnp.zeros(2) if camera is None else cameras[camera].half_field(),
            self.edge_margin,
            self.max_rate,
            self.jitter,
            self.knowledge_sigma,
            None if self.knowledge_bias is None else rotation(self.knowledge_bias).T,
            camera=camera,
            rings=self.search_rings,
        )

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if not _cameras(settings) and settings.actuator.kind == "ideal":
            yield Problem("", "no camera or body-fixed thruster depends on this", warning=True)

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        missed = Metric("1", "images that were aimed at the target and gave no reading")
        return {"missed_images": missed} if _cameras(settings) else {}


def _cameras(settings: "Settings") -> dict[int, PointedSensorSpec]:
    sensors = enumerate(settings.sensors.values())
    return {k: sensor for k, sensor in sensors if isinstance(sensor, PointedSensorSpec)}
