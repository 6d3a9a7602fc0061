"""The `[pointing]` table."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from pydantic import Field

from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.pointing import Pointing
from mcdisp.kernels.timeline import SNAP
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import AngleSigma, Quantity, Rotation
from mcdisp.scenario.kinds.sensors.base import PointedSensorSpec
from mcdisp.scenario.kinds.sensors.sight import SightSpec
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Section
from mcdisp.scenario.unused_keys import unused_keys


class PointingSpec(Section):
    """The chaser's attitude, without dynamics. Sensors look along body +Z.

    The body holds still in RTN, and slews by the least angle for the first of these that applies.
    (1) The thrusters cannot reach the command; while they fire, the camera sees the target only by
    chance. (2) The last image missed the target: each miss moves the aim to the next cell of a grid
    about the estimate, and every fourth back to its centre. (3) The target is expected within
    `edge_margin` of the image's edge, and is centred again.

    The attitude at the end of a step holds for all of that step. Only the first camera searches;
    with a `latency`, the aim rests on each cell until an image of it has arrived. The edge is that
    of the narrowest view among that camera and any `lidar` or `angles` sensor with a
    `field_of_view` along body +Z. Knowledge errors reach every sensor of direction, and filters
    allow for `knowledge_sigma`.
    """

    differentiable = False
    software_keys = ("edge_margin",)

    max_rate: Annotated[Any, Quantity("rad/s", above=0)] = None
    """Fastest slew relative to RTN; slews take no time if omitted."""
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

    def build(self, build: Build) -> Pointing:
        """The kernel. It searches with the first camera."""
        settings, cameras = build.settings, _cameras(build.settings)
        camera, latency = next(iter(cameras), None), None
        fields = [sensor.half_field() for sensor in _sights(settings) if sensor.needs_aiming]
        if camera is not None:
            fields.append(cameras[camera].half_field())
            if steps := cameras[camera].steps_late(settings.time):
                latency = (steps - SNAP) * settings.time.step
        return Pointing(
            jnp.stack(fields).min(axis=0) if fields else jnp.zeros(2),
            self.edge_margin,
            self.max_rate,
            self.jitter,
            self.knowledge_sigma,
            None if self.knowledge_bias is None else rotation(self.knowledge_bias).T,
            camera=camera,
            rings=self.search_rings,
            latency=latency,
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        if _cameras(settings):
            return
        sights, thrusters = _sights(settings), settings.actuator.kind not in ("ideal", "drag")
        aimed = any(sensor.needs_aiming for sensor in sights)
        if not sights and not thrusters:
            message = "no sensor of direction or body-fixed thruster depends on this"
            yield Problem("", message, warning=True)
            return
        yield from unused_keys(self, settings, "only a camera searches", "search_rings")
        if aimed:
            return
        reason = "no sensor's field of view rotates with the body"
        yield from unused_keys(self, settings, reason, "edge_margin")
        if not thrusters:
            yield from unused_keys(
                self, settings, f"{reason}, nor any thruster", "max_rate", "jitter"
            )

    def metrics(self, settings: Context) -> dict[str, Metric]:
        missed = Metric.size("1", "images that were aimed at the target and gave no reading")
        return {"missed_images": missed} if _cameras(settings) else {}


def _cameras(settings: Context) -> dict[int, PointedSensorSpec]:
    sensors = enumerate(settings.sensors.values())
    return {k: sensor for k, sensor in sensors if isinstance(sensor, PointedSensorSpec)}


def _sights(settings: Context) -> list[SightSpec]:
    return [sensor for sensor in settings.sensors.values() if isinstance(sensor, SightSpec)]
