"""What an orbit file says of one object, and its state at any epoch."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from mcdisp.kernels.constants import EARTH_RADIUS, MU
from mcdisp.scenario.epochs import DAY, SECOND, utc_julian, utc_text
from mcdisp.scenario.orbitfiles.frames import covariance_to_inertial, frame_name, to_inertial

MOST_OBJECTS = 100_000
MOST_DAYS_OF_SGP4 = 365
MOST_DAYS_CARRIED = 7
_STALE_DAYS = 3
_BRIEF = 1.0  # s; in less, neglected forces move a vehicle by under a centimetre
_STEP = 5.0  # s; RK4 then errs by under a millimetre in a low orbit
_POINTS = 10
_WIDEST_SPACING = 0.35  # rad of orbit; ten points then interpolate a low orbit to a metre
_JULIAN_DATE_OF_SGP4 = 2433281.5


def check_objects(count: int) -> None:
    """Refuse a file of too many objects. Readers call it as they go, so that they stop early."""
    if count > MOST_OBJECTS:
        raise ValueError(f"an orbit file may have {MOST_OBJECTS:,} objects")


class Covariance(NamedTuple):
    """The covariance of a state, as its file gives it."""

    epoch: int
    frame: str  # as written: it is judged only if the covariance is used
    matrix: np.ndarray  # (6, 6), m and m/s
    frame_epoch: int | None


@dataclasses.dataclass
class Request:
    """When a state is wanted. It gathers what the user should know about the answer."""

    epoch: int
    j2: bool  # whether a state carried to the epoch feels it
    warnings: list[str] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True, eq=False)
class Track(abc.ABC):
    """One element set, state or piece of ephemeris."""

    epoch: int  # of its elements or its first state
    frame: str
    covariances: tuple[Covariance, ...]

    @abc.abstractmethod
    def state_eci(self, request: Request) -> np.ndarray:
        """The state (6,) in TEME of the requested epoch. Raises ValueError if there is none."""

    def distance(self, epoch: int) -> int:
        """How far an instant is from what this describes."""
        return abs(epoch - self.epoch)

    def covariance_eci(self, request: Request) -> np.ndarray:
        """The covariance (6, 6) nearest in time, carried to the epoch, in the same frame."""
        if not self.covariances:
            raise ValueError("the file gives no covariance for this object")
        nearest = min(self.covariances, key=lambda given: abs(given.epoch - request.epoch))
        date, frame = nearest.epoch, frame_name(nearest.frame, of_covariance=True)
        state = self.state_eci(Request(date, request.j2))
        state = to_inertial("TEME", date, request.epoch) @ state
        axes_date = _date_of_axes(frame, date, nearest.frame_epoch)
        mapping = covariance_to_inertial(frame, state, axes_date, request.epoch)
        mapping = _carry(state, date, request)[1] @ mapping
        return mapping @ nearest.matrix @ mapping.T


class Entry(NamedTuple):
    """An object in a file. Only those asked for are read, so a catalogue's others cannot fail."""

    name: str
    number: int | None  # in the satellite catalogue
    designator: str
    read: Callable[[], Track]


@dataclasses.dataclass(frozen=True, eq=False)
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


@dataclasses.dataclass(frozen=True, eq=False)
class States(Track):
    """Cartesian states: one from an OPM, or a segment of an OEM."""

    times: np.ndarray  # (n,) instants, rising
    states: np.ndarray  # (n, 6) in `frame`, m and m/s
    frame_epoch: int | None = None  # None for a frame of date
    last: int | None = None  # an ephemeris serves from `epoch` to this
    manoeuvres: tuple[tuple[int, int], ...] = ()  # start and end

    def distance(self, epoch: int) -> int:
        return max(self.epoch - epoch, epoch - (self.epoch if self.last is None else self.last), 0)

    def state_eci(self, request: Request) -> np.ndarray:
        epoch = request.epoch
        if self.last is not None and self.distance(epoch):
            raise ValueError(
                f"the ephemeris runs from {utc_text(self.epoch)} to {utc_text(self.last)} UTC, "
                f"and the epoch is {utc_text(epoch)}; set time.epoch within it"
            )
        nearest = int(np.abs(self.times - epoch).argmin())
        date, state = int(self.times[nearest]), self._inertial(nearest, epoch)
        first = max(min(nearest - _POINTS // 2, len(self.times) - _POINTS), 0)
        window = range(first, min(first + _POINTS, len(self.times)))
        if date != epoch and len(window) == _POINTS:
            seconds = (self.times[window] - epoch) / SECOND
            states = np.array([self._inertial(k, epoch) for k in window])
            lowest = np.linalg.norm(states[:, :3], axis=1).min()
            if np.diff(seconds).max() * math.sqrt(MU) < _WIDEST_SPACING * lowest**1.5:
                return _lagrange_weights(seconds) @ states
        for start, end in self.manoeuvres:
            if date != epoch and start < max(date, epoch) and end >= min(date, epoch):
                raise ValueError(
                    f"the manoeuvre of {utc_text(start)} lies between its state and the epoch, "
                    "and manoeuvres are not flown"
                )
        if (gap := abs(epoch - date) / SECOND) > _BRIEF:
            forces = "with J2" if request.j2 else "without J2 (see environment.j2)"
            request.warnings.append(
                f"its nearest state is carried {gap:.6g} s to the epoch, {forces} and without drag"
            )
        return _carry(state, date, request)[0]

    def _inertial(self, row: int, epoch: int) -> np.ndarray:
        date = _date_of_axes(self.frame, int(self.times[row]), self.frame_epoch)
        return to_inertial(self.frame, date, epoch) @ self.states[row]


def _date_of_axes(frame: str, date: int, frame_epoch: int | None) -> int:
    """REF_FRAME_EPOCH freezes a frame of date, but not the turning Earth."""
    return date if frame_epoch is None or frame == "ITRF" else frame_epoch


def _lagrange_weights(nodes: np.ndarray) -> np.ndarray:
    """Of the polynomial through values at these nodes, evaluated at zero."""
    others = [np.delete(nodes, k) for k in range(len(nodes))]
    return np.array(
        [np.prod(rest / (rest - node)) for node, rest in zip(nodes, others, strict=True)]
    )


def _carry(state_eci: np.ndarray, date: int, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """A state at `date`, coasted to the epoch; and the transition matrix (6, 6)."""
    if date == request.epoch:
        return state_eci, np.eye(6)
    if (days := abs(request.epoch - date) / DAY) > MOST_DAYS_CARRIED:
        raise ValueError(
            f"its state, of {utc_text(date)}, is {days:.1f} days from the epoch "
            f"{utc_text(request.epoch)}, and the limit is {MOST_DAYS_CARRIED}"
        )
    if np.linalg.norm(state_eci[:3]) < 0.9 * EARTH_RADIUS:
        raise ValueError("its state is inside the Earth; a CCSDS file is in km and km/s")
    import jax

    seconds = (request.epoch - date) / SECOND
    steps = math.ceil(abs(seconds) / _STEP)
    with jax.enable_x64(True):
        matrix, state = _coast(request.j2)(state_eci, seconds / steps, steps)
    return np.asarray(state), np.asarray(matrix)


@functools.cache
def _coast(j2: bool) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    import jax

    from mcdisp.kernels.dynamics.forces import Forces

    def coast(state: jax.Array, dt: jax.Array, steps: jax.Array) -> tuple[jax.Array, jax.Array]:
        end = jax.lax.fori_loop(0, steps, lambda _, now: Forces(j2).advance(now, dt), state)
        return end, end

    return jax.jit(jax.jacfwd(coast, has_aux=True))
