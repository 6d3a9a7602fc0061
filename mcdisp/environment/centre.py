"""The central body at an epoch: the scenario's inertial axes, and its body-fixed axes.

The inertial z axis is the body's pole at the epoch. For the Earth the axes are TEME, as orbit files
are read into; for the Moon and Mars, x is the ascending node of their equator on the ICRF's.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcdisp.formats.epochs import parse_epoch, tt_julian, utc_julian
from mcdisp.kernels.constants import MU
from mcdisp.kernels.numerics.series import Series

HOUR = 3600.0  # s between the nodes of tables; the Moon's position is then good to 0.1 m
_J2000 = 2451545.0
# The IAU's lunar terms (Archinal and others 2011), in degrees: an angle at J2000, its rate in a
# day, and what its sine or cosine adds to the pole's right ascension, its declination and the spin.
_LUNAR_TERMS = np.array(
    [
        [125.045, -0.0529921, -3.8787, 1.5419, 3.5610],
        [250.089, -0.1059842, -0.1204, 0.0239, 0.1208],
        [260.008, 13.0120009, 0.0700, -0.0278, -0.0642],
        [176.625, 13.3407154, -0.0172, 0.0068, 0.0158],
        [357.529, 0.9856003, 0.0, 0.0, 0.0252],
        [311.589, 26.4057084, 0.0072, -0.0029, -0.0066],
        [134.963, 13.0649930, 0.0, 0.0009, -0.0047],
        [276.617, 0.3287146, 0.0, 0.0, -0.0046],
        [34.226, 1.7484877, 0.0, 0.0, 0.0028],
        [15.134, -0.1589763, -0.0052, 0.0008, 0.0052],
        [119.743, 0.0036096, 0.0, 0.0, 0.0040],
        [239.961, 0.1643573, 0.0, 0.0, 0.0019],
        [25.053, 12.9590088, 0.0043, -0.0009, -0.0044],
    ]
)


class Centre(NamedTuple):
    """The central body, its gravitational parameter and the epoch: the frame of an orbit."""

    name: str = "earth"
    mu: float = MU  # m^3/s^2
    epoch: str | None = None  # UTC, of t = 0

    @property
    def instant(self) -> int:
        """The epoch, as `formats.epochs` counts."""
        assert self.epoch is not None
        return parse_epoch(self.epoch)

    def from_gcrf(self) -> np.ndarray:
        """The matrix (3, 3) that takes components in the ICRF's axes to the inertial ones."""
        if self.name != "earth":
            return _equator(self, np.zeros(1))[0][0]
        from mcdisp.formats.orbits.frames import to_inertial  # brings ERFA

        return to_inertial("GCRF", self.instant, self.instant)[:3, :3]

    def terrestrial_dates(self, times: np.ndarray) -> tuple[float, np.ndarray]:
        """Julian dates in TT, in two parts, of times (s). They serve as TDB, within 2 ms."""
        whole, part = tt_julian(self.instant)
        return whole, part + times / 86400


def table_times(span: float) -> np.ndarray:
    """The times (s) of a table's nodes. Spans are rounded up, so that most share one shape."""
    return HOUR * np.arange(2 ** math.ceil(math.log2(max(span / HOUR + 3, 32))))


@functools.lru_cache(maxsize=32)
def spin_table(centre: Centre, span: float) -> Series:
    """The table of `gravity_field.Spin`, for `span` seconds."""
    dcms, angles = _equator(centre, table_times(span))
    dcms = dcms @ centre.from_gcrf().T
    return Series(np.column_stack([dcms.reshape(-1, 9), np.unwrap(angles % math.tau)]), HOUR)  # type: ignore[arg-type]


def principal_axes_of_the_moon() -> np.ndarray:
    """The matrix (3, 3) to them from its mean-Earth axes, which the IAU's follow (JPL DE421)."""
    import erfa

    x, y, z = np.radians(np.array([0.30, 78.56, 67.92]) / 3600)
    return erfa.rz(z, erfa.ry(y, erfa.rx(x, np.eye(3))))


def _equator(centre: Centre, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from the ICRF to the equator of date, and the angles of spin (rad)."""
    import erfa

    whole, part = centre.terrestrial_dates(times)
    if centre.name == "earth":  # with UT1 = UTC at the epoch, and no polar motion
        day, fraction = utc_julian(centre.instant)
        return erfa.c2i06a(whole, part), erfa.era00(day, fraction + times / 86400)
    days = whole - _J2000 + part
    centuries = days / 36525
    if centre.name == "mars":
        ascension, declination = 317.68143 - 0.1061 * centuries, 52.88650 - 0.0609 * centuries
        spin = 176.630 + 350.89198226 * days
    else:
        start, rate, by_ascension, by_declination, by_spin = _LUNAR_TERMS.T
        angles = np.radians(start + np.outer(days, rate))
        ascension = 269.9949 + 0.0031 * centuries + np.sin(angles) @ by_ascension
        declination = 66.5392 + 0.0130 * centuries + np.cos(angles) @ by_declination
        spin = 38.3213 + 13.17635815 * days - 1.4e-12 * days**2 + np.sin(angles) @ by_spin
    to_node = erfa.rz(np.radians(90 + ascension), np.eye(3))
    return erfa.rx(np.radians(90 - declination), to_node), np.radians(spin)
