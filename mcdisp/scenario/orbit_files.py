"""Replacing a scenario's orbit files by the states that they give at one epoch."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mcdisp.environment.centre import Centre
from mcdisp.errors import suggestion
from mcdisp.formats.epochs import parse_epoch, read_epoch, utc_text
from mcdisp.formats.orbits.catalogue import find_tracks, read_entries
from mcdisp.formats.orbits.choice import default_epoch, not_flown, state_at
from mcdisp.formats.orbits.coasting import BODIES, EARTH, Body
from mcdisp.formats.orbits.frames import to_inertial
from mcdisp.formats.orbits.track import Request, Track
from mcdisp.formats.text import Sources
from mcdisp.formats.units import to_si
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.indexing import value_at
from mcdisp.scenario.section import BROKEN
from mcdisp.scenario.tables.orbit import Orbit

_KEYS = ("file", "object")
_SAME_OBJECT = "it takes the same position from a CDM as the target; are both the same object?"


@dataclasses.dataclass
class Resolved:
    """A scenario's tables with states in place of files. An orbit that failed is `BROKEN`."""

    tables: dict[str, Any]
    problems: list[Problem] = dataclasses.field(default_factory=list)
    used: dict[str, tuple[Track, Request]] = dataclasses.field(default_factory=dict)

    def covariance_root(self, vehicle: str) -> np.ndarray:
        """A root of a vehicle's covariance at the epoch, in the axes of its state.

        It is (6, 6), or (3, 3) of the position alone. Raises ValueError if the file has none.
        """
        track, request = self.used[vehicle]
        root = track.covariance_root_eci(request)
        self.warn(vehicle, request.warnings)
        return _to_axes_given(request)[: len(root), : len(root)] @ root

    def warn(self, vehicle: str, warnings: Iterable[str]) -> None:
        """Add warnings of a vehicle's orbit. Repeats are dropped with those of other tables."""
        self.problems += (Problem(f"{vehicle}.orbit", text, warning=True) for text in warnings)

    def put(self, table: str, key: str, value: Any) -> None:
        """Replace a value, leaving the caller's tables as they were."""
        if (name := table.removeprefix("vehicles.")) != table:
            table, key, value = "vehicles", name, {**value_at(self.tables, table), key: value}
        self.tables[table] = {**self.tables[table], key: value}

    @contextlib.contextmanager
    def reporting(self, vehicle: str, prefix: str = "") -> Iterator[None]:
        """Turn a ValueError into a problem with a vehicle's orbit."""
        try:
            yield
        except ValueError as error:
            self.problems.append(Problem(f"{vehicle}.orbit", f"{prefix}{error}"))
            self.put(vehicle, "orbit", BROKEN)


def resolve_orbits(tables: Mapping[str, Any], vehicles: list[str], sources: Sources) -> Resolved:
    """Read the files of the vehicles at these paths. The first one's epoch is the default."""
    resolved, epoch = Resolved(dict(tables)), None
    time, environment = (
        table if isinstance(table := tables.get(name), Mapping) else {}
        for name in ("time", "environment")
    )
    with contextlib.suppress(ValueError):  # a bad date is reported with its table
        epoch = parse_epoch(read_epoch(time.get("epoch")))
    body = BODIES.get(str(environment.get("central_body")).lower(), EARTH)
    j2 = environment.get("j2") is True or "gravity" in environment
    in_conjunctions = list[list[float]]()
    for vehicle in vehicles:
        orbit = value_at(tables, f"{vehicle}.orbit")
        with resolved.reporting(vehicle):
            if extra := next((key for key in orbit if key not in _KEYS), None):
                raise ValueError(f"with a file, {extra!r} is no key{suggestion(extra, _KEYS)}")
            entries = sources.read(orbit["file"], read_entries)
            with resolved.reporting(vehicle, f"{orbit['file']}: "):
                tracks = find_tracks(entries, orbit.get("object"))
                # After a failure, the other vehicle is tried at its own epoch.
                request = Request(default_epoch(tracks) if epoch is None else epoch, j2, body)
                track, state = state_at(tracks, request)
                state = _to_axes_given(request) @ state
                given = {"position": state[:3].tolist(), "velocity": state[3:].tolist()}
                axes = {} if body == EARTH else {"frame": "gcrf"}
                resolved.put(vehicle, "orbit", {**given, **axes})
                resolved.used[vehicle], epoch = (track, request), request.epoch
                resolved.warn(vehicle, request.warnings)
                if any(entry.role for entry in entries):
                    if given["position"] in in_conjunctions:
                        resolved.warn(vehicle, [_SAME_OBJECT])
                    in_conjunctions.append(given["position"])
                seconds = _longest(resolved.tables, body)
                resolved.warn(vehicle, not_flown(track, tracks, request, seconds))
    if time and "epoch" not in time and epoch is not None:
        resolved.put("time", "epoch", utc_text(epoch))
    earth_fixed = [name for name, (track, _) in resolved.used.items() if track.frame == "ITRF"]
    if len(earth_fixed) == 1 and "orbit" in resolved.tables.get("chaser", ()):
        message = (
            "the Earth-fixed state is rotated with UT1 = UTC, which may move it 500 m east or west"
        )
        resolved.warn(earth_fixed[0], [message])
    return resolved


def _to_axes_given(request: Request) -> np.ndarray:
    """(6, 6). TEME is the scenario's own frame about the Earth; elsewhere it is given ICRF."""
    epoch = request.epoch
    return np.eye(6) if request.body == EARTH else to_inertial("GCRF", epoch, epoch).T


def _longest(tables: Mapping[str, Any], body: Body) -> float:
    """s: the most that a run lasts, or inf if only planning tells."""
    period, context = None, {"centre": Centre(body.name.lower(), body.mu)}
    with contextlib.suppress(KeyError, TypeError, ValueError):
        period = Orbit.model_validate(tables["target"]["orbit"], context=context).period()

    def total(parts: Any) -> float:
        return sum(to_si(part["duration"], "s", period) for part in parts)

    try:
        usual = [tables["time"]] if "duration" in tables["time"] else tables["phases"]
        aborts = (total(abort["phases"]) for abort in tables.get("aborts", ()))
        return total(usual) + max(aborts, default=0.0)
    except (KeyError, TypeError, ValueError):  # what is wrong is reported with its table
        return math.inf
