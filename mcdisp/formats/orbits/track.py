"""What an orbit file says of one object, and its state at any epoch."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from mcdisp.formats.epochs import DAY, SECOND, utc_julian, utc_text
from mcdisp.formats.orbits.coasting import EARTH, Body, carry
from mcdisp.formats.orbits.covariance import Covariance
from mcdisp.formats.orbits.frames import covariance_to_inertial, frame_name, to_inertial

MOST_OBJECTS = 100_000
MOST_DAYS_OF_SGP4 = 365
MOST_DAYS_CARRIED = 7
_STALE_DAYS = 3
_BRIEF = 1.0  # s; in less, neglected forces move a vehicle by under a centimetre
_STALE_COVARIANCE = 3600.0  # s
_JULIAN_DATE_OF_SGP4 = 2433281.5


def check_objects(count: int) -> None:
    """Refuse a file of too many objects. Readers call it as they go, so that they stop early."""
    if count > MOST_OBJECTS:
        raise ValueError(f"an orbit file may have {MOST_OBJECTS:,} objects")


@dataclasses.dataclass
class Request:
    """When a state is wanted. It gathers what the user should know about the answer."""

    epoch: int
    j2: bool  # whether a state carried to the epoch feels it
    body: Body = EARTH
    warnings: list[str] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Track(abc.ABC):
    """One element set, state or piece of ephemeris."""

    epoch: int  # of its elements or its first state
    frame: str
    centre: str = "Earth"  # as written
    frame_epoch: int | None = None  # None for a frame of date
    covariances: Callable[[], Sequence[Covariance]] = tuple  # read only if one is used
    manoeuvres: tuple[tuple[int, int], ...] = ()  # the start and end of those that the file lists
    notes: tuple[str, ...] = ()  # warnings for whoever uses it

    @abc.abstractmethod
    def state_eci(self, request: Request) -> np.ndarray:
        """The state (6,) in TEME of the requested epoch. Raises ValueError if there is none."""

    def vetted(self, request: Request) -> "Track":
        """Itself, screened for outliers near the epoch, with a note of any that is found."""
        return self

    def distance(self, epoch: int) -> int:
        """How far an instant is from what this describes."""
        return abs(epoch - self.epoch)

    def covariance_root_eci(self, request: Request) -> np.ndarray:
        """A root of the covariance nearest in time, carried to the epoch, in the same frame.

        It is (6, 6), or (3, 3) for a position alone, which keeps its place in the orbit's axes.
        """
        if not (covariances := self.covariances()):
            raise ValueError("the file gives no covariance for this object")
        # One of the whole state comes first, and of two, one where this has a state.
        nearest = min(
            covariances,
            key=lambda c: (-len(c.cells), self.distance(c.epoch), abs(c.epoch - request.epoch)),
        )
        date, frame = nearest.epoch, frame_name(nearest.frame, of_covariance=True)
        root = nearest.root(request.warnings)
        if (gap := abs(date - request.epoch) / SECOND) > _STALE_COVARIANCE:
            request.warnings.append(f"its covariance is carried {gap:.6g} s, without process noise")
        now = self.state_eci(dataclasses.replace(request, warnings=[]))
        then = carried(now, request.epoch, dataclasses.replace(request, epoch=date))[0]
        axes_date = date_of_axes(frame, date, nearest.frame_epoch)
        mapping = covariance_to_inertial(frame, then, axes_date, request.epoch)
        if len(root) == 6:
            return carried(then, date, request)[1] @ mapping @ root
        axes_now, axes_then = (covariance_to_inertial("RTN", x, 0, 0) for x in (now, then))
        return (axes_now @ axes_then.T @ mapping)[:3, :3] @ root


class Entry(NamedTuple):
    """An object in a file. Only those asked for are read, so a catalogue's others cannot fail."""

    name: str
    number: int | None  # in the satellite catalogue
    designator: str
    read: Callable[[], Sequence[Track]]
    role: str = ""  # in a conjunction: OBJECT1 or OBJECT2


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MeanElements(Track):
    """SGP4's elements, from a TLE or an OMM."""

    mean_motion: float  # revolutions a day
    e: float
    angles: tuple[float, ...]  # deg: inclination, node, argument of perigee, mean anomaly
    bstar: float  # per Earth radius

    def state_eci(self, request: Request) -> np.ndarray:
        if not (0 < self.mean_motion < 20 and 0 <= self.e < 1 and 0 <= self.angles[0] <= 180):
            raise ValueError("the mean motion, eccentricity or inclination is impossible")
        days = (request.epoch - self.epoch) / DAY
        apart = f"the elements, of {utc_text(self.epoch)}, are {abs(days):.1f} days from the epoch"
        if abs(days) > MOST_DAYS_OF_SGP4:
            raise ValueError(f"{apart}, and the limit is {MOST_DAYS_OF_SGP4}")
        if abs(days) > _STALE_DAYS:
            request.warnings.append(f"{apart}; SGP4 errs by kilometres a day")
        whole, part = utc_julian(self.epoch)
        i, node, perigee, anomaly = map(math.radians, self.angles)
        rate = self.mean_motion * math.pi / 720  # rad/min
        satellite = Satrec()
        # SGP4 does not use the derivatives of the mean motion.
        start = (WGS72, "i", 0, whole - _JULIAN_DATE_OF_SGP4 + part, self.bstar, 0.0, 0.0)
        satellite.sgp4init(*start, self.e, perigee, i, anomaly, rate, node)
        error, position, velocity = satellite.sgp4_tsince(days * 1440)
        if error or not np.isfinite(state := np.array([*position, *velocity])).all():
            raise ValueError(f"SGP4 fails at the epoch: {SGP4_ERRORS.get(error, 'no result')}")
        return 1e3 * state


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class State(Track):
    """One Cartesian state, which is coasted to other times."""

    state: np.ndarray  # (6,) in `frame`, m and m/s

    def state_eci(self, request: Request) -> np.ndarray:
        first, last = sorted((self.epoch, request.epoch))
        for start, end in self.manoeuvres:
            if first != last and start < last and end >= first:
                raise ValueError(
                    f"the manoeuvre of {utc_text(start)} lies between its state and the epoch, "
                    "and manoeuvres are not flown"
                )
        if (gap := (last - first) / SECOND) > _BRIEF:
            forces = "with J2" if request.j2 else "without J2 (see environment.j2)"
            request.warnings.append(
                f"its nearest state is carried {gap:.6g} s to the epoch, "
                f"{forces if request.body.j2 else 'without J2'} and without drag"
            )
        date = date_of_axes(self.frame, self.epoch, self.frame_epoch)
        state = to_inertial(self.frame, date, request.epoch) @ self.state
        return carried(state, self.epoch, request)[0]


def date_of_axes(frame: str, date: int, frame_epoch: int | None) -> int:
    """A frame's own epoch freezes a frame of date, but not the rotating Earth."""
    return date if frame_epoch is None or frame == "ITRF" else frame_epoch


def check_outside(body: Body, states: np.ndarray) -> None:
    """Refuse states (..., 3 or 6) that cannot be coasted."""
    if body.distance(states).min() < 0.9 * body.radius:
        raise ValueError(f"its state is inside the {body.name}; is it in the format's units?")


def carried(state_eci: np.ndarray, date: int, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """A state at `date`, coasted to the epoch; and the transition matrix (6, 6)."""
    if date == request.epoch:
        return state_eci, np.eye(6)
    if (days := abs(request.epoch - date) / DAY) > MOST_DAYS_CARRIED:
        raise ValueError(
            f"its state, of {utc_text(date)}, is {days:.1f} days from the epoch "
            f"{utc_text(request.epoch)}, and the limit is {MOST_DAYS_CARRIED}"
        )
    check_outside(request.body, state_eci)
    body = request.body if request.j2 else request.body._replace(j2=0.0)
    return carry(body, tuple(state_eci), (request.epoch - date) / SECOND)
