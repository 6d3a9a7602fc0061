"""The `position` and `gps` sensors."""

from typing import Annotated, Any

from mcdisp.kernels.sensors.base import Observable
from mcdisp.kernels.sensors.cartesian import Cartesian
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.sensors.base import Channel, GroupedSpec

_POSITION = tuple(Channel(f"position_{axis}", "m") for axis in "rtn")
_VELOCITY = tuple(Channel(f"velocity_{axis}", "m/s") for axis in "rtn")


class PositionSpec(GroupedSpec):
    """The chaser's position relative to the target, in RTN."""

    kind = "position"
    groups = (("", 3),)
    linear = True
    invertible = True

    sigma: Annotated[Any, Quantity("m", 3, at_least=0, collapses=True)]
    """White noise on each axis."""
    bias: Annotated[Any, Quantity("m", 3, absent=0.0)] = None
    """Constant error."""
    bias_sigma: Annotated[Any, Quantity("m", 3, at_least=0, collapses=True, absent=0.0)] = None
    """Random bias on each axis."""

    def channels(self) -> tuple[Channel, ...]:
        return _POSITION

    def observable(self) -> Observable:
        return Cartesian(3)


class GpsSpec(GroupedSpec):
    """Relative GPS: position, and optionally velocity, in the rotating RTN frame."""

    kind = "gps"
    groups = (("position_", 3), ("velocity_", 3))
    linear = True
    invertible = True

    position_sigma: Annotated[Any, Quantity("m", 3, at_least=0, collapses=True)]
    """White noise of the position on each axis."""
    velocity_sigma: Annotated[Any, Quantity("m/s", 3, at_least=0, collapses=True)] = None
    """White noise of the velocity; if omitted, the velocity is not measured."""
    position_bias: Annotated[Any, Quantity("m", 3, absent=0.0)] = None
    """Constant error of the position."""
    velocity_bias: Annotated[Any, Quantity("m/s", 3, absent=0.0)] = None
    """Constant error of the velocity."""
    position_bias_sigma: Annotated[
        Any, Quantity("m", 3, at_least=0, collapses=True, absent=0.0)
    ] = None
    """Random bias of the position on each axis."""
    velocity_bias_sigma: Annotated[
        Any, Quantity("m/s", 3, at_least=0, collapses=True, absent=0.0)
    ] = None
    """Random bias of the velocity on each axis."""

    def channels(self) -> tuple[Channel, ...]:
        return _POSITION if self.velocity_sigma is None else _POSITION + _VELOCITY

    def observable(self) -> Observable:
        return Cartesian(len(self.channels()))
