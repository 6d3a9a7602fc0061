"""Tables of states in time, from an OEM, an OCM, an STK or an SP3 file."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mcdisp.formats.epochs import DAY, SECOND, utc_text
from mcdisp.formats.orbits import outliers
from mcdisp.formats.orbits.coasting import EARTH
from mcdisp.formats.orbits.frames import states_to_inertial
from mcdisp.formats.orbits.interpolation import MOST_POINTS, TOLERATED, interpolate
from mcdisp.formats.orbits.steps import WIDEST_CHORD, Steps, allowing_for_theory, steps_of
from mcdisp.formats.orbits.track import (
    MOST_DAYS_CARRIED,
    Request,
    State,
    Track,
    check_objects,
    check_outside,
)

CUT_SHORT = "the file seems cut short"
_SAMPLES = 10
_SLACK = 1000  # ns; dates and offsets are printed to the microsecond


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Ephemeris(Track):
    """States with no stated break between them. They serve from `epoch` to `last`."""

    times: np.ndarray  # (n,) instants, rising
    states: np.ndarray  # (n, 6) in `frame`, m and m/s; or (n, 3), positions alone
    last: int
    ends_early: str = ""  # why it may lack the states that follow
    is_suspect: bool = False  # at the epoch, as a note says; no estimate of its error then holds
    shows_burns: bool = True  # not if it is flawed throughout

    def distance(self, epoch: int) -> int:
        return max(self.epoch - _SLACK - epoch, epoch - self.last - _SLACK, 0)

    def state_eci(self, request: Request) -> np.ndarray:
        epoch = request.epoch
        if self.distance(epoch):
            why = f" ({self.ends_early})" if self.ends_early and epoch > self.last else ""
            raise ValueError(
                f"the ephemeris runs from {utc_text(self.epoch)} to {utc_text(self.last)} UTC"
                f"{why}, and the epoch is {utc_text(epoch)}; set time.epoch within it"
            )
        nearest = int(np.abs(self.times - epoch).argmin())
        k = self._interval(epoch)
        if self.states.shape[1] == 6 and (
            abs(self.times[nearest] - epoch) <= _SLACK
            or self.times[k + 1] - self.times[k] > MOST_DAYS_CARRIED * DAY
        ):
            date, state = int(self.times[nearest]), self.states[nearest]
            alone = State(epoch=date, frame=self.frame, frame_epoch=self.frame_epoch, state=state)
            return alone.state_eci(request)
        if len(self.times) == 1:
            raise ValueError("it has one position and no velocity")
        return self._between(k, request)

    def vetted(self, request: Request) -> Track:
        if len(self.times) > 1 and not self.distance(request.epoch):
            with contextlib.suppress(ValueError):  # states on no orbit are refused if they are used
                return self._vetted(self._interval(request.epoch), request)
        return self

    def _vetted(self, k: int, request: Request) -> Track:
        rows, body = _about(k), request.body
        (seconds, states), digit = self.inertial(rows, request.epoch), self.last_digit(rows)
        check_outside(body, states)
        steps = steps_of(body, seconds, states, digit)
        if body == EARTH and self._fits_other_frame(steps, rows, request):
            kinds = ["an inertial", "an Earth-fixed"]
            taken, fitting = kinds[::-1] if self.frame == "ITRF" else kinds
            note = (
                f"is its frame right? It is read as {self.frame}, {taken} one, but its states fit "
                f"an orbit in {fitting} one, so the state at t = 0 may be altogether wrong"
            )
            return self._noting(note, is_suspect=True, shows_burns=False)
        if error := outliers.velocity_error(steps):
            note = (
                f"its velocities contradict its positions by {error:.3g} m/s, and the state at "
                "t = 0 may be as wrong; are their units, their frame and the times right?"
            )
            return self._noting(note, is_suspect=True, shows_burns=False)
        if outlier := outliers.outlier_row(body, steps, states, digit, k - rows.start):
            row, sizes = rows.start + outlier[0], np.linalg.norm(outlier[1].reshape(-1, 3), axis=1)
            off = " and ".join(map("{:.4g} {}".format, sizes, ("m", "m/s")))
            note = (
                f"its row of {utc_text(int(self.times[row]))} UTC is {off} off the orbit of those "
                "around it, and is left out"
            )
            return self._noting(
                note, times=np.delete(self.times, row), states=np.delete(self.states, row, axis=0)
            )
        if jump := outliers.position_jump(steps, k - rows.start):
            note = (
                f"its position leaps by {jump:.4g} m after {utc_text(int(self.times[k]))} UTC, "
                "which no burn explains, and the state at t = 0 may be as wrong; is a row wrong?"
            )
            return self._noting(note, is_suspect=True)
        return self

    def _fits_other_frame(self, steps: Steps, rows: slice, request: Request) -> bool:
        """Whether the Earth's rotation, put in or taken out, explains what seems steady thrust."""
        if not outliers.is_forced(steps):
            return False
        other = dataclasses.replace(self, frame="TEME" if self.frame == "ITRF" else "ITRF")
        tried = steps_of(request.body, *other.inertial(rows, request.epoch), 0.0)
        return bool(0 < 10 * np.median(tried.changes) < np.median(steps.changes))

    def _noting(self, note: str, **changes: Any) -> Track:
        return dataclasses.replace(self, notes=(*self.notes, note), **changes)

    def _interval(self, epoch: int) -> int:
        return int(np.clip(np.searchsorted(self.times, epoch, "right") - 1, 0, len(self.times) - 2))

    def _between(self, k: int, request: Request) -> np.ndarray:
        rows = _about(k)
        seconds, states = self.inertial(rows, request.epoch)
        check_outside(request.body, states[k - rows.start : k - rows.start + 2])
        steps = steps_of(request.body, seconds, states, self.last_digit(rows))
        span, k = (self.times[k + 1] - self.times[k]) / SECOND, k - rows.start
        if states.shape[1] == 3 and steps.angles[k] >= WIDEST_CHORD:
            raise ValueError(
                f"it has no velocities, and its positions at the epoch are too far apart "
                f"({span:.6g} s) to find one"
            )
        estimate = interpolate(steps, states, k)
        if self.is_suspect:
            return estimate.state
        when = utc_text(request.epoch + round((estimate.jump or 0) * SECOND))[:21]
        if estimate.burn and not estimate.weighted_error <= TOLERATED:
            doubt = "so"
            if estimate.jump is not None:
                doubt = f"so the burn is taken as an impulse at {when}; if it was not,"
            request.warnings.append(
                f"its positions around the epoch bend by {estimate.burn:.3g} m/s, as in a burn, "
                f"and it has no velocities, {doubt} the error at t = 0 may be "
                f"{estimate.error[0]:.3g} m and {estimate.error[1]:.2g} m/s"
            )
        elif estimate.jump is not None and not estimate.burn:
            request.warnings.append(
                f"its two states around the epoch jump by {steps.changes[k]:.3g} m/s, as in a burn "
                f"at {when}; the state is coasted from the epoch's side of that, and is wrong if "
                "the burn was still under way"
            )
        elif not estimate.weighted_error <= TOLERATED:
            thrust = steps.changes[max(k - 1, 0) : k + 1] > steps.natural[max(k - 1, 0) : k + 1]
            cause = "jump, as in a burn, and " * bool(thrust.any())
            request.warnings.append(
                f"its states at the epoch {cause}are too far apart ({span:.6g} s) to interpolate "
                f"well: the error may be {estimate.error[0]:.2g} m and {estimate.error[1]:.2g} m/s"
            )
        return estimate.state

    def roughness(self, request: Request) -> float:
        """The median residual of a coast between its states, over what natural forces can do."""
        moments = np.linspace(self.times[0], self.times[-1], _SAMPLES)
        firsts = np.minimum(np.searchsorted(self.times, moments), len(self.times) - 4)
        samples = (self.inertial(slice(k, k + 4), request.epoch) for k in firsts if k > 0)
        found = [steps_of(request.body, *sample, 0.0).roughness for sample in samples]
        return float(np.median(found or 0.0))

    def inertial(self, rows: slice, epoch: int) -> tuple[np.ndarray, np.ndarray]:
        """Some rows: their times in s from an epoch, and their states in TEME of it."""
        dates: Any = self.times[rows]
        seconds = (dates - epoch) / SECOND
        if self.frame_epoch is not None and self.frame != "ITRF":
            dates = self.frame_epoch
        return seconds, states_to_inertial(self.frame, dates, self.states[rows], epoch)

    def last_digit(self, rows: slice) -> float:
        """The last decimal place that some rows' velocities, or else positions, use. SI."""
        values = self.states[rows, -3:]
        places = (10.0**-k for k in range(7))
        return next(
            (p for p in places if np.allclose(values / p, np.round(values / p), 0, 1e-3)), 0
        )


def _about(k: int) -> slice:
    """The rows that may serve an epoch in interval `k`."""
    return slice(max(k + 2 - MOST_POINTS, 0), k + MOST_POINTS)


def pieces(
    times: np.ndarray,
    states: np.ndarray,
    useable: tuple[int | None, int | None] = (None, None),
    breaks: Iterable[int] = (),
    **fields: Any,
) -> list[Track]:
    """States as ephemerides, cut at `breaks` and wherever one time has two different states."""
    new = np.append(True, (np.diff(times) > 0) | np.diff(states, axis=0).any(axis=1))
    times, states = times[new], states[new]
    starts = {int(k) + 1 for k in np.flatnonzero(np.diff(times) == 0)}
    starts |= {int(k) for k in np.searchsorted(times, [b - _SLACK for b in breaks], "left") + 1}
    edges = sorted({0, len(times)} | {k for k in starts if 1 < k < len(times) or _twice(times, k)})
    check_objects(len(edges))
    first, last = useable
    found = list[Track]()
    for begin, stop in itertools.pairwise(edges):
        begin -= begin > 0 and not _twice(times, begin)  # one state at a break serves both sides
        start, end = int(times[begin]), int(times[stop - 1])
        start, end = max(start, first or start), min(end, last or end)
        if start <= end:
            rows = {"times": times[begin:stop], "states": states[begin:stop]}
            found.append(Ephemeris(epoch=start, last=end, **rows, **fields))
    if not found:
        raise ValueError(f"it has no state in its useable span, from {utc_text(first or times[0])}")
    return found


def _twice(times: np.ndarray, k: int) -> bool:
    return 0 < k < len(times) and bool(times[k] == times[k - 1])


def burns_shown(
    used: Ephemeris, tracks: Sequence[Track], request: Request, seconds: float
) -> Iterator[tuple[int, int, float]]:
    """The start, end and size (m/s) of the burns that states show in some seconds from the epoch.

    They are those of `used`, and of whichever of `tracks` go on from it.
    """
    epoch, parts = request.epoch, list[tuple[np.ndarray, np.ndarray]]()
    end = epoch + round(min(seconds, 1e9) * SECOND)
    reached, digit, width = epoch, 0.0, used.states.shape[1]
    later = (t for t in tracks if isinstance(t, Ephemeris) and t.states.shape[1] == width)
    for track in (used, *sorted(later, key=lambda track: track.epoch)):
        if parts and (track.last <= reached or reached >= end):
            continue
        # Two positions at one time say nothing of a velocity.
        first = np.searchsorted(track.times, max(reached, track.epoch) + (width == 3))
        stop = np.searchsorted(track.times, min(end, track.last), "right")
        spare = MOST_POINTS // 2  # rows on either side show what is usual
        rows = slice(first if parts else max(first - spare, 0), stop + spare * (track.last > end))
        if len(track.times[rows]):
            parts.append(track.inertial(rows, epoch))
            reached, digit = int(track.times[rows][-1]), max(digit, track.last_digit(rows))
    times, states = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    if len(times) == 1:
        return
    steps = steps_of(request.body, times, states, digit)
    if any(steps.burns(0.0, seconds)):
        steps = allowing_for_theory(steps, request.body, used.roughness(request))
        for start, finish, size in steps.burns(0.0, seconds):
            yield epoch + round(start * SECOND), epoch + round(finish * SECOND), size
