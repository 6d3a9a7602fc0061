"""The `range` sensor."""

from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.sensors.base import Observable
from mcdisp.kernels.sensors.ranging import Ranging
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.sensors.base import Channel, GroupedSpec


class RangeSpec(GroupedSpec):
    """The distance to the target, and optionally its rate of change."""

    kind = "range"
    groups = (("range_", 1), ("range_rate_", 1))

    range_sigma: Annotated[Any, Quantity("m", at_least=0)]
    """White noise of the range."""
    range_rate_sigma: Annotated[Any, Quantity("m/s", at_least=0)] = None
    """White noise of the range rate; if omitted, the rate is not measured."""
    range_bias: Annotated[Any, Quantity("m", absent=0.0)] = None
    """Constant error of the range."""
    range_rate_bias: Annotated[Any, Quantity("m/s", absent=0.0)] = None
    """Constant error of the range rate."""
    range_bias_sigma: Annotated[Any, Quantity("m", at_least=0, absent=0.0)] = None
    """Random bias of the range."""
    range_rate_bias_sigma: Annotated[Any, Quantity("m/s", at_least=0, absent=0.0)] = None
    """Random bias of the range rate."""

    def channels(self) -> tuple[Channel, ...]:
        rate = () if self.range_rate_sigma is None else (Channel("range_rate", "m/s"),)
        return Channel("range", "m"), *rate

    def observable(self) -> Observable:
        return Ranging(self.range_rate_sigma is not None)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.misalignment is not None:
            yield Problem("misalignment", "rotating this sensor changes nothing", warning=True)
