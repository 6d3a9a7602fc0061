"""Users' own components, registered from Python. A scenario file only ever names one."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, TypeVar

import jax.numpy as jnp
from jax import Array

from mcdisp.errors import InputError
from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.function import FunctionLaw
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.roles import ControlSpec
from mcdisp.scenario.section import kinds_of

Law = TypeVar("Law", bound=Callable[..., Any])


def control_law(
    kind: str, parameters: Mapping[str, str], *, signed: Collection[str] = ()
) -> Callable[[Law], Law]:
    """Decorate a JAX function to make it a `kind` of `[control]`, in this process.

    It is called as `law(estimate, reference, time, **parameters)` for one run, with both states
    (6,) in RTN and SI, and returns the acceleration (3,) in m/s^2. Its parameters can be set,
    dispersed, swept and tuned like any others; each is one value, or one per axis.

    Args:
        kind: its name in scenarios: lower-case letters, digits and hyphens.
        parameters: the SI unit of each, such as "m/s^2", or "" for a pure number.
        signed: those that may be zero or negative.
    """
    if not isinstance(kind, str) or not re.fullmatch(r"[a-z][a-z0-9-]*", kind):
        raise InputError(f"name the law in lower-case letters, digits and hyphens, not {kind!r}")
    if kind in (laws := kinds_of("control")) and laws[kind].__module__ != __name__:
        raise InputError(f"{kind!r} is a built-in law; choose another name")
    for name in parameters:
        taken = name in ("kind", *ControlSpec.model_fields) or hasattr(ControlSpec, name)
        if taken or not re.fullmatch(r"[A-Za-z]\w*", name):
            raise InputError(f"a law's parameter cannot be named {name!r}; choose another name")
    if unknown := set(signed) - set(parameters):
        raise InputError(f"signed names {min(unknown)!r}, which is not a parameter of {kind!r}")
    fields = {
        name: Annotated[Any, Quantity(unit, 3, above=None if name in signed else 0, collapses=True)]
        for name, unit in parameters.items()
    }

    def register(function: Law) -> Law:
        def checked(*arguments: Array, **values: Array) -> Array:
            acceleration = jnp.asarray(function(*arguments, **values), float)
            if acceleration.shape != (3,):
                shape = acceleration.shape
                raise InputError(f"the law {kind!r} must return shape (3,), not {shape}")
            return acceleration

        def feedback(self: ControlSpec, build: Build) -> Control:
            return FunctionLaw(checked, {name: jnp.asarray(getattr(self, name)) for name in fields})

        members = {
            "__annotations__": dict(fields),
            "__doc__": function.__doc__,
            "__module__": __name__,
        }
        type("LawSpec", (ControlSpec,), members | {"kind": kind, "feedback": feedback})
        return function

    return register
