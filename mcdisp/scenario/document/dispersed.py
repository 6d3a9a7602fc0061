"""The parameter that a dispersion's path names."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mcdisp.scenario.context import Context
from mcdisp.scenario.document.owners import as_chasers, in_whole, owner_of
from mcdisp.scenario.document.paths import traced_parameter
from mcdisp.scenario.fields import STATE_UNITS, Quantity

# Paths that stand for several parameters, end to end.
_COMPOUND: dict[str, tuple[tuple[str, ...], Quantity]] = {
    "chaser.state": (("chaser.position", "chaser.velocity"), Quantity(STATE_UNITS, 6)),
    "chaser.attitude": (("chaser.attitude.rotation",), Quantity("rad", 3)),
}
# A dispersion under these reaches the flight software; any other, only if it is `known`.
FLIGHT_SOFTWARE = (
    "navigation.",
    "control.",
    "phases.",
    "aborts.",
    "guard.",
    "software.",
    "attitude_control.",
    "attitude_navigation.",
)
# A known dispersion under these changes what a plan of burns should be.
MOTION = ("target.", "chaser.", "environment.")


def _compound(path: str) -> tuple[tuple[str, ...], Quantity] | None:
    vehicle, own = owner_of(path)
    if vehicle is None or own not in _COMPOUND:
        return None
    parts, quantity = _COMPOUND[own]
    return tuple(in_whole(part, vehicle, None) for part in parts), quantity


def parts_of(path: str) -> tuple[str, ...]:
    """The parameters that a dispersion's path stands for."""
    return compound[0] if (compound := _compound(path)) else (path,)


def is_flight_software(path: str) -> bool:
    """Whether a parameter is one of any vehicle's software. The time of a scheduled burn is."""
    own = as_chasers(path)
    is_timing = own.startswith("chaser.burns.") and own.endswith((".time", ".every"))
    return is_timing or own.startswith(FLIGHT_SOFTWARE)


def is_calibration(path: str) -> bool:
    """Whether a parameter is an error of sensing, which software that knows it takes out."""
    if (path := as_chasers(path)).startswith("attitude_sensors."):
        return path.endswith(("bias", "misalignment", "scale_error"))
    return path.startswith(("sensors.", "pointing.")) and path.endswith(("bias", "misalignment"))


class Dispersed(NamedTuple):
    """The parameter, or the parameters, behind a dispersion's path."""

    quantity: Quantity
    nominal: np.ndarray  # of the parameter's shape, SI
    parts: tuple[str, ...]  # paths in the parameter tree

    @classmethod
    def find(cls, settings: Context, path: str) -> "Dispersed":
        """Look a path up. Raises ValueError, saying why, if it cannot be dispersed."""
        if (compound := _compound(path)) is not None:
            parts, quantity = compound
            values = [traced_parameter(settings, part).value for part in parts]
            return cls(quantity, np.concatenate(values), parts)
        quantity, value = traced_parameter(settings, path)
        if np.ndim(value) == 0:
            quantity = dataclasses.replace(quantity, size=None)
        return cls(quantity, np.asarray(value), (path,))

    def split(self, values: Any) -> dict[str, Any]:
        """Values (..., n) of the path, as those of its parts."""
        if len(self.parts) == 1:
            return {self.parts[0]: values}
        size = values.shape[-1] // len(self.parts)
        return {part: values[..., k * size : (k + 1) * size] for k, part in enumerate(self.parts)}
