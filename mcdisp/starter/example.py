"""What the example does in a scenario, whatever its language."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mcdisp.starter.indices import Constant, Indices

if TYPE_CHECKING:
    from mcdisp.scenario.context import Context

LIKE_PD = ("pd", "lqr")  # the laws whose gains it can take
UNITS = {"natural_frequency": "rad/s", "damping": "", "mean_motion": "rad/s, of the target"}

_DAMPING = 0.9
_USUAL_FREQUENCY = 20  # mean motions
_MOST_ANGLE = 0.25  # rad: the natural frequency times the period, for a command that is held


class Example(NamedTuple):
    """It flies a PD law if it can, hands on the estimate if it can, and gives zero for the rest."""

    gains: dict[str, Constant | list[float]]  # a parameter or a value of each; empty without a law
    hands_on_estimate: bool
    zeros: list[Constant]  # the other outputs

    @classmethod
    def of(cls, settings: "Context", indices: Indices) -> Self:
        """A gain is read from the parameter of its name, if there is one."""
        inputs, outputs, parameters = (vector.parts for vector in indices.vectors)
        gains = dict[str, Constant | list[float]]()
        if {"estimate", "reference"} <= inputs.keys() and "acceleration" in outputs:
            for name, values in pd_gains(settings).items():
                is_given = name in parameters and parameters[name].size in _sizes(name)
                gains[name] = parameters[name] if is_given else values
        hands_on = "estimate" in inputs and "estimate" in outputs
        worked_out = {"acceleration": bool(gains), "estimate": hands_on}
        return cls(gains, hands_on, [part for k, part in outputs.items() if not worked_out.get(k)])


def pd_gains(settings: "Context") -> dict[str, list[float]]:
    """From the scenario's `[control]`, if that is like PD: one value, or one for each axis."""
    law, motion = settings.control, math.tau / settings.target.orbit.period()
    period = (settings.software and settings.software.period) or settings.time.step
    frequency: Any = _USUAL_FREQUENCY * motion
    damping: Any = _DAMPING
    match law and law.kind:
        case "pd":
            frequency, damping = law.natural_frequency, law.damping
        case "lqr":  # of a free mass
            position, velocity, effort = map(law.weight, ("position", "velocity", "acceleration"))
            frequency = (position / effort) ** 0.25
            damping = np.sqrt(0.5 + velocity / effort / (2 * frequency) ** 2)
    frequency = np.minimum(frequency, _MOST_ANGLE / period)
    return dict(zip(UNITS, map(_rounded, (frequency, damping, motion)), strict=True))


def _sizes(gain: str) -> tuple[int, ...]:
    return (1,) if gain == "mean_motion" else (1, 3)


def _rounded(gain: Any) -> list[float]:
    values = [float(f"{value:.5g}") for value in np.ravel(gain)]
    return values if len(set(values)) > 1 else values[:1]
