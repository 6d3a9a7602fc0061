"""Positions of the Sun, the Earth and the Moon, from ERFA's analytic series.

From 2019 to 2026 they err by at most 9 km for the Sun, 19 km for the Moon and 17,000 km for Mars.
"""

import functools

import numpy as np

from mcdisp.environment.centre import HOUR, Centre, table_times
from mcdisp.kernels.constants import ASTRONOMICAL_UNIT
from mcdisp.kernels.numerics.series import Series

THIRD_BODIES = {"sun": 1.32712440041279e20, "earth": 3.98600435507e14, "moon": 4.902800118e12}
PRIMARIES = {"earth": "sun", "moon": "earth", "mars": "sun"}  # what each central body orbits
LAST_YEAR = 2099  # of the series
_MARS = 4
_CHORD = 300.0  # s either side of a node, between which a direction of motion is taken


@functools.lru_cache(maxsize=32)
def place_table(name: str, centre: Centre, span: float) -> Series:
    """A body's geometric position (m) from the central one, in inertial axes, for `span` s."""
    dates = centre.terrestrial_dates(table_times(span))
    offsets = _from_the_earth(name, dates) - _from_the_earth(centre.name, dates)
    return Series(ASTRONOMICAL_UNIT * offsets @ centre.from_gcrf().T, HOUR)  # type: ignore[arg-type]


@functools.lru_cache(maxsize=32)
def line_table(start: str, end: str, centre: Centre, span: float) -> Series:
    """The vector (m) from one body to another, then the unit normal of its motion; inertial."""

    def line(lead: float) -> np.ndarray:
        dates = centre.terrestrial_dates(table_times(span) + lead)
        offsets = _from_the_earth(end, dates) - _from_the_earth(start, dates)
        return ASTRONOMICAL_UNIT * offsets @ centre.from_gcrf().T

    now = line(0.0)
    normal = np.cross(now, line(_CHORD) - line(-_CHORD))
    return Series(np.hstack([now, normal / np.linalg.norm(normal, axis=1)[:, None]]), HOUR)  # type: ignore[arg-type]


def _from_the_earth(name: str, dates: tuple[float, np.ndarray]) -> np.ndarray:
    """In au. The bare functions do not warn of a table that runs past the last year."""
    import erfa

    if name == "earth":
        return np.zeros(3)
    if name == "moon":
        return erfa.moon98(*dates)["p"]
    sun = -erfa.ufunc.epv00(*dates)[0]["p"]
    return sun if name == "sun" else sun + erfa.ufunc.plan94(*dates, _MARS)[0]["p"]
