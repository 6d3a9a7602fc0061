"""The types of fields that describe a body: directions, quaternions and inertias."""

import math
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.scenario.fields import Quantity

_UNIT_WITHIN = 0.01  # a quaternion typed to two decimals is this near unit length
_ROUNDING = 1e-9
_PLACES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # of a matrix's entries among its six


def _listed(value: Any, wanted: str) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple):
        raise ValueError(f"expected {wanted}")
    return list(value)


class _Direction(Quantity):
    def parse(self, value: Any, period: float | None = None) -> Any:
        parsed = super().parse(_listed(value, "a direction, as [1, 0, 0]"), period)
        if not 1e-100 < math.hypot(*parsed) < 1e100:
            raise ValueError("a direction cannot be zero, or too long to be squared")
        return parsed


class _Quaternion(Quantity):
    def parse(self, value: Any, period: float | None = None) -> Any:
        parsed = super().parse(_listed(value, "four numbers with the scalar first"), period)
        if abs((length := math.hypot(*parsed)) - 1) > _UNIT_WITHIN:
            raise ValueError(f"a quaternion must have unit length, and this has {length:.4g}")
        return parsed


class InertiaQuantity(Quantity):
    """Three principal values, or a matrix. It is kept, and may be given, as xx yy zz xy xz yz."""

    def parse(self, value: Any, period: float | None = None) -> Any:
        wanted = "a 3 by 3 matrix, or three principal values"
        items, number = _listed(value, wanted), Quantity(self.unit)
        if any(isinstance(item, list | tuple | np.ndarray) for item in items):
            rows = [_listed(row, wanted) for row in items]
            if [len(row) for row in rows] != [3, 3, 3]:
                raise ValueError(f"expected {wanted}")
            matrix = np.array([[number.parse(entry) for entry in row] for row in rows])
            if abs(matrix - matrix.T).max() > _ROUNDING * abs(matrix).max():
                raise ValueError("no body has this inertia: the matrix is not symmetric")
            items = [*np.diag(matrix).tolist(), *matrix[np.triu_indices(3, 1)].tolist()]
        if len(items) not in (3, 6):
            raise ValueError(f"expected {wanted}")
        parsed = tuple(map(number.parse, items))
        if not self.allows(np.array(parsed)).all():
            moments = ", ".join(f"{each:.6g}" for each in _principal(np.array(parsed)))
            raise ValueError(
                f"no body has this inertia: its principal moments are {moments} kg m^2, but each "
                "must be positive, and at most the sum of the other two"
            )
        return parsed

    def allows(self, values: Any) -> Any:
        xp, finite = values.__array_namespace__(), super().allows(values)
        least, middle, most = xp.moveaxis(_principal(xp.where(finite, values, 0.0)), -1, 0)
        return finite & ((least > 0) & (most <= (least + middle) * (1 + _ROUNDING)))[..., None]

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        entry = {"type": ["number", "string", "array"]}
        return {"type": "array", "items": entry, "x-unit": self.unit, "x-bounds": ""}


def _principal(values: Any) -> Any:
    xp = values.__array_namespace__()
    return xp.sort(values) if values.shape[-1] == 3 else xp.linalg.eigvalsh(values[..., _PLACES])


def inertia_matrix(values: Any) -> Array:
    """(3, 3), from an inertia's three or six values."""
    values = jnp.asarray(values)
    return jnp.diag(values) if len(values) == 3 else values[_PLACES]


def are_parallel(first: Any, second: Any) -> bool:
    """Whether two directions fix no plane."""
    return bool(
        np.linalg.norm(np.cross(first, second)) <= 1e-6 * math.hypot(*first) * math.hypot(*second)
    )


Direction = Annotated[Any, _Direction("", 3)]
Quaternion = Annotated[Any, _Quaternion("", 4)]
Inertia = Annotated[Any, InertiaQuantity("kg m^2", 6)]
BodyPosition = Annotated[Any, Quantity("m", 3, absent=0.0)]
