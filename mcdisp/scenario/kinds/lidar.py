"""The `lidar` sensor."""

from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.sensors.base import Observable
from mcdisp.kernels.sensors.lidar import Lidar
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.sensor import Channel, InstrumentSpec


class LidarSpec(InstrumentSpec):
    """Range, azimuth and elevation of the target."""

    kind = "lidar"

    range_sigma: Annotated[Any, Quantity("m", at_least=0)]
    """White noise of the range."""
    angle_sigma: Annotated[Any, Quantity("rad", at_least=0)]
    """White noise of each angle."""
    range_bias: Annotated[Any, Quantity("m", absent=0.0)] = None
    """Constant error of the range."""
    angle_bias: Annotated[Any, Quantity("rad", 2, absent=0.0)] = None
    """Constant errors of azimuth and elevation."""

    def channels(self) -> tuple[Channel, ...]:
        return Channel("range", "m"), Channel("azimuth", "rad"), Channel("elevation", "rad")

    def observable(self) -> Observable:
        return Lidar()

    def sigmas(self) -> Array:
        return jnp.array([self.range_sigma, self.angle_sigma, self.angle_sigma])

    def biases(self) -> Array | None:
        if self.range_bias is None and self.angle_bias is None:
            return None
        angles = jnp.zeros(2) if self.angle_bias is None else self.angle_bias
        return jnp.append(0.0 if self.range_bias is None else self.range_bias, angles)
