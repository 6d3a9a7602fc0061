"""The `angles` sensor."""

import math
from collections.abc import Iterator

import numpy as np

from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.kinds.sensors.sight import SightSpec

_WIDEST_PRIOR = 0.2  # of the range; with more, some runs start almost on top of the target


class AnglesSpec(SightSpec):
    """The direction of the target alone, as a camera gives it from afar. A burn shows the range."""

    kind = "angles"

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        start = settings.chaser.position
        sigma = getattr(settings.navigation, "position_sigma", None)
        has_fix = any(sensor.invertible for sensor in settings.sensors.values())
        if sigma is None or not any(start or ()) or has_fix:
            return
        if np.max(sigma) > _WIDEST_PRIOR * (distance := math.hypot(*start)):
            message = f"angles alone may not recover from over {_WIDEST_PRIOR:.0%} of the range"
            yield Problem(
                "/navigation.position_sigma", f"{message} ({distance:.4g} m)", warning=True
            )
