"""What every entry of `[dispersions]` has."""

import abc
from typing import Any, ClassVar

import numpy as np
from pydantic import ValidationInfo

from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.fields import Flag, Quantity
from mcdisp.scenario.section import Kind


def dispersed_in(info: ValidationInfo) -> Dispersed:
    """The parameter whose dispersion is being validated."""
    assert info.context is not None
    return info.context["dispersed"]


def read_like(value: Any, info: ValidationInfo, **bounds: Any) -> Any:
    """A field of a dispersion, in the unit and the shape of the dispersed parameter."""
    like = dispersed_in(info).quantity
    return Quantity(like.unit, like.size, **bounds).parse(value, (info.context or {}).get("period"))


class DispersionSpec(Kind):
    """A probability distribution. It is validated with `dispersed` in the context."""

    role = "dispersion"
    keys_in_its_unit: ClassVar[tuple[str, ...]] = ()  # those in the dispersed parameter's unit

    known: Flag = False
    """Whether the flight software is told the drawn value, and targets its burns for it."""

    @abc.abstractmethod
    def sample(self, nominal: Any, uniforms: Any, runs: Any) -> Any:
        """Values (len(runs), *nominal.shape), from numbers in (0, 1) of that shape.

        The arrays are all NumPy's or all JAX's. Those may be traced, and `nominal` may then differ
        from the value that the table was read with.
        """

    def gaussian_root(self, size: int) -> np.ndarray | None:
        """S (size, size) if it is Gaussian about the nominal value with covariance S S'."""
        return None

    def written(self, table: dict[str, Any], quantity: Quantity) -> dict[str, Any]:
        """Its table in SI, with units put back where a scenario file needs them."""
        stated = (key for key in self.keys_in_its_unit if key in table)
        return table | {key: quantity.written(getattr(self, key)) for key in stated}
