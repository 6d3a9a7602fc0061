"""One run's path, found again by integrating its recorded thrust with SciPy."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline, PPoly
from scipy.optimize import minimize_scalar

from hunt.flight import Flight
from hunt.forces import PRECISION, Forces, cross, dcm_rtn_eci, state_of
from hunt.thrust import RecordedThrust
from hunt.worlds import LINEAR_TRUTHS

_SPACING = 15.0  # s, at most, between the states that cubics join
_SAME_DATE = 1e-6  # s
_MINIMA_REFINED = 5
_SHORT_STEP = 2.0  # s: the truth's own error is then far below a millimetre, even if uncorrected


class Path(NamedTuple):
    """The chaser's motion in RTN."""

    position: PPoly  # m, (3,), of the time in s
    error: float  # m, of this path itself

    @property
    def times(self) -> np.ndarray:
        """s: the nodes of the cubics, and the middles between them."""
        nodes = self.position.x
        return np.sort(np.concatenate([nodes, (nodes[1:] + nodes[:-1]) / 2]))

    def least(self, measure: Callable[[np.ndarray], np.ndarray]) -> float:
        """The least value along it of a function of positions (..., 3)."""
        times = self.times
        values = measure(self.position(times))
        padded = np.pad(values, 1, constant_values=np.inf)
        dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
        found = [values.min()]
        for k in dips[np.argsort(values[dips])[:_MINIMA_REFINED]]:
            around = times[[max(k - 1, 0), min(k + 1, len(times) - 1)]] - times[k]
            search = minimize_scalar(
                lambda delay, k=k: measure(self.position(times[k] + delay)) ** 2,
                bounds=around,
                options={"xatol": 1e-9},
            )
            found.append(math.sqrt(search.fun))
        return float(min(found))


def _is_open_loop(flight: Flight) -> bool:
    """Whether the run would have fired the same thrust in another truth."""
    phases = flight.phases
    blind = [p["kind"] in ("coast", "burn") or p.get("retarget") is False for p in phases]
    return all(blind) and not any("until" in phase for phase in phases)


class _Pair:
    """The target's inertial state, and the chaser's offset from it."""

    def __init__(self, forces: Forces, target_eci: np.ndarray) -> None:
        self._forces, self.state = forces, np.concatenate([target_eci, np.zeros(6)])

    def add(self, time: float, change_rtn: np.ndarray) -> None:
        """Change the relative state (6,)."""
        rate_rtn = self._forces.frame_rate_rtn(time, self.state[:6])
        velocity = change_rtn[3:] + cross(rate_rtn, change_rtn[:3])
        self.state[6:] += (np.array([change_rtn[:3], velocity]) @ dcm_rtn_eci(self.state)).ravel()

    def relative(self, time: float, state: np.ndarray) -> np.ndarray:
        """(6,), in the rotating frame."""
        position, velocity = state[6:].reshape(2, 3) @ dcm_rtn_eci(state[:6]).T
        rate_rtn = self._forces.frame_rate_rtn(time, state[:6])
        return np.concatenate([position, velocity - cross(rate_rtn, position)])

    def fly(self, start: float, end: float, thrust_rtn: np.ndarray) -> tuple[np.ndarray, ...]:
        """Times (n,) that include both ends, and the relative states (n, 6) at them."""

        def slope(time: float, state: np.ndarray) -> np.ndarray:
            target, chaser = state[:6], state[:6] + state[6:]
            pull = self._forces.acceleration(time, target, "target")
            push = self._forces.acceleration(time, chaser, "chaser") - pull
            push += thrust_rtn @ dcm_rtn_eci(target)
            return np.concatenate([target[3:], pull, state[9:], push])

        times = np.linspace(start, end, math.ceil((end - start) / _SPACING) + 1)
        options = PRECISION | {
            "first_step": end - start,
            "t_eval": times if len(times) > 2 else None,
        }
        flown = solve_ivp(slope, (start, end), self.state, **options).y.T
        states = flown if len(times) > 2 else flown[[0, -1]]
        self.state = states[-1].copy()
        return times, np.array([self.relative(*each) for each in zip(times, states, strict=True)])


def integrated(flight: Flight, run: int) -> Path:
    """The path of a completed run that was recorded at every step, up to its end.

    The integration runs from the first state alone, in the nonlinear dynamics, if the records and
    `Forces` tell all that acted. Otherwise it is bent to meet each record, which still tests what
    is found between them. So it is too under feedback, on long steps or in a linear truth: the
    software corrects the truth's errors as they arise, and a replay would let them grow.
    """
    tables, end = flight.tables, flight.end_time(run)
    forces, thrust = Forces(tables, end), RecordedThrust(flight, run)
    is_linear = tables.get("environment", {}).get("truth") in LINEAR_TRUTHS
    is_known = forces.is_complete and thrust.is_exact and "process_noise" not in tables["chaser"]
    is_fine = not is_linear and tables["time"]["step"] <= _SHORT_STEP
    is_free = is_known and (is_fine or _is_open_loop(flight))
    # The audit also gives an engine's impulses their length, and the two errors may cancel.
    is_free &= not (is_linear and thrust.impulses and "max_thrust" in tables.get("actuator", {}))
    records = np.concatenate([flight["position"][run], flight["velocity"][run]], axis=1)
    pair = _Pair(forces, state_of(tables["target"]["orbit"], forces.mu))
    pair.add(0.0, records[0])
    impulses, pieces = sorted(thrust.impulses, key=lambda each: each[0]), []
    error = 0.0

    def fire(time: float) -> None:
        while impulses and impulses[0][0] <= time + _SAME_DATE:
            pair.add(time, np.concatenate([np.zeros(3), impulses.pop(0)[1]]))

    fire(0.0)
    for k, (start, record) in enumerate(itertools.pairwise(flight["time"])):
        if (stop := min(record, end)) <= start + _SAME_DATE:
            break
        inner = {t for t in thrust.edges if start + _SAME_DATE < t < stop - _SAME_DATE}
        flown = []
        for first, last in itertools.pairwise([start, *sorted(inner), stop]):
            flown.append(pair.fly(first, last, thrust.at((first + last) / 2)))
            fire(last)
        if not is_free and record <= end + _SAME_DATE:
            gap = records[k + 1] - pair.relative(stop, pair.state)
            pair.add(stop, gap)
            bend = CubicHermiteSpline([start, stop], [0 * gap[:3], gap[:3]], [0 * gap[3:], gap[3:]])
            flown = [(t, x + np.hstack([bend(t), bend(t, 1)])) for t, x in flown]
            # The missing thrust may have come at any time within the step.
            error = max(error, np.linalg.norm(gap[3:]) * (stop - start) / 4)
        pieces += [CubicHermiteSpline(t, x[:, :3], x[:, 3:]) for t, x in flown]
    nodes = np.concatenate([[0.0], *(piece.x[1:] for piece in pieces)])
    position = PPoly(np.concatenate([piece.c for piece in pieces], axis=1), nodes)
    return Path(position, float(error))
