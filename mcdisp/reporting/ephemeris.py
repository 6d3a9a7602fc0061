"""A run's trajectory as an Orbit Ephemeris Message (CCSDS 502.0-B-2, in KVN)."""

import datetime
from collections.abc import Iterator

import jax
import numpy as np
import xarray as xr
from jax import Array

from mcdisp.engine.campaign import Campaign
from mcdisp.errors import InputError
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.dispersion import Dispersed
from mcdisp.scenario.epochs import SECOND, parse_epoch, utc_text
from mcdisp.scenario.orbitfiles.frames import to_inertial
from mcdisp.scenario.paths import identifier, with_values
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

VEHICLES = ("chaser", "target")
_UNDATED = "2000-01-01T12:00:00"
_DEGREE = 7  # of Hermite interpolation, through four states
_TICKS = 10**6  # in a second: readers keep dates to the microsecond

Segment = tuple[np.ndarray, np.ndarray]  # times (n,) in s, and relative states (n, 6)


def oem_lines(flown: xr.Dataset, vehicle: str) -> Iterator[str]:
    """The message of one vehicle, from a result at one run and at its history."""
    scenario, run = scenario_of(flown), int(flown["run"])
    states = np.hstack([flown["position"].values, flown["velocity"].values])
    alive = np.isfinite(states).all(axis=1)
    if not alive.any():
        raise InputError(f"run {run} failed at the start, so it has no trajectory; choose another")
    segments = [(flown["time"].values[alive], states[alive])]
    if vehicle == "target":
        segments = [(segments[0][0], np.zeros_like(segments[0][1]))]
    elif "burn_time" in flown:
        segments = _cut_at_burns(*segments[0], scenario, run)

    dated = scenario.settings.time.epoch
    epoch = parse_epoch(dated or _UNDATED)
    times, states = (np.concatenate(parts) for parts in zip(*segments, strict=True))
    ticks = np.round((epoch % SECOND / SECOND + times) * _TICKS).astype(np.int64)
    dates = [
        utc_text(epoch // SECOND * SECOND + tick * (SECOND // _TICKS)) for tick in ticks.tolist()
    ]
    # The target is placed at the rounded date: it moves 4 mm in half a microsecond.
    times = np.maximum(ticks / _TICKS - epoch % SECOND / SECOND, 0)
    with jax.enable_x64(True):
        orbit = _as_drawn(scenario.settings, flown).reference_orbit(float(times[-1]))
        states = np.asarray(_inertial(orbit, times, states)) / 1e3
    if dated:
        states = states @ to_inertial("EME2000", epoch, epoch)  # a rotation, so this is its inverse

    name = "".join(c if " " <= c <= "~" else "?" for c in scenario.name[:150])
    yield "CCSDS_OEM_VERS = 2.0"
    yield f"COMMENT Run {run} of {name}, seed {flown.attrs['seed']}"
    if not dated:
        yield "COMMENT The scenario has no date. This is arbitrary; its axes are called EME2000"
    if not alive.all():
        yield "COMMENT The run failed after the last state given here"
    yield f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"
    yield "ORIGINATOR = MCDISP"
    stops = np.cumsum([len(part) for part, _ in segments])
    for first, stop in zip([0, *stops], stops, strict=False):
        yield from _segment(vehicle.upper(), dates[first:stop], states[first:stop])


def _segment(vehicle: str, dates: list[str], states: np.ndarray) -> Iterator[str]:
    metadata = {
        "OBJECT_NAME": vehicle,
        "OBJECT_ID": vehicle,
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "EME2000",
        "TIME_SYSTEM": "UTC",
        "START_TIME": dates[0],
        "STOP_TIME": dates[-1],
        "INTERPOLATION": "HERMITE",
        "INTERPOLATION_DEGREE": min(_DEGREE, 2 * len(dates) - 1),
    }
    yield from ("", "META_START", *(f"{k} = {v}" for k, v in metadata.items()), "META_STOP", "")
    for date, state in zip(dates, states, strict=True):
        yield " ".join([date, *(f"{value: .15e}" for value in state)])


def _cut_at_burns(
    times: np.ndarray, states: np.ndarray, scenario: Scenario, run: int
) -> list[Segment]:
    """Segments that end just before each burn and start just after it: none interpolates a jump.

    Burns fall between records, so the run is flown again for their states.
    """
    campaign = Campaign(scenario)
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


def _as_drawn(settings: Settings, flown: xr.Dataset) -> Settings:
    """The truth of one run, whose target and air may be dispersed."""
    values = dict[str, np.ndarray]()
    for path in settings.dispersions:
        values |= Dispersed.find(settings, path).split(flown[f"draw_{identifier(path)}"].values)
    return with_values(settings, values)


@jax.jit
def _inertial(orbit: ReferenceOrbit, times: Array, states_rtn: Array) -> Array:
    ephemeris = orbit.ephemeris()

    def place(time: Array, state_rtn: Array) -> Array:
        return orbit.target_forces.frame(ephemeris.at(time)).inertial(state_rtn)

    return jax.vmap(place)(times, states_rtn)
