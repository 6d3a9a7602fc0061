"""The `lidar` sensor."""

from typing import Annotated, Any

from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.sensors.base import Channel
from mcdisp.scenario.kinds.sensors.sight import SightSpec


class LidarSpec(SightSpec):
    """Range, azimuth and elevation of the target."""

    kind = "lidar"
    invertible = True
    ranged = True
    groups = (("range_", 1), ("angle_", 2))

    range_sigma: Annotated[Any, Quantity("m", at_least=0)]
    """White noise of the range."""
    range_bias: Annotated[Any, Quantity("m", absent=0.0)] = None
    """Constant error of the range."""
    range_bias_sigma: Annotated[Any, Quantity("m", at_least=0, absent=0.0)] = None
    """Random bias of the range."""

    def channels(self) -> tuple[Channel, ...]:
        return Channel("range", "m"), *super().channels()
