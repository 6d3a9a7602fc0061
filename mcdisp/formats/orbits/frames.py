"""From the frames of orbit files to the scenario's inertial frame: TEME of its epoch.

Its z axis is the Earth's pole of date, and it is the frame of SGP4. Precession and nutation are
those of IAU 1976 and 1980, which define it (Vallado and others, AIAA 2006-6753). No Earth
orientation data are used: UT1 is taken as UTC, and polar motion as zero.
"""

import re
from typing import Any

import erfa
import numpy as np

from mcdisp.formats.epochs import tt_julian, utc_julian
from mcdisp.kernels.constants import EARTH_RATE

_ALIASES = {
    "J2000": "EME2000",
    "EMEJ2000": "EME2000",
    "ICRF": "GCRF",
    "ICRF3": "GCRF",
    "GCRS": "GCRF",
    "TEMEOFDATE": "TEME",
    "TODEARTH": "TOD",
    "MODEARTH": "MOD",
    "TRUEOFDATE": "TOD",
    "MEANOFDATE": "MOD",
    "FIXED": "ITRF",
    "FIXEDEARTH": "ITRF",
    **dict.fromkeys(("ECEF", "EFG", "GRC", "GTOD", "PEF", "TDR", "WGS84"), "ITRF"),
    **dict.fromkeys(("RSW", "RIC", "QSW", "UVW", "RSWINERTIAL"), "RTN"),
    "TNWINERTIAL": "TNW",
}
_FROZEN = {
    "TEMEOFEPOCH": "TEME",
    **dict.fromkeys(("TRUEOFEPOCH", "TOEEARTH"), "TOD"),
    **dict.fromkeys(("MEANOFEPOCH", "MOEEARTH"), "MOD"),
}
_OF_THE_EARTH = ("EME2000", "GCRF", "MOD", "TOD", "TEME", "ITRF")
_OF_THE_ORBIT = ("RTN", "RSWROTATING", "TNW")


def frame_name(written: str, *, of_covariance: bool = False) -> str:
    """The name used here for a file's frame. Raises ValueError if it is not supported."""
    name = _bare(written)
    name = "ITRF" if re.fullmatch(r"ITRF\d*", name) else _ALIASES.get(name, name)
    if name not in _OF_THE_EARTH + (_OF_THE_ORBIT if of_covariance else ()):
        known = ", ".join(_OF_THE_EARTH + (("RTN", "RSW_ROTATING", "TNW") if of_covariance else ()))
        raise ValueError(f"the frame {written[:40]!r} is not supported; these are: {known}")
    return name


def frame_of_epoch(written: str) -> str | None:
    """For a frame that is frozen at an epoch of its own, the frame of date that it was then."""
    return _FROZEN.get(_bare(written))


def _bare(written: str) -> str:
    return re.sub(r"[-_ ]", "", written.upper())


def states_to_inertial(frame: str, dates: np.ndarray, states: np.ndarray, epoch: int) -> np.ndarray:
    """States (n, 6) or positions (n, 3), each in the frame of its date, in TEME of the epoch."""
    if frame == "ITRF" and states.shape[1] == 6:
        carried_round = np.cross([0.0, 0.0, EARTH_RATE], states[:, :3])
        states = np.hstack([states[:, :3], states[:, 3:] + carried_round])
    vectors = states.reshape(len(states), -1, 3)
    rotated = vectors @ _from_eme2000(frame, dates) @ _from_eme2000("TEME", epoch).T
    return rotated.reshape(states.shape)


def to_inertial(frame: str, date: int, epoch: int) -> np.ndarray:
    """The matrix (6, 6) that takes a state in a frame of one date to TEME of the epoch."""
    if (frame, date) == ("TEME", epoch):
        return np.eye(6)
    dcm = _from_eme2000("TEME", epoch) @ _from_eme2000(frame, date).T
    return _out_of(dcm, EARTH_RATE if frame == "ITRF" else 0.0)


def covariance_to_inertial(frame: str, state_eci: np.ndarray, date: int, epoch: int) -> np.ndarray:
    """The same for a covariance, whose frame may also be one of the orbit through this state.

    Velocities in RTN and TNW are inertial ones along those axes, as in conjunction messages.
    """
    if frame not in _OF_THE_ORBIT:
        return to_inertial(frame, date, epoch)
    position, velocity = state_eci[:3], state_eci[3:]
    momentum = np.cross(position, velocity)
    first = velocity if frame == "TNW" else position
    axes = np.column_stack([first, np.cross(momentum, first), momentum])
    rate = np.linalg.norm(momentum) / (position @ position) if frame == "RSWROTATING" else 0.0
    return _out_of(axes / np.linalg.norm(axes, axis=0), float(rate))


def _out_of(dcm: np.ndarray, rate: float) -> np.ndarray:
    """For a frame that rotates about its own z axis at `rate` (rad/s)."""
    spin = np.array([[0.0, -rate, 0.0], [rate, 0.0, 0.0], [0.0, 0.0, 0.0]])
    return np.block([[dcm, np.zeros((3, 3))], [dcm @ spin, dcm]])


def _from_eme2000(frame: str, date: Any) -> np.ndarray:
    """(3, 3), or (n, 3, 3) for an array of dates."""
    tt = tt_julian(date)
    if frame == "EME2000":
        return np.eye(3)
    if frame == "GCRF":
        return erfa.bp00(erfa.DJ00, 0.0)[0].T
    if frame == "MOD":
        return erfa.pmat76(*tt)
    about_pole = 0.0 if frame == "TOD" else erfa.eqeq94(*tt)
    if frame == "ITRF":
        about_pole += erfa.gmst82(*np.vectorize(utc_julian, [float, float])(date))
    return erfa.rz(about_pole, erfa.pnm80(*tt))
