"""What every entry of `[dispersions]` has, and the parameter that it acts on."""

import abc
import dataclasses
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationInfo

from mcdisp.scenario.fields import STATE_UNITS, Quantity
from mcdisp.scenario.paths import traced_parameter
from mcdisp.scenario.section import Kind, Section

# Paths that stand for several parameters, end to end.
_COMPOUND = {"chaser.state": (("chaser.position", "chaser.velocity"), Quantity(STATE_UNITS, 6))}
# A dispersion under these reaches the flight software; any other changes only the truth.
FLIGHT_SOFTWARE = ("navigation.", "control.", "phases.")


class Dispersed(NamedTuple):
    """The parameter, or the parameters, behind a dispersion's path."""

    quantity: Quantity
    nominal: np.ndarray  # () or (n,), SI
    parts: tuple[str, ...]  # paths in the parameter tree

    @classmethod
    def find(cls, settings: Section, path: str) -> "Dispersed":
        """Look a path up. Raises ValueError, saying why, if it cannot be dispersed."""
        if path in _COMPOUND:
            parts, quantity = _COMPOUND[path]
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


def read_like(value: Any, info: ValidationInfo, **bounds: Any) -> Any:
    """A field of a dispersion, in the unit and the shape of the dispersed parameter."""
    assert info.context is not None
    like = info.context["dispersed"].quantity
    return Quantity(like.unit, like.size, **bounds).parse(value, info.context.get("period"))


class DispersionSpec(Kind):
    """A probability distribution. It is validated with `dispersed` in the context."""

    role = "dispersion"

    @abc.abstractmethod
    def sample(self, nominal: np.ndarray, uniforms: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """Values (len(runs), *nominal.shape), from numbers in (0, 1) of that shape."""

    def gaussian_root(self, size: int) -> np.ndarray | None:
        """S (size, size) if it is Gaussian about the nominal value with covariance S S'."""
        return None

    def written(self, table: dict[str, Any], quantity: Quantity) -> dict[str, Any]:
        """Its table in SI, with units put back where a scenario file needs them."""
        return table
