"""A rough forecast of the navigation's error in relative elements, for checks."""

import math

import numpy as np

from mcdisp.scenario.context import Context
from mcdisp.scenario.kinds.sensors.cartesian import GpsSpec, PositionSpec

# The elements' errors for an error of 1 m in position, and of n times that in velocity.
_BY_POSITION = np.array([4.0, 1.0, 3.0, 3.0, 1.0, 1.0])
_BY_VELOCITY = np.array([2.0, 2.0, 2.0, 2.0, 1.0, 1.0])


def element_noise(settings: Context, averages: bool) -> np.ndarray:
    """(6,) m: the least sigmas that fixes of position leave; zero with any other sensor, or none.

    One that `averages` spans 1 / w, where w = (q^2 / (sigma^2 dt))^(1/4) is the bandwidth
    of a double integrator's with the process noise q, and no less than the mean motion.
    """
    sensors, navigation = list(settings.sensors.values()), settings.navigation
    fixes = [each for each in sensors if isinstance(each, GpsSpec | PositionSpec)]
    if not fixes or len(fixes) < len(sensors):
        return np.zeros(6)
    n, found = math.tau / settings.target.orbit.period(), []
    for sensor in fixes:
        position = np.mean(sensor.position_sigma if isinstance(sensor, GpsSpec) else sensor.sigma)
        measured = getattr(sensor, "velocity_sigma", None)
        dt = sensor.steps_between(settings.time) * settings.time.step
        if not averages:
            velocity = math.sqrt(2) * position / dt if measured is None else np.mean(measured)
        else:
            q = np.mean(getattr(navigation, "process_noise", None) or 0.0)
            rate = max(math.sqrt(q / (position * math.sqrt(dt))) if position else 0.0, n)
            share = math.sqrt(min(rate * dt, 1.0))
            velocity = min(position * min(rate, 1 / dt) * share, np.mean(measured or math.inf))
            position *= share
        found.append(np.hypot(_BY_POSITION * position, _BY_VELOCITY * velocity / n))
    return np.min(found, axis=0)
