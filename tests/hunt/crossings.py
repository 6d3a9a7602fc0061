"""Where a path crosses the plane of the target's port."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation, RotationSpline

from hunt.flight import Flight
from hunt.path import Path

_SAMPLES = 8  # between two of a path's times
_INSTANT = 1e-3  # s, for central differences


class Crossing(NamedTuple):
    """Of the plane, from the front."""

    time: float  # s
    offset: float  # m from the port
    closing_rate: float  # m/s, as the target sees it
    lateral_rate: float  # m/s
    own_closing_rate: float  # m/s: the part that is the chaser's own motion in RTN


def _attitude(flight: Flight, name: str, run: int) -> Callable[[np.ndarray], Rotation]:
    """Body to RTN, as a function of time."""
    if name not in flight:
        return lambda times: Rotation.identity()
    quaternions = flight[name][run]
    kept = np.isfinite(quaternions).all(axis=1) & (flight["time"] <= flight.end_time(run))
    return RotationSpline(
        flight["time"][kept], Rotation.from_quat(quaternions[kept], scalar_first=True)
    )


def crossings(flight: Flight, run: int, path: Path) -> list[Crossing]:
    """All of them, in order, however far from the port."""
    port = flight.tables["safety"]["port"]
    axis = np.divide(port["axis"], np.linalg.norm(port["axis"]))
    arm = np.array(flight.tables["chaser"].get("port", {}).get("position", [0, 0, 0]), float)
    chaser, target = (_attitude(flight, n, run) for n in ("attitude_rtn", "target_attitude_rtn"))

    def in_rtn(times: np.ndarray) -> np.ndarray:
        return path.position(times) + chaser(times).apply(arm)

    def from_port(times: np.ndarray) -> np.ndarray:
        return target(times).inv().apply(in_rtn(times)) - port.get("position", 0.0)

    def at(time: float) -> Crossing:
        around = time + _INSTANT * np.array([-1.0, 0.0, 1.0])
        before, place, after = from_port(around)
        velocity = (after - before) / (2 * _INSTANT)
        own_rtn = np.subtract(*in_rtn(around)[[2, 0]]) / (2 * _INSTANT)
        lateral = np.linalg.norm(velocity - (velocity @ axis) * axis)
        own = -own_rtn @ target(time).apply(axis)
        return Crossing(time, *map(float, (np.linalg.norm(place), -velocity @ axis, lateral, own)))

    times = np.linspace(0, path.position.x[-1], _SAMPLES * len(path.times))
    heights = from_port(times) @ axis
    falls = np.flatnonzero((heights[:-1] > 0) & (heights[1:] <= 0))
    return [at(brentq(lambda t: from_port(t) @ axis, times[k], times[k + 1])) for k in falls]
