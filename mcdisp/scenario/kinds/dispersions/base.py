"""What every entry of `[dispersions]` has."""

import abc
import math
from typing import Any, ClassVar

import numpy as np
from pydantic import ValidationInfo

from mcdisp.scenario.arrays import MOST_LISTED, Written, check_shape, read_array
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.fields import Flag, Quantity
from mcdisp.scenario.section import Kind


def dispersed_in(info: ValidationInfo) -> Dispersed:
    """The parameter whose dispersion is being validated."""
    assert info.context is not None
    return info.context["dispersed"]


def by_element(value: Any, info: ValidationInfo, key: str | None = None) -> Any:
    """A field of an array's dispersion, which may be one value for all, as `Written`.

    That of any other parameter's is left as it is.
    """
    if (shape := dispersed_in(info).quantity.shape) is None:
        return value
    given = read_array(value, key or str(info.field_name), (info.context or {}).get("sources"))
    if not given.shape and not given.place:
        return Written(shape, given.elements * math.prod(shape))
    check_shape(given, shape)
    return given


def read_like(value: Any, info: ValidationInfo, unit: str | None = None, **bounds: Any) -> Any:
    """A field of a dispersion, in the shape of the dispersed parameter, and by default its unit."""
    like = dispersed_in(info).quantity
    form = Quantity(like.unit if unit is None else unit, like.size, shape=like.shape, **bounds)
    return form.parse(by_element(value, info), (info.context or {}).get("period"))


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
        if quantity.shape is not None:
            pure = Quantity(shape=quantity.shape)
            return table | {
                key: _briefly(quantity if key in self.keys_in_its_unit else pure, value)
                for key, value in self.arrays().items()
            }
        stated = (key for key in self.keys_in_its_unit if key in table)
        return table | {key: quantity.written(getattr(self, key)) for key in stated}

    def arrays(self) -> dict[str, Any]:
        """Its fields that have the shape of the dispersed parameter."""
        values = {key: getattr(self, key) for key in self.long_keys}
        return {key: value for key, value in values.items() if isinstance(value, tuple | float)}


def _briefly(quantity: Quantity, value: Any) -> Any:
    """An array, or one value for all its elements. A short vector is written like any other."""
    array = np.asarray(value)
    if (array.ndim > 1 or array.size > MOST_LISTED) and not np.ptp(array):
        return quantity.written(array.flat[0])
    return quantity.compact(array)
