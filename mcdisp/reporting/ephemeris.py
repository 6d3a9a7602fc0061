"""A run's trajectory as an ephemeris, in the format of CCSDS or of STK."""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from jax import Array

from mcdisp.engine.campaign import Campaign
from mcdisp.errors import InputError
from mcdisp.formats.epochs import MONTHS, SECOND, parse_epoch, utc_text
from mcdisp.formats.orbits.frames import to_inertial
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.results import plans
from mcdisp.results.draws import as_drawn
from mcdisp.results.storage import scenario_of

VEHICLES = ("chaser", "target")
_UNDATED = "2000-01-01T12:00:00"
_DEGREE = 7  # of Hermite interpolation, through four states
_TICKS = 10**6  # in a second: readers keep dates to the microsecond

Segment = tuple[np.ndarray, np.ndarray]  # times (n,) and states (n, 6)


class Trajectory(NamedTuple):
    """One vehicle's inertial states, in segments that meet at its burns."""

    vehicle: str
    centre: str
    frame: str  # EME2000 or ICRF
    comments: list[str]  # in ASCII
    segments: list[Segment]  # of instants, whole microseconds, and inertial states in SI


def trajectory(flown: xr.Dataset, vehicle: str) -> Trajectory:
    """From a result at one run and at its history."""
    scenario, run = scenario_of(flown), int(flown["run"])
    states = np.hstack([flown["position"].values, flown["velocity"].values])
    alive = np.isfinite(states).all(axis=1)
    if not alive.any():
        raise InputError(f"run {run} failed at the start, so it has no trajectory; choose another")
    name = "".join(c if " " <= c <= "~" else "?" for c in scenario.name[:150])
    comments = [f"Run {run} of {name}, seed {flown.attrs['seed']}"]
    segments = [(flown["time"].values[alive], states[alive])]
    needs_code = scenario.missing or scenario.settings.software is not None  # to be flown again
    if vehicle == "target":
        segments = [(segments[0][0], np.zeros_like(segments[0][1]))]
    elif "burn_start" in flown or (needs_code and "burn_time" in flown):
        burns = flown["burn_start" if "burn_start" in flown else "burn_time"]
        segments = _parted_at(burns.values, *segments[0])
    elif "burn_time" in flown:
        campaign = Campaign(scenario, layout=plans.layout_of(flown, scenario)[0])
        segments = _cut_at_burns(*segments[0], campaign, run)

    dated, centre = scenario.settings.time.epoch, scenario.settings.target.orbit.centre
    epoch = parse_epoch(dated or _UNDATED)
    times, states = (np.concatenate(parts) for parts in zip(*segments, strict=True))
    ticks = np.round((epoch % SECOND / SECOND + times) * _TICKS).astype(np.int64)
    instants = epoch // SECOND * SECOND + ticks * (SECOND // _TICKS)
    # The target is placed at the rounded date: it moves 4 mm in half a microsecond.
    times = np.maximum(ticks / _TICKS - epoch % SECOND / SECOND, 0)
    with jax.enable_x64(True):
        orbit = as_drawn(flown, scenario.settings).reference_orbit(float(times[-1]))
        states = np.asarray(_inertial(orbit, times, states))
    frame = "EME2000" if centre.name == "earth" else "ICRF"
    if not dated:
        comments.append(f"The scenario has no date. This is arbitrary; its axes are called {frame}")
    elif frame == "ICRF":  # each is a rotation, so this is its inverse
        states = states @ np.kron(np.eye(2), centre.from_gcrf())
    else:
        states = states @ to_inertial(frame, epoch, epoch)
    if not alive.all():
        comments.append("The run failed after the last state given here")
    cuts = np.cumsum([len(part) for part, _ in segments])[:-1]
    segments = list(zip(np.split(instants, cuts), np.split(states, cuts), strict=True))
    return Trajectory(vehicle, centre.name, frame, comments, segments)


def oem_lines(path: Trajectory) -> Iterator[str]:
    """An Orbit Ephemeris Message (CCSDS 502.0-B-2, in KVN)."""
    yield "CCSDS_OEM_VERS = 2.0"
    yield from (f"COMMENT {comment}" for comment in path.comments)
    yield f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"
    yield "ORIGINATOR = MCDISP"
    for instants, states in path.segments:
        dates = list(map(utc_text, instants.tolist()))
        metadata = {
            "OBJECT_NAME": path.vehicle.upper(),
            "OBJECT_ID": path.vehicle.upper(),
            "CENTER_NAME": path.centre.upper(),
            "REF_FRAME": path.frame,
            "TIME_SYSTEM": "UTC",
            "START_TIME": dates[0],
            "STOP_TIME": dates[-1],
            "INTERPOLATION": "HERMITE",
            "INTERPOLATION_DEGREE": min(_DEGREE, 2 * len(dates) - 1),
        }
        yield from ("", "META_START", *(f"{k} = {v}" for k, v in metadata.items()), "META_STOP", "")
        yield from map(_row, dates, states / 1e3)


def stk_lines(path: Trajectory) -> Iterator[str]:
    """An STK ephemeris, in metres. A burn's time is a boundary, with a state on each side."""
    instants, states = (np.concatenate(parts) for parts in zip(*path.segments, strict=True))
    first = int(instants[0])
    date, _, time_of_day = utc_text(first).partition("T")
    year, month, day = date.split("-")
    keywords = {
        "NumberOfEphemerisPoints": len(instants),
        "ScenarioEpoch": f"{int(day)} {MONTHS[int(month) - 1].title()} {year} {time_of_day}",
        "InterpolationMethod": "Hermite",
        "InterpolationSamplesM1": _DEGREE // 2,
        "CentralBody": path.centre.title(),
        "CoordinateSystem": path.frame.replace("EME2000", "J2000"),
        "DistanceUnit": "Meters",
    }

    def offset(instant: int) -> str:
        return f"{(instant - first) / SECOND:.6f}"

    yield from ("stk.v.11.0", *(f"# {comment}" for comment in path.comments))
    yield from (f"# The {path.vehicle}", "", "BEGIN Ephemeris", "")
    yield from (f"{keyword} {value}" for keyword, value in keywords.items())
    if len(path.segments) > 1:
        edges = sorted({int(end) for part, _ in path.segments for end in (part[0], part[-1])})
        yield from (
            "",
            "BEGIN SegmentBoundaryTimes",
            *map(offset, edges),
            "END SegmentBoundaryTimes",
        )
    yield from ("", "EphemerisTimePosVel", "")
    yield from map(_row, map(offset, instants.tolist()), states)
    yield from ("", "END Ephemeris")


def _row(time: str, state: np.ndarray) -> str:
    return " ".join([time, *(f"{value: .15e}" for value in state)])


def _parted_at(burns: np.ndarray, times: np.ndarray, states: np.ndarray) -> list[Segment]:
    """Segments of the records alone, with a gap around each burn. An unlit one's time is NaN."""
    # A record shows the state after a burn at its time, except the first.
    cuts = np.maximum(np.searchsorted(times, burns[np.isfinite(burns)] - 1 / _TICKS), 1)
    cuts = np.unique(cuts[cuts < len(times)])
    return list(zip(np.split(times, cuts), np.split(states, cuts), strict=True))


def _cut_at_burns(
    times: np.ndarray, states: np.ndarray, campaign: Campaign, run: int
) -> list[Segment]:
    """Segments that end just before each burn and start just after it: none interpolates a jump.

    Burns fall between records, so the run is flown again for their states.
    """
    snapshots, burns = campaign.fly(np.array([run])).snapshots, campaign.layout.marks.burns
    moments = np.concatenate([leg.burn_times for leg in campaign.layout.legs])
    afters, impulses = (
        np.asarray(x)[burns, :, 0] for x in (snapshots.state_rtn, snapshots.impulse_rtn)
    )
    segments = []
    for moment in np.unique(moments[(moments <= times[-1]) & impulses.any(axis=1)]):
        together = moments == moment  # one phase may end with a burn and the next begin with one
        after = afters[together][-1]
        before = after - np.append(np.zeros(3), impulses[together].sum(axis=0))
        earlier, later = times < moment - 1 / _TICKS, times > moment + 1 / _TICKS
        segments.append((np.append(times[earlier], moment), np.vstack([states[earlier], before])))
        times, states = np.append(moment, times[later]), np.vstack([after, states[later]])
    return [*segments, (times, states)]


@jax.jit
def _inertial(orbit: ReferenceOrbit, times: Array, states_rtn: Array) -> Array:
    ephemeris = orbit.ephemeris()

    def place(time: Array, state_rtn: Array) -> Array:
        return ephemeris.frame(time).inertial(state_rtn)

    return jax.vmap(place)(times, states_rtn)
