"""Every vehicle's path in one run, integrated by SciPy from the scenario's stated burns alone."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline, PPoly

from hunt.dice import Tables
from hunt.flight import Flight
from hunt.forces import PRECISION, Forces, cross, dcm_rtn_eci, state_of
from hunt.layout import equipment_of, path_of, vehicles_of, written_out
from hunt.path import Path

_SPACING = 0.005  # rad of the orbit between the states that cubics join


class Impulse(NamedTuple):
    """A stated burn."""

    time: float  # s
    vehicle: str
    source: str  # the vehicle whose burn it copies, from that one's own RTN to its own; or itself
    axes: str  # the vehicle in whose RTN it is stated
    delta_v: np.ndarray  # m/s, (3,)
    is_told: bool


def is_blind(tables: Tables) -> bool:
    """Whether all thrust is in impulses that the tables state."""
    owners = [equipment_of(tables, name) for name in vehicles_of(tables)]
    return all(
        {phase["kind"] for phase in own.get("phases", ())} <= {"coast", "burn"}
        and own.get("actuator", {}).keys() <= {"kind", "scale_error"}
        and not own.keys() & {"actuators", "aborts", "faults"}
        for own in owners
    )


def _spans(tables: Tables, name: str) -> Iterator[tuple[float, float, Tables]]:
    """A vehicle's phases, with their starts and ends."""
    end = 0.0
    for phase in written_out(equipment_of(tables, name).get("phases", [])):
        start, end = end, end + phase["duration"]
        yield start, end, phase


def _commanded(flight: Flight, run: int, name: str) -> Iterator[Impulse]:
    """A vehicle's burns, before its actuator's error."""
    table = vehicles_of(flight.tables)[name]
    partner = table.get("partner", "target")
    for k, burn in enumerate(table.get("burns", ())):
        dates = [flight.draw(f"{path_of(name)}.burns.{k}.time", run, burn["time"])]
        if "every" in burn:
            dates = np.arange(dates[0], flight["time"][-1], burn["every"])[: burn.get("times")]
        delta_v, is_told = np.array(burn["delta_v"]), burn.get("known", False)
        yield from (Impulse(date, name, name, name, delta_v, is_told) for date in dates)
    for start, end, phase in _spans(flight.tables, name):
        if phase["kind"] == "burn":
            axes = name if phase.get("frame") == "own" else partner
            yield Impulse(start, name, name, axes, np.array(phase["delta_v"]), True)
        for told in _commanded(flight, run, partner) if phase.get("copy_burns") else ():
            if told.is_told and start < told.time <= end:
                yield told._replace(vehicle=name)


def impulses(flight: Flight, run: int) -> list[Impulse]:
    """Those of a blind scenario."""
    found = []
    for name, table in vehicles_of(flight.tables).items():
        gain = 1 + equipment_of(flight.tables, name).get("actuator", {}).get("scale_error", 0.0)
        if mass := table.get("mass"):  # a command is a force at the nominal mass
            gain *= mass / flight.draw(f"{path_of(name)}.mass", run, mass)
        found += [b._replace(delta_v=gain * b.delta_v) for b in _commanded(flight, run, name)]
    return found


class Tracks:
    """The inertial states of all vehicles, from their starts to the last record."""

    def __init__(self, flight: Flight, run: int, horizon: float = 0.0) -> None:
        """Drifts may go on for `horizon` seconds more."""
        tables, end = flight.tables, flight["time"][-1].item()
        self.names, self._forces = list(vehicles_of(tables)), Forces(tables, end + horizon)
        target = state_of(tables["target"]["orbit"], self._forces.mu)
        self._spacing = _SPACING * np.linalg.norm(target[:3]) / np.linalg.norm(target[3:])
        rate, states = self._forces.frame_rate_rtn(0.0, target), [target]
        for name, table in list(vehicles_of(tables).items())[1:]:
            draw = f"draw_{path_of(name).replace('.', '_')}_position"
            position = flight[draw][run] if draw in flight else np.array(table["position"], float)
            velocity = table.get("velocity", 0.0) + cross(rate, position)
            states.append(target + (np.array([position, velocity]) @ dcm_rtn_eci(target)).ravel())
        self.start = np.array(states)  # (vehicle, 6), before any burn, as the first record is
        self.burns, self._arcs, now = impulses(flight, run), [], self.start.copy()
        dates = sorted({0.0, end, *(each.time for each in self.burns if each.time < end)})
        for first, last in itertools.pairwise(dates):
            axes = dict(zip(self.names, map(dcm_rtn_eci, now), strict=True))
            for burn in (each for each in self.burns if each.time == first):
                own = axes[burn.source] @ (burn.delta_v @ axes[burn.axes])
                now[self.names.index(burn.vehicle), 3:] += own @ axes[burn.vehicle]
            self._arcs.append(self._coast(now, first, last))
            now = self._arcs[-1][1][-1].copy()

    def _coast(self, states: np.ndarray, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Times (n,), and the states (n, vehicle, 6) at them."""

        def slope(time: float, flat: np.ndarray) -> np.ndarray:
            own = zip(flat.reshape(-1, 6), self.names, strict=True)
            return np.ravel([(x[3:], self._forces.acceleration(time, x, name)) for x, name in own])

        times = np.linspace(start, end, math.ceil((end - start) / self._spacing) + 1)
        flown = solve_ivp(slope, (start, end), states.ravel(), t_eval=times, **PRECISION)
        return times, flown.y.T.reshape(len(times), -1, 6)

    def at(self, time: float) -> np.ndarray:
        """(vehicle, 6), after any burn at that time."""
        times, states = next(arc for arc in reversed(self._arcs) if arc[0][0] <= time)
        k = np.searchsorted(times, time, side="right") - 1
        return states[k] if times[k] == time else self._coast(states[k], times[k], time)[1][-1]

    def between(self, pair: str, drift: tuple[float, float] | None = None) -> Path:
        """Of a pair "a/b", in inertial axes; or of their `drift` from one time to another."""
        one, other = map(self.names.index, pair.split("/"))
        arcs = self._arcs if drift is None else [self._coast(self.at(drift[0]), *drift)]
        offsets = ((times, states[:, other] - states[:, one]) for times, states in arcs)
        pieces = [CubicHermiteSpline(t, x[:, :3], x[:, 3:]) for t, x in offsets]
        nodes = np.concatenate([pieces[0].x[:1], *(piece.x[1:] for piece in pieces)])
        return Path(PPoly(np.concatenate([piece.c for piece in pieces], axis=1), nodes), 0.0)
