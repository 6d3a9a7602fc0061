"""The types of a scenario's fields.

A quantity is held in SI as a float, a tuple of them, or nested tuples. While a loop is assembled
the same fields hold JAX tracers, which is why their Python type is `Any`.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field
from pydantic_core import core_schema

from mcdisp.errors import InputError, located, suggestion
from mcdisp.formats.units import LARGEST, to_si
from mcdisp.scenario import arrays


@dataclasses.dataclass(frozen=True)
class Quantity:
    """Marks a field as a physical number, or a vector or an array of them."""

    unit: str | tuple[str, ...] = ""  # SI; or one unit per element
    size: int | None = None  # None for a scalar; one value stands for all elements
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    traced: bool = True  # False if it shapes the time grid or the program
    collapses: bool = False  # a single value stays one parameter, as suits gains and sigmas
    absent: float | None = None  # the value of an omitted field once a dispersion or tune names it
    is_unit_known: bool = True  # False for a bare number that may have any dimension
    planned: bool = False  # whether only planning reads it, so that changing it compiles nothing
    shape: tuple[int, ...] | None = None  # in place of `size`: an array, always given whole

    def __post_init__(self) -> None:
        if self.shape is not None:
            object.__setattr__(self, "shape", _as_shape(self.shape))
            if self.size is not None or self.collapses or not isinstance(self.unit, str):
                raise InputError("a Quantity with a shape takes one unit, and no size or collapses")

    @property
    def units(self) -> tuple[str, ...]:
        """The unit of each element; an array's are in row-major order."""
        count = (self.size or 1) if self.shape is None else math.prod(self.shape)
        return (self.unit,) * count if isinstance(self.unit, str) else self.unit

    def parse(self, value: Any, period: float | None = None) -> Any:
        """The value in SI. Raises ValueError if it has the wrong form or is out of bounds."""
        if self.shape is not None:
            return self._parse_array(arrays.read_array(value), self.shape, period)
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, list | tuple):
            if len(value) != self.size:
                wanted = f"{self.size} values, or one for all" if self.size else "one value"
                raise ValueError(f"expected {wanted}, not a list of {len(value)}")
            items = [item.item() if hasattr(item, "item") else item for item in value]
            parsed: Any = tuple(to_si(v, u, period) for v, u in zip(items, self.units, strict=True))
        elif self.size is None or self.collapses:
            parsed = to_si(value, self.units[0], period)
        else:
            parsed = tuple(to_si(value, unit, period) for unit in self.units)
        if not self.allows(np.asarray(parsed)).all():
            raise ValueError(f"must be {self.bounds}, not {value}")
        return parsed

    def read(self, value: Any, key: str | None, context: Mapping[str, Any] | None) -> Any:
        """`parse` for the value of a key in a scenario, which may name one of its files."""
        context = context or {}
        if self.shape is not None:
            value = arrays.read_array(value, key or "", context.get("sources"))
        return self.parse(value, context.get("period"))

    def filled(self, value: Any) -> Any:
        """The value in SI whose elements are all this one."""
        if self.shape is None:
            return self.parse(value)
        return arrays.nested_tuples(np.full(self.shape, to_si(value, self.units[0])))

    def _parse_array(self, given: arrays.Written, shape: arrays.Shape, period: float | None) -> Any:
        arrays.check_shape(given, shape)
        numbers, unit = given.elements, self.units[0]

        def element(position: int) -> str:
            words = f"element {arrays.subscript(position, shape)}" if shape else "the value"
            return f"{words} of {given.place}" if given.place else words

        if isinstance(numbers, list) and (unit == "rad" or {*map(type, numbers)} != {float}):
            numbers = [*numbers]
            for k, item in enumerate(numbers):
                try:
                    numbers[k] = to_si(item, unit, period)
                except ValueError:
                    with located(element(k)):
                        raise
        array = np.asarray(numbers, float).reshape(shape)
        for is_good, demand in (
            (np.isfinite(array), "finite"),
            (abs(array) <= LARGEST, f"within {LARGEST:g} in SI"),
            (self.allows(array), self.bounds),
        ):
            if not is_good.all():
                k = int(is_good.argmin())
                raise ValueError(f"{element(k)} must be {demand}, not {array.flat[k]:g}")
        return arrays.nested_tuples(array)

    def allows(self, values: Any) -> Any:
        """Whether each element, of a NumPy or JAX array, is finite and within the bounds."""
        allowed = abs(values) < np.inf
        for _, compare, limit in self._limits():
            allowed = allowed & compare(values, limit)
        return allowed

    @property
    def bounds(self) -> str:
        """The bounds in words."""
        unit = f" {self.unit}" if self.unit and isinstance(self.unit, str) else ""
        return " and ".join(
            f"{words} {limit:g}{unit if limit else ''}" for words, _, limit in self._limits()
        )

    def written(self, value: Any) -> Any:
        """A value in SI as a scenario file takes it."""
        if self.shape is not None:
            array = np.asarray(value, float)
            if self.unit == "rad":
                angles = [_with_unit(each, "rad") for each in array.flat]
                array = np.array(angles, object).reshape(array.shape)
            return array.tolist()
        if isinstance(value, tuple | list):
            return [_with_unit(v, unit) for v, unit in zip(value, self.units, strict=True)]
        return _with_unit(value, self.units[0])

    def compact(self, value: Any) -> Any:
        """`written`, but with a large array as a block of text."""
        if self.shape is not None and math.prod(self.shape) > arrays.MOST_LISTED:
            return arrays.block(np.asarray(value, float))
        return self.written(value)

    def _limits(self) -> list[tuple[str, Any, float]]:
        limits = [
            ("above", operator.gt, self.above),
            ("at least", operator.ge, self.at_least),
            ("below", operator.lt, self.below),
            ("at most", operator.le, self.at_most),
        ]
        return [(words, compare, limit) for words, compare, limit in limits if limit is not None]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.read(value, info.field_name, info.context)
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        one = {"type": ["number", "string"]}
        many = {"type": "array", "items": one, "minItems": self.size, "maxItems": self.size}
        notes = {"x-unit": ", ".join(dict.fromkeys(self.units)), "x-bounds": self.bounds}
        if self.shape is not None:
            return _array_schema(one, self.shape) | notes
        return (one if self.size is None else {"anyOf": [one, many]}) | notes


def _as_shape(shape: Any) -> arrays.Shape:
    lengths = tuple(shape) if isinstance(shape, list | tuple) else (shape,)
    if not all(isinstance(n, int | np.integer) and n is not True and n > 0 for n in lengths):
        raise InputError(f"a shape is whole numbers from 1, as (3, 6), not {shape!r}")
    return tuple(map(int, lengths))


def _array_schema(lists: dict[str, Any], shape: arrays.Shape) -> dict[str, Any]:
    for length in reversed(shape):
        lists = {"type": "array", "items": lists, "minItems": length, "maxItems": length}
    text, closed = {"type": "string"}, {"type": "object", "additionalProperties": False}
    lengths = {"type": "array", "items": {"type": "integer"}}
    forms = [
        lists,
        text | {"pattern": r"\.[nN][pP][yzYZ]$"},
        closed | {"properties": {"file": text, "array": text}, "required": ["file"]},
        closed | {"properties": {"shape": lengths, "values": text}, "minProperties": 2},
    ]
    return {"anyOf": forms, "x-shape": list(shape)}


@dataclasses.dataclass(frozen=True)
class Items:
    """Marks a field that may hold a list, of any length, of one quantity."""

    quantity: Quantity


def _with_unit(value: float, unit: str) -> float | str:
    return f"{float(value)!r} rad" if unit == "rad" else float(value)


def pick(word: Any, choices: Iterable[str], noun: str = "name") -> str:
    """The choice that a word names, in any letter case."""
    spelt = "-".join(str(word)[:100].lower().replace("_", " ").split())
    spellings = {choice.replace("_", "-"): choice for choice in choices}
    if spelt not in spellings:
        raise ValueError(f"unknown {noun} {str(word)[:40]!r}{suggestion(spelt, choices, 20)}")
    return spellings[spelt]


def one_of(*choices: str, noun: str = "name") -> BeforeValidator:
    """Marks a string field as one of several names."""
    return BeforeValidator(
        functools.partial(pick, choices=choices, noun=noun),
        json_schema_input_type=Literal[choices],
    )


STATE_UNITS = ("m", "m", "m", "m/s", "m/s", "m/s")

Flag = Annotated[bool, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=1)]
Duration = Annotated[Any, Quantity("s", above=0, traced=False)]
PlannedDuration = Annotated[Any, Quantity("s", above=0, traced=False, planned=True)]
Angle = Annotated[Any, Quantity("rad")]
AngleSigma = Annotated[Any, Quantity("rad", at_least=0, absent=0.0)]
Position = Annotated[Any, Quantity("m", 3)]
Velocity = Annotated[Any, Quantity("m/s", 3)]
Speed = Annotated[Any, Quantity("m/s", above=0)]
Length = Annotated[Any, Quantity("m", above=0)]
Rotation = Annotated[Any, Quantity("rad", 3, absent=0.0)]
NoiseDensity = Annotated[Any, Quantity("m/s^1.5", 3, at_least=0, collapses=True, absent=0.0)]
StepNoise = Annotated[Any, Quantity(STATE_UNITS, 6, at_least=0, absent=0.0)]
Frame = Annotated[str, one_of("rtn", "lvlh", noun="frame")]
