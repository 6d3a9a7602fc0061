"""Relations between a run's figures and a SciPy integration of its recorded thrust."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from hunt.crossings import Crossing, crossings
from hunt.flight import Flight
from hunt.path import Path, integrated

# What two right integrations may differ by, from rounding and from the tables of third bodies.
_METRES, _SHARE = 1e-3, 1e-6
_REACH = 10.0  # m: the default of `safety.port.reach`
_RADIUS = 1.0  # m: a crossing that is nearer by less than this need not displace an earlier one
# mcdisp takes a crossing for the chaser's own if that makes half of its rate. These leave room.
_SURELY_OWN, _SURELY_SWEPT = 0.6, 0.4
_GRAZE = 2e-3  # m/s: an error of the path could make or unmake a slower crossing


@functools.lru_cache(maxsize=1)
def _nearest(flight: Flight) -> list[tuple[int, Path]]:
    """The run that comes nearest, with its path, if any run is completed."""
    runs = flight.completed[np.argsort(flight["min_range"][flight.completed])[:1]]
    return [(int(run), integrated(flight, run)) for run in runs]


def _slack(path: Path) -> float:
    """m: the oracle's own error."""
    return path.error + _METRES + _SHARE * min(float(np.abs(path.position.c[-1]).max()), 1e5)


def _own_error(flight: Flight, run: int) -> float:
    return float(flight["path_error"][run]) if "path_error" in flight else 0.0


def ranges(flight: Flight) -> Iterator[str]:
    """The least range, the ellipsoid's ratio and the miss are SciPy's, within the stated error."""
    axes = flight.tables.get("safety", {}).get("ellipsoid")
    for run, path in _nearest(flight):
        # Each with the factor that turns an error of position into its own.
        figures = {"min_range": (path.least(lambda x: np.linalg.norm(x, axis=-1)), 1.0)}
        if axes is not None:
            ratio = path.least(lambda x: np.linalg.norm(x / axes, axis=-1))
            figures["ellipsoid_ratio"] = ratio, 1 / min(axes)
        if (miss := _miss(flight, run, path)) is not None:
            figures["miss_distance"] = miss, 1.0
        for metric, (right, factor) in figures.items():
            error = flight.stated_error(metric, factor * _own_error(flight, run))
            value = flight[metric][run]
            if error is not None and not abs(value - right) <= error + factor * _slack(path):
                yield f"run {run}: {metric} is {value:.7g} +/- {error:.2g}, by SciPy {right:.7g}"


def _miss(flight: Flight, run: int, path: Path) -> float | None:
    """m, where the last phase ends at a goal in RTN."""
    last = flight.tables.get("phases", [{}])[-1]
    if "to" not in last or "frame" in last or "aborts" in flight.tables:
        return None
    return float(np.linalg.norm(path.position(flight.end_time(run)) - last["to"]))


def contact(flight: Flight) -> Iterator[str]:
    """Contact is the chaser's own crossing nearest the port, with SciPy's rate and offset."""
    for run, path in _nearest(flight):
        own = (
            float(flight["port_error"][run]) if "port_error" in flight else _own_error(flight, run)
        )
        # A run without a contact puts no requirement on it to the test.
        metric = "contact_lateral_offset" if flight["contact"][run] else "min_range"
        if (error := flight.stated_error(metric, own)) is None:
            continue
        found, error = crossings(flight, run, path), error + _slack(path)
        sure = [
            each.offset
            for each in found
            if each.own_closing_rate > _SURELY_OWN * each.closing_rate > _GRAZE
            and each.offset < _REACH - _RADIUS
        ]
        if flight["contact"][run]:
            problems = _contact_problems(flight, run, found, min(sure, default=math.inf), error)
            yield from (f"run {run}: {problem}" for problem in problems)
        elif sure:
            yield f"run {run}: no contact, but it crosses the plane {min(sure):.3g} m from the port"


def _contact_problems(
    flight: Flight, run: int, found: list[Crossing], nearest: float, error: float
) -> Iterator[str]:
    """`nearest` (m) is the least offset of a sure crossing, and `error` (m) that of the path."""
    time, offset, rate = (
        flight[f"contact_{name}"][run] for name in ("time", "lateral_offset", "closing_rate")
    )
    if rate < _GRAZE:
        return
    step, delay = flight.tables["time"]["step"], error / rate
    same = min(found, key=lambda each: abs(each.time - time), default=None)
    if same is None or abs(same.time - time) > 2 * delay:
        yield f"contact at {time:.6g} s, but SciPy crosses at {[round(c.time, 3) for c in found]}"
        return
    if abs(same.offset - offset) > error + 2 * delay * same.lateral_rate:
        yield f"contact_lateral_offset is {offset:.6g} m, and {same.offset:.6g} by SciPy"
    # A rate errs by the slope of a bulge within a step.
    rate_error = flight.stated_error("contact_closing_rate", 4 * error / step)
    if rate_error is not None and abs(same.closing_rate - rate) > rate_error:
        yield f"contact_closing_rate is {rate:.6g} m/s, and {same.closing_rate:.6g} by SciPy"
    if same.offset > 2 * _RADIUS and same.own_closing_rate < _SURELY_SWEPT * same.closing_rate:
        yield (
            f"contact at {rate:.3g} m/s, {offset:.3g} m from the port, is the plane's sweep: "
            f"the chaser itself closes at {same.own_closing_rate:.3g} m/s"
        )
    elif nearest < offset - _RADIUS - error:
        yield f"contact is {offset:.3g} m from the port, but it also crosses at {nearest:.3g} m"
