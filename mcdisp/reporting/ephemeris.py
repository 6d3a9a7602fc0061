"""A run's trajectory as an ephemeris, in the format of CCSDS or of STK."""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from jax import Array

from mcdisp.analysis.elements import about_target, recorded_target
from mcdisp.analysis.vehicles import legs_of
from mcdisp.engine.campaign import Campaign
from mcdisp.errors import InputError
from mcdisp.formats.epochs import MONTHS, SECOND, parse_epoch, utc_text
from mcdisp.formats.orbits.frames import to_inertial
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.reporting.viewpoint import stored_layout
from mcdisp.results import plans
from mcdisp.results.draws import as_drawn
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.document.owners import CHASER
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

_UNDATED = "2000-01-01T12:00:00"
_DEGREE = 7  # of Hermite interpolation, through four states
_STANDS_OUT = 5.0  # times the delta-v of an interval beside it, from which one has a burn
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
    settings = scenario.settings
    targets = recorded_target(flown, settings)
    if targets is None and settings.target.manoeuvres:
        raise InputError(
            "the target manoeuvres, and this result does not hold its inertial path, from which "
            "every vehicle's counts; fly it with environment.truth = 'cowell'"
        )
    states = about_target(flown, vehicle)
    alive = np.isfinite(states).all(axis=1)
    if not alive.any():
        raise InputError(f"run {run} failed at the start, so it has no trajectory; choose another")
    comments = [f"Run {run} of {_in_ascii(scenario.name[:150])}, seed {flown.attrs['seed']}"]
    segments = [(flown["time"].values[alive], states[alive])]
    needs_code = scenario.missing or scenario.settings.software is not None  # to be flown again
    view = settings.views().get(vehicle)
    if view is None:  # a target that coasts
        pass
    elif vehicle != CHASER or view.partner_manoeuvres or view.has_unplanned_burns():
        dates, are_all = _burn_dates(flown, scenario, view)
        segments = _parted_at(dates, *segments[0])
        comments += ["Small burns may fall between the states of a segment"] * (not are_all)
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
    exact, times = times, np.maximum(ticks / _TICKS - epoch % SECOND / SECOND, 0)
    with jax.enable_x64(True):
        orbit = as_drawn(flown, scenario.settings).reference_orbit(float(times[-1]))
        if targets is None:
            states = np.asarray(_inertial(orbit, times, states))
        else:
            states = np.array(_inertial_from(orbit, targets[alive], exact, states))
            states[:, :3] += states[:, 3:] * (times - exact)[:, None]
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
    return Trajectory(_in_ascii(vehicle), centre.name, frame, comments, segments)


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


def _in_ascii(text: str) -> str:
    return "".join(c if " " <= c <= "~" else "?" for c in text)


def _row(time: str, state: np.ndarray) -> str:
    return " ".join([time, *(f"{value: .15e}" for value in state)])


def _burn_dates(flown: xr.Dataset, scenario: Scenario, view: Settings) -> tuple[np.ndarray, bool]:
    """A time (s) in each interval between records that has a burn; and whether none is missed."""
    name, times = view.chaser.known_as, flown["time"].values
    if not view.commands_burns():
        return np.zeros(0), True
    spent = flown["cumulative_delta_v"]
    if "vehicle" in flown.coords:
        spent = flown["vehicle_cumulative_delta_v"].sel(vehicle=name)
    rises = np.diff(spent.values)
    if not view.commands_acceleration():
        return times[1:][rises > 0], True
    # Delta-v also rises between the burns, so their dates are sought.
    drawn = as_drawn(flown, scenario.settings).views()[name]
    dates = [burn.dates(times[-1]) for burn in drawn.chaser.burns]
    if is_logged := name == CHASER and "burn_start" in flown:
        dates.append(flown["burn_start"].values)
    elif not view.sequenced:
        dates += [
            np.asarray(leg.burn_times) for leg in legs_of(stored_layout(flown, scenario), name)
        ]
    is_dated = is_logged or not view.sequenced or not view.commands_planned_burns()
    if not (are_all := is_dated and not view.guides_unplanned_burns()):
        around = np.pad(rises, 1, constant_values=np.inf)
        dates.append(times[1:][rises > _STANDS_OUT * np.fmin(around[:-2], around[2:])])
    return np.concatenate([np.zeros(0), *dates]), are_all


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


@jax.jit
def _inertial_from(
    orbit: ReferenceOrbit, targets_eci: Array, times: Array, states_rtn: Array
) -> Array:
    def place(target_eci: Array, time: Array, state_rtn: Array) -> Array:
        return orbit.target_forces.frame(target_eci, time).inertial(state_rtn)

    return jax.vmap(place)(targets_eci, times, states_rtn)
