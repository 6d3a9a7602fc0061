"""Propagation under a body's central gravity and J2, about the z axis. SI."""

import functools
from typing import NamedTuple

import numpy as np

from mcdisp.kernels.constants import EARTH_RADIUS, J2, MU
from mcdisp.kernels.orbits.body import BODIES as CENTRES

_TOLERANCE = 1e-12  # of a step; a week in a low orbit then errs by centimetres
_MOST_STEPS = 20_000
_SUNLIGHT = 1e-6  # m/s^2, on a light vehicle
_DELTAS = np.diag([1.0] * 3 + [1e-3] * 3)  # m and m/s


class Body(NamedTuple):
    """A central body, and bounds on the natural forces that `coast` leaves out."""

    name: str
    mu: float  # m^3/s^2
    radius: float  # m
    j2: float
    harmonics: float  # the rest of its field, as a share of gravity at the surface
    tide: float  # 1/s^2: other bodies' pull, per metre from the centre

    def neglected(self, distance: np.ndarray) -> np.ndarray:
        """m/s^2: the most that a coasting vehicle so far from the centre feels besides."""
        field = self.harmonics * self.mu * self.radius**2 / distance**4
        return field + self.tide * distance + _SUNLIGHT

    def distance(self, states: np.ndarray) -> np.ndarray:
        """m from the centre. The floor keeps absurd states from stalling the integrator."""
        return np.maximum(np.sqrt(np.square(states[..., :3]).sum(-1)), self.radius / 2)


EARTH = Body("Earth", MU, EARTH_RADIUS, J2, 5e-5, 4e-13)
_MOON, _MARS = CENTRES["moon"], CENTRES["mars"]
# The others' poles are not along z, so their J2 is among what is left out.
BODIES = {
    "earth": EARTH,
    "moon": Body("Moon", _MOON.standard_mu, _MOON.radius, 0.0, 2e-3, 2e-11),
    "mars": Body("Mars", _MARS.standard_mu, _MARS.radius, 0.0, 7e-3, 4e-14),
}


def coast(body: Body, states: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
    """States (n, 6), each carried for its own time (n,). Either may be one for all."""
    states, spans = np.broadcast_arrays(np.atleast_2d(states), np.reshape(seconds, (-1, 1)))
    carried, spans = states.astype(float), spans[:, 0]
    # Arcs of like length share their steps, so one long arc does not slow many short ones.
    lengths = np.frexp(spans)[1] // 3
    for length in np.unique(lengths[spans != 0]):
        alike = (lengths == length) & (spans != 0)
        carried[alike] = _integrate(body, carried[alike], spans[alike])
    return carried


@functools.lru_cache(maxsize=16)  # each changed copy of a scenario asks again
def carry(body: Body, state: tuple[float, ...], seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """One state (6,) after some time, and its transition matrix (6, 6) by central differences."""
    ends = coast(body, np.array(state) + np.vstack([np.zeros(6), _DELTAS, -_DELTAS]), seconds)
    return ends[0], (ends[1:7] - ends[7:]).T / (2 * _DELTAS.diagonal()) if seconds else np.eye(6)


def _integrate(body: Body, states: np.ndarray, spans: np.ndarray) -> np.ndarray:
    from scipy.integrate import DOP853

    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        """By the share of its span that each arc has flown."""
        now = flat.reshape(-1, 6)
        distance = body.distance(now)[:, None]
        bulge = 1.5 * body.j2 * (body.radius / distance) ** 2
        weights = 1 + bulge * (np.array([1.0, 1.0, 3.0]) - 5 * (now[:, 2:3] / distance) ** 2)
        gravity = -body.mu / distance**3 * weights * now[:, :3]
        return (np.concatenate([now[:, 3:], gravity], axis=1) * spans[:, None]).ravel()

    solver = DOP853(rates, 0.0, states.ravel(), 1.0, rtol=_TOLERANCE, atol=1e-9)
    for _ in range(_MOST_STEPS):
        if solver.status == "running":
            solver.step()
        else:
            break
    if solver.status != "finished":
        raise ValueError(f"its states are on no orbit of the {body.name}")
    return solver.y.reshape(-1, 6)
