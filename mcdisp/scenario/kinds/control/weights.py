"""The quadratic cost that `lqr` and `mpc` share."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.scenario.context import Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.control.base import ControlSpec

TERMS = ("position", "velocity", "acceleration")


class WeightedSpec(ControlSpec):
    """A law that minimises weighted squares of the errors and of the acceleration."""

    position_weight: Annotated[Any, Quantity("1/m^2", 3, above=0, collapses=True)] = None
    """Cost of the squared position error."""
    velocity_weight: Annotated[Any, Quantity("s^2/m^2", 3, at_least=0, collapses=True)] = None
    """Cost of the squared velocity error; zero if it and its scale are omitted."""
    acceleration_weight: Annotated[Any, Quantity("s^4/m^2", 3, above=0, collapses=True)] = None
    """Cost of the squared acceleration."""
    position_scale: Annotated[Any, Quantity("m", 3, above=0, collapses=True)] = None
    """The largest acceptable position error."""
    velocity_scale: Annotated[Any, Quantity("m/s", 3, above=0, collapses=True)] = None
    """The largest acceptable velocity error."""
    acceleration_scale: Annotated[Any, Quantity("m/s^2", 3, above=0, collapses=True)] = None
    """The largest acceptable acceleration. It does not limit the command."""

    def weight(self, term: str) -> Any:
        """Of position, velocity or acceleration, whichever way it was given."""
        weight, scale = getattr(self, f"{term}_weight"), getattr(self, f"{term}_scale")
        value = weight if scale is None else scale
        value = np.asarray(value) if isinstance(value, tuple) else value
        return 0.0 if value is None else value if scale is None else value**-2.0

    def weight_matrices(self) -> tuple[Array, Array]:
        """Q (6, 6) and R (3, 3), in SI."""
        position, velocity, acceleration = (jnp.ones(3) * self.weight(term) for term in TERMS)
        return jnp.diag(jnp.concatenate([position, velocity])), jnp.diag(acceleration)

    def check_weights(self) -> Iterator[Problem]:
        """Each term is given one way."""
        for term in TERMS:
            given = sum(getattr(self, f"{term}_{way}") is not None for way in ("weight", "scale"))
            if given == 2 or (given == 0 and term != "velocity"):
                yield Problem("", f"give either {term}_weight or {term}_scale")
