"""What the sensors share that report the target's direction and have no pixels."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.sensors.base import MeasurementModel, Observable, Sensor
from mcdisp.kernels.sensors.coverage import InView
from mcdisp.kernels.sensors.instrument import Instrument
from mcdisp.kernels.sensors.sight import LineOfSight, Sighting
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.sensors.base import Channel, GroupedSpec, OpticalSpec
from mcdisp.scenario.kinds.sensors.visibility import stated_route_rtn
from mcdisp.scenario.unused_keys import unused_keys


class SightSpec(GroupedSpec, OpticalSpec):
    """Azimuth and elevation of the target. Their errors are angles across the line of sight."""

    ranged: ClassVar[bool] = False  # whether the range comes first
    groups: ClassVar[tuple[tuple[str, int], ...]] = (("angle_", 2),)
    switches = (*OpticalSpec.switches, "field_of_view", "boresight")
    searched_switches = switches

    angle_sigma: Annotated[Any, Quantity("rad", at_least=0)]
    """White noise of the direction, on each of two axes."""
    angle_bias: Annotated[Any, Quantity("rad", 2, absent=0.0)] = None
    """Constant errors of the direction, at first towards greater azimuth and elevation."""
    angle_bias_sigma: Annotated[Any, Quantity("rad", at_least=0, absent=0.0)] = None
    """Random bias on each of those axes."""
    field_of_view: Annotated[Any, Quantity("rad", above=0, at_most=2 * math.pi)] = None
    """Full angle of the cone in which it sees the target; the whole sky if omitted."""
    boresight: Annotated[Any, Quantity("", 3)] = None
    """Axis of that cone, in RTN. If omitted: body +Z, or with no `[pointing]` the estimate."""

    def channels(self) -> tuple[Channel, ...]:
        return Channel("azimuth", "rad"), Channel("elevation", "rad")

    def observable(self) -> Observable:
        return LineOfSight(self.ranged)

    @property
    def needs_aiming(self) -> bool:
        """Whether the body's attitude decides if it sees the target."""
        return self.field_of_view is not None and self.boresight is None

    def limit_keys(self) -> tuple[str, ...]:
        # The margin of the field of view covers its axis.
        return tuple(key for key in self.searched_switches if key != "boresight")

    def half_field(self) -> Array:
        """Tangents (2,) of half the largest square in its field of view."""
        return jnp.full(2, jnp.tan(jnp.minimum(self.field_of_view / 2, 1.5)) * 0.5**0.5)

    def build(self, build: Build) -> Sensor:
        plain = super().build(build)
        assert isinstance(plain, Instrument)
        biased = plain.bias is not None or plain.random_bias is not None
        sensor = Sighting(**vars(plain), headed=biased or self.bias_is_modelled(build))
        if self.field_of_view is None:
            return sensor
        return InView(sensor, jnp.cos(self.field_of_view / 2), optional(self.boresight))

    def model(self, build: Build) -> MeasurementModel:
        model, pointing = super().model(build), build.settings.pointing
        if pointing is None or pointing.knowledge_sigma is None:
            return model
        angles = safe.sqrt(model.sigma[-2:] ** 2 + pointing.knowledge_sigma**2)
        return model.replace(sigma=jnp.append(model.sigma[:-2], angles))

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.boresight is not None and not any(self.boresight):
            yield Problem("boresight", "this is a direction, so it cannot be zero")
        elif self.field_of_view is None:
            yield from unused_keys(self, settings, "there is no field_of_view", "boresight")
        elif self.boresight is not None:
            yield from self._check_view(settings)
        elif settings.pointing is None and settings.navigation is None and not settings.rotates:
            reason = "with perfect navigation it always faces the target; give a boresight"
            yield from unused_keys(self, settings, reason, "field_of_view")

    def _check_view(self, settings: Context) -> Iterator[Problem]:
        if (route_rtn := stated_route_rtn(settings)) is None:
            return
        reach = np.linalg.norm(route_rtn, axis=1) * math.hypot(*self.boresight)
        if (-route_rtn @ self.boresight < math.cos(self.field_of_view / 2) * reach).all():
            message = "the target is out of view at the start and at every goal"
            yield Problem("boresight", f"{message}, so it may never be seen", warning=True)
