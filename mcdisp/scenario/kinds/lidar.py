"""The `lidar` sensor."""

from typing import Annotated, Any

from jax import Array

from mcdisp.kernels.sensors.base import Observable
from mcdisp.kernels.sensors.lidar import Lidar
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.sensor import Channel, InstrumentSpec, by_channel


class LidarSpec(InstrumentSpec):
    """Range, azimuth and elevation of the target."""

    kind = "lidar"
    invertible = True

    range_sigma: Annotated[Any, Quantity("m", at_least=0)]
    """White noise of the range."""
    angle_sigma: Annotated[Any, Quantity("rad", at_least=0)]
    """White noise of each angle."""
    range_bias: Annotated[Any, Quantity("m", absent=0.0)] = None
    """Constant error of the range."""
    angle_bias: Annotated[Any, Quantity("rad", 2, absent=0.0)] = None
    """Constant errors of azimuth and elevation."""
    range_bias_sigma: Annotated[Any, Quantity("m", at_least=0, absent=0.0)] = None
    """Random bias of the range."""
    angle_bias_sigma: Annotated[Any, Quantity("rad", at_least=0, absent=0.0)] = None
    """Random bias of each angle."""

    def channels(self) -> tuple[Channel, ...]:
        return Channel("range", "m"), Channel("azimuth", "rad"), Channel("elevation", "rad")

    def observable(self) -> Observable:
        return Lidar()

    def sigmas(self) -> Array:
        return by_channel((self.range_sigma, 1), (self.angle_sigma, 2))

    def biases(self) -> Array | None:
        if self.range_bias is None and self.angle_bias is None:
            return None
        return by_channel((self.range_bias, 1), (self.angle_bias, 2))

    def bias_sigmas(self) -> Array:
        return by_channel((self.range_bias_sigma, 1), (self.angle_bias_sigma, 2))
