"""Positions of the Sun, the Earth and the Moon, from ERFA's analytic series.

From 2019 to 2026 they err by at most 9 km for the Sun, 19 km for the Moon and 17,000 km for Mars.
"""

import functools

import numpy as np

from mcdisp.environment.centre import HOUR, Centre, table_times
from mcdisp.kernels.constants import ASTRONOMICAL_UNIT
from mcdisp.kernels.numerics.series import Series

THIRD_BODIES = {"sun": 1.32712440041279e20, "earth": 3.98600435507e14, "moon": 4.902800118e12}
LAST_YEAR = 2099  # of the series
_MARS = 4


@functools.lru_cache(maxsize=32)
def place_table(name: str, centre: Centre, span: float) -> Series:
    """A body's geometric position (m) from the central one, in inertial axes, for `span` s."""
    dates = centre.terrestrial_dates(table_times(span))
    offsets = _from_the_earth(name, dates) - _from_the_earth(centre.name, dates)
    return Series(ASTRONOMICAL_UNIT * offsets @ centre.from_gcrf().T, HOUR)  # type: ignore[arg-type]


def _from_the_earth(name: str, dates: tuple[float, np.ndarray]) -> np.ndarray:
    """In au. The bare functions do not warn of a table that runs past the last year."""
    import erfa

    if name == "earth":
        return np.zeros(3)
    if name == "moon":
        return erfa.moon98(*dates)["p"]
    sun = -erfa.ufunc.epv00(*dates)[0]["p"]
    return sun if name == "sun" else sun + erfa.ufunc.plan94(*dates, _MARS)[0]["p"]
