"""Users' own components, registered from Python. A scenario file only ever names one."""

import contextlib
import dataclasses
import functools
import re
import warnings
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun
from pydantic import PrivateAttr, model_validator

from mcdisp.compile.identity import UnknownError, digest
from mcdisp.compile.trace_digest import TraceDigest
from mcdisp.errors import InputError
from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.function import FunctionLaw
from mcdisp.kernels.module import revision
from mcdisp.scenario import kinds
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.section import kinds_of

Function = TypeVar("Function", bound=Callable[..., Any])
Shapes = tuple[tuple[int, ...], ...]  # of a law's parameters


def control_law(
    kind: str,
    parameters: Mapping[str, str | tuple[str, tuple[int, ...]]],
    *,
    signed: Collection[str] = (),
    state: Any = None,
) -> Callable[[Function], Function]:
    """Decorate a JAX function to make it a `kind` of `[control]`, in this process.

    It is called as `law(estimate, reference, time, **parameters)` for one run, with both states
    (6,) in RTN and SI, and returns the acceleration (3,) in m/s^2. Its parameters can be set,
    dispersed, swept and tuned like any others; each is one value, one per axis, or an array.

    Args:
        kind: its name in scenarios: lower-case letters, digits and hyphens.
        parameters: the SI unit of each, such as "m/s^2", or "" for a pure number. A unit and a
            shape, as `("", (3, 6))`, make it an array of that shape, whose elements have any sign.
        signed: those that may be zero or negative.
        state: the first value of the law's memory: an array, or a tuple or dict of them. The law
            is then `law(estimate, reference, time, dt, state, **parameters)`, and returns the
            acceleration and the new state. `dt` is the step's length in s, which may be zero.
    """
    if not isinstance(kind, str) or not re.fullmatch(r"[a-z][a-z0-9-]*", kind):
        raise InputError(f"name the law in lower-case letters, digits and hyphens, not {kind!r}")
    kinds.register_all()
    other = kinds_of("control").get(kind, UserLawSpec)
    if not issubclass(other, UserLawSpec) and not other.gives_way():
        raise InputError(f"{kind!r} is a built-in law; choose another name")
    quantities = {}
    for name, form in parameters.items():
        taken = name in ("kind", "law", *UserLawSpec.model_fields) or hasattr(UserLawSpec, name)
        taken &= name != "actuator"  # a law that was released may have one so named
        if taken or not re.fullmatch(r"[A-Za-z]\w*", name):
            raise InputError(f"a law's parameter cannot be named {name!r}; choose another name")
        quantities[name] = _quantity(name, form, name in signed)
    if unknown := set(signed) - set(parameters):
        raise InputError(f"signed names {min(unknown)!r}, which is not a parameter of {kind!r}")

    first = jax.tree.map(_as_array, state, is_leaf=lambda value: isinstance(value, list))

    def register(function: Function) -> Function:
        _spec_of(_Law(kind, function, quantities, first))
        return function

    return register


def _as_array(value: Any) -> np.ndarray:
    """Python's whole numbers become real ones, since a sum that starts at 0 does not stay whole.

    An integer type that is stated, as by `np.int32(0)`, is kept.
    """
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        raise InputError("keep a raw key in a law's state: jax.random.PRNGKey, not jax.random.key")
    array = np.asarray(value)
    is_stated = hasattr(value, "dtype") and not getattr(value, "weak_type", False)
    return array if array.dtype.kind in ("biu" if is_stated else "bu") else array.astype(float)


def _quantity(name: str, form: Any, is_signed: bool) -> Quantity:
    if not isinstance(form, tuple | list):
        _check_unit(name, form)
        return Quantity(form, 3, None if is_signed else 0, collapses=True)
    if len(form) != 2 or not isinstance(form[0], str) or isinstance(form[1], str | None):
        raise InputError(f'give {name} a unit, or a unit and a shape as ("", (3, 6)), not {form!r}')
    _check_unit(name, form[0])
    try:
        return Quantity(form[0], shape=form[1])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _check_unit(name: str, unit: str) -> None:
    """A unit such as km would make a bare number mean one thing, and the law receive another."""
    if not isinstance(unit, str) or not re.fullmatch(r"(\b(m|kg|s|rad|N)\b|[-\d.^*/() ])*", unit):
        raise InputError(f'give the unit of {name} in SI, as "m/s^2", not as {unit!r}')


@dataclasses.dataclass(frozen=True, eq=False)
class _Law:
    kind: str
    function: Callable[..., Any]
    parameters: Mapping[str, Quantity]
    first: Any = None  # of its state

    def __call__(self, *arguments: Array, **values: Array) -> Any:
        returned = self.function(*arguments, **values)
        if self.first is None:
            return self._acceleration(returned)
        if not isinstance(returned, tuple) or len(returned) != 2:
            raise InputError(f"the law {self.kind!r} must return the acceleration and its state")
        form = [jax.tree.map(np.shape, state) for state in (self.first, returned[1])]
        if form[0] != form[1]:
            raise InputError(
                f"the law {self.kind!r} must return a state of shape {form[0]}, not {form[1]}"
            )
        state = jax.tree.map(lambda a, b: jnp.asarray(b, a.dtype), self.first, returned[1])
        return self._acceleration(returned[0]), state

    def with_reals(self, chosen: Any = None) -> "_Law":
        """With its signed integers as real numbers: all of them, or where `chosen` is real."""

        def real(first: np.ndarray, other: Any) -> np.ndarray:
            is_chosen = chosen is None or jnp.issubdtype(other.dtype, jnp.floating)
            return first.astype(float) if first.dtype.kind == "i" and is_chosen else first

        first = jax.tree.map(real, self.first, self.first if chosen is None else chosen)
        pairs = zip(jax.tree.leaves(first), jax.tree.leaves(self.first), strict=True)
        return self if all(a is b for a, b in pairs) else dataclasses.replace(self, first=first)

    def settled(self, shapes: Shapes) -> "_Law":
        """With real numbers wherever it puts one into its memory, which would cut it short."""
        if (all_real := self.with_reals()) is self:
            return self
        values = dict(zip(self.parameters, map(np.zeros, shapes), strict=True))
        given = (np.zeros(6), np.zeros(6), 0.0, 0.0, self.first)
        try:
            with (
                jax.enable_x64(True),
                warnings.catch_warnings(action="error", category=FutureWarning),
            ):
                law = self.with_reals(
                    jax.eval_shape(functools.partial(self.function), *given, **values)[1]
                )
        except Exception:  # such as a real number scattered into integers
            return all_real
        return self if law is self else law.settled(shapes)

    def _acceleration(self, returned: Any) -> Array:
        acceleration = jnp.asarray(returned, float)
        if acceleration.shape != (3,):
            shape = acceleration.shape
            raise InputError(f"the law {self.kind!r} must return shape (3,), not {shape}")
        return acceleration


@dataclasses.dataclass(frozen=True)
class _CheckedLaw:
    """A law whose program is known. Two are equal if their programs are."""

    law: _Law = dataclasses.field(compare=False)
    shapes: Shapes = dataclasses.field(compare=False)
    digest: str  # of its trace, with any derivatives of its own
    rounded_digest: str  # the same for its values, as other processors would find it
    tables_digest: str  # of its arrays of constants alone, likewise
    callbacks: tuple[Hashable, ...]  # into Python, of which a trace tells nothing
    singles: tuple[str, ...] = dataclasses.field(compare=False)  # as `TraceDigest` has them
    is_users: ClassVar[bool] = True

    @classmethod
    def of(cls, law: _Law, shapes: Shapes) -> "_CheckedLaw":
        program, examples = _program(law, shapes)
        exact, rounded = TraceDigest(), TraceDigest(rounds=True)
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(program)(*examples)
            found = [law.kind, exact.of(traced), first := _first_state(law)]
            if exact.has_own_derivatives:
                found += map(exact.of, _derivatives(traced, examples))
        values = digest((rounded.of(traced), first))
        tables = digest(sorted(rounded.tables))
        return cls(
            law, shapes, digest(found), values, tables, tuple(exact.unknown), tuple(rounded.singles)
        )

    def identity(self) -> str:
        if self.callbacks:
            raise UnknownError
        return self.digest

    def __call__(self, *arguments: Array, **values: Array) -> Any:
        # What is traced now is stored under the digest, so the two must agree.
        if self.of(self.law, self.shapes).digest != self.digest:
            raise InputError(
                f"the law {self.law.kind!r} has changed since the scenario was loaded; load that "
                "again. A law must not draw random numbers of its own with NumPy"
            )
        return self.law(*arguments, **values)


class UserLawSpec(ControlSpec):
    """The table of a law that `control_law` registered."""

    law: ClassVar[_Law]

    checksum: str | None = None
    """Of the law's program. Results record it, so they are never mixed with an edited law's."""

    _checked: _CheckedLaw = PrivateAttr()

    @model_validator(mode="after")
    def _stamp(self) -> Self:
        shapes = tuple(np.shape(getattr(self, name)) for name in self.law.parameters)
        self._checked = _checked(self.law, shapes, revision())
        # Newer versions of JAX leave arrays out of a program's text. A release had no third part.
        parts = [*_checksum(self._checked, shapes), self._checked.tables_digest[:8]]
        stated = (self.checksum or "").split("-")
        is_other = stated[0] == parts[0] and stated not in (parts, parts[:2])
        if is_other and stated != self._released_checksum(shapes):
            raise ValueError(
                f"the law {self.kind!r} has changed since this was written; "
                "register it as it was, or remove the key checksum"
            )
        return self.model_copy(update={"checksum": "-".join(parts)})

    def _released_checksum(self, shapes: Shapes) -> list[str] | None:
        """A release made every signed integer of the memory real."""
        with contextlib.suppress(TypeError):  # so that it could not index by one
            return [*_checksum(_CheckedLaw.of(self.law.with_reals(), shapes), shapes)]
        return None

    def flown_functions(self) -> tuple[Any, ...]:
        return (self._checked,)

    def feedback(self, build: Build) -> Control:
        values = {name: jnp.asarray(getattr(self, name)) for name in self.law.parameters}
        return FunctionLaw(
            self._checked, values, jax.tree.map(jnp.asarray, self._checked.law.first)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot import the class, so it is sent the law to make one from."""
        return _blank, (self.law,), self.__getstate__()


@functools.cache
def _spec_of(law: _Law) -> type[UserLawSpec]:
    """The law's class, which registers itself."""
    fields = {name: Annotated[Any, quantity] for name, quantity in law.parameters.items()}
    members = {"__annotations__": fields, "__doc__": law.function.__doc__, "__module__": __name__}
    return type("LawSpec", (UserLawSpec,), members | {"kind": law.kind, "law": law})


def _blank(law: _Law) -> UserLawSpec:
    return object.__new__(_spec_of(law))


@functools.lru_cache(maxsize=16)
def _checked(law: _Law, shapes: Shapes, revision: int) -> _CheckedLaw:
    return _CheckedLaw.of(law.settled(shapes), shapes)


def _program(law: _Law, shapes: Shapes) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """The law as a new function, which no cache of traces knows, and examples of its arguments."""

    def program(estimate: Array, reference: Array, time: Array, *values: Array) -> Array:
        memory = () if law.first is None else (values[-2], values[-1])
        named = dict(zip(law.parameters, values[: len(law.parameters)], strict=True))
        return law(estimate, reference, time, *memory, **named)

    memory = () if law.first is None else (np.zeros(()), law.first)
    return program, (*(np.zeros(shape) for shape in ((6,), (6,), (), *shapes)), *memory)


def _derivatives(traced: Any, examples: tuple[Any, ...]) -> Iterator[Any]:
    """The traces of reverse and of forward mode, where the law has them."""

    def reverse(*leaves: Array) -> Any:
        results, pull = jax.vjp(jaxpr_as_fun(traced), *leaves)
        return pull([*map(_as_tangent, results)])

    def forward(*leaves: Array) -> Any:
        return jax.linearize(jaxpr_as_fun(traced), *leaves)[1](*map(_as_tangent, leaves))

    for mode in (reverse, forward):
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            yield jax.make_jaxpr(mode)(*jax.tree.leaves(examples))


def _as_tangent(array: Array) -> Any:
    is_real = jnp.issubdtype(array.dtype, jnp.floating)
    return array if is_real else np.zeros(array.shape, jax.dtypes.float0)


def _first_state(law: _Law) -> str:
    return "" if law.first is None else repr(jax.tree.map(np.ndarray.tolist, law.first))


@functools.lru_cache(maxsize=16)
def _checksum(checked: _CheckedLaw, shapes: Shapes) -> tuple[str, str]:
    """Digests of what a program's text depends on beside the law, and of that text.

    Unlike the source, the program holds the law's helpers and constants, and no comments.
    """
    program, examples = _program(checked.law, shapes)
    with jax.enable_x64(True):
        text = jax.jit(program, keep_unused=True).lower(*examples).as_text()
    setting = digest((jax.__version__, jax.default_backend(), shapes))
    return setting[:8], digest(text + _first_state(checked.law))[:16]
