"""Replacing a scenario's orbit files by the states that they give at one epoch."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcdisp.errors import suggestion
from mcdisp.scenario.epochs import parse_epoch, read_epoch, utc_text
from mcdisp.scenario.orbitfiles.catalogue import find_tracks, read_entries
from mcdisp.scenario.orbitfiles.track import MeanElements, Request, Track
from mcdisp.scenario.section import BROKEN, Problem
from mcdisp.scenario.text import Sources

_KEYS = ("file", "object")


@dataclasses.dataclass
class Resolved:
    """A scenario's tables with states in place of files. An orbit that failed is `BROKEN`."""

    tables: dict[str, Any]
    problems: list[Problem] = dataclasses.field(default_factory=list)
    used: dict[str, tuple[Track, Request]] = dataclasses.field(default_factory=dict)

    def covariance_eci(self, vehicle: str) -> np.ndarray:
        """A vehicle's covariance (6, 6) at the epoch. Raises ValueError if its file has none."""
        track, request = self.used[vehicle]
        return track.covariance_eci(request)

    def put(self, table: str, key: str, value: Any) -> None:
        """Replace a value, leaving the caller's tables as they were."""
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
    """Read the files of these vehicles, the target first. Its epoch is the default."""
    resolved, epoch = Resolved(dict(tables)), None
    time, environment = (
        table if isinstance(table := tables.get(name), Mapping) else {}
        for name in ("time", "environment")
    )
    with contextlib.suppress(ValueError):  # a bad date is reported with its table
        epoch = parse_epoch(read_epoch(time.get("epoch")))
    for vehicle in vehicles:
        orbit = tables[vehicle]["orbit"]
        with resolved.reporting(vehicle):
            if extra := next((key for key in orbit if key not in _KEYS), None):
                raise ValueError(f"with a file, {extra!r} is no key{suggestion(extra, _KEYS)}")
            entries = sources.read(orbit["file"], read_entries)
            with resolved.reporting(vehicle, f"{orbit['file']}: "):
                track = _choose(find_tracks(entries, orbit.get("object")), epoch)
                # After a failure, the other vehicle is tried at its own epoch.
                request = Request(
                    track.epoch if epoch is None else epoch, environment.get("j2") is True
                )
                state = track.state_eci(request).tolist()
                resolved.put(vehicle, "orbit", {"position": state[:3], "velocity": state[3:]})
                resolved.used[vehicle], epoch = (track, request), request.epoch
                resolved.problems += (
                    Problem(f"{vehicle}.orbit", text, warning=True) for text in request.warnings
                )
    if time and "epoch" not in time and epoch is not None:
        resolved.put("time", "epoch", utc_text(epoch))
    earth_fixed = [name for name, (track, _) in resolved.used.items() if track.frame == "ITRF"]
    if len(earth_fixed) == 1 and "orbit" in resolved.tables.get("chaser", ()):
        message = (
            "the Earth-fixed state is turned with UT1 = UTC, which may move it 500 m east or west"
        )
        resolved.problems.append(Problem(f"{earth_fixed[0]}.orbit", message, warning=True))
    return resolved


def _choose(tracks: list[Track], epoch: int | None) -> Track:
    """The one nearest the epoch, the later of two. With no epoch: the newest element set, or else
    the earliest state."""
    if epoch is not None:
        return min(reversed(tracks), key=lambda track: track.distance(epoch))
    pick = max if isinstance(tracks[0], MeanElements) else min
    return pick(tracks, key=lambda track: track.epoch)
