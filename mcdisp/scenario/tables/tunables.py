"""What a tuning can vary: any number of a scenario, or one of some values that it lists."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcdisp.errors import suggestion
from mcdisp.scenario.arrays import subscript
from mcdisp.scenario.context import Context
from mcdisp.scenario.document.editing import split_index
from mcdisp.scenario.document.paths import join, parameters, sections
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.section import Section

_OF_THE_STUDY = ("runs", "seed", "format_version", "tune")


class Tunable(NamedTuple):
    """A parameter, or one element of it, as a tuning sees it."""

    whole: str  # its path in the scenario
    element: int | None  # counted row by row
    quantity: Quantity  # of the whole
    nominal: np.ndarray  # of the whole, SI; an array if an element is meant
    spacing: float = 0.0  # SI: if not 0, its values are whole multiples of this
    is_count: bool = False  # whether it is written as a whole number
    choices: tuple[Any, ...] = ()  # if any, its value numbers these from 1, and 0 is as written

    @classmethod
    def find(cls, settings: Context, path: str) -> "Tunable":
        """Look up `path`, `path[k]` or `path[i][j]`. Raises ValueError if it is no number."""
        whole, index = split_index(path)
        found = cls._whole(settings, whole)
        if not index:
            return found
        if not (shape := found.shape):
            raise ValueError("this is one value, not a vector")
        if len(index) != len(shape):
            raise ValueError(f"it has shape {shape}; name the whole, or one element")
        if any(k >= size for k, size in zip(index, shape, strict=True)):
            raise ValueError(f"it has {' x '.join(map(str, shape))} elements, counted from 0")
        element = int(np.ravel_multi_index(index, shape))
        return found._replace(element=element, nominal=np.full(shape, found.nominal))

    @classmethod
    def choice(cls, path: str, choices: Sequence[Any]) -> "Tunable":
        """A key that takes one of some values, each written as in the file."""
        check_of_the_mission(path)
        quantity = Quantity(at_least=0, at_most=len(choices), traced=False)
        return cls(path, None, quantity, np.zeros(()), 1.0, choices=tuple(choices))

    @classmethod
    def _whole(cls, settings: Context, path: str) -> "Tunable":
        check_of_the_mission(path)
        section, field = _owner(settings, path)
        quantity, value = section.quantity(field), getattr(section, field)
        if quantity is not None:
            if value is None and quantity.absent is None:
                raise ValueError("the scenario gives no nominal value for this; state one")
            value = quantity.filled(quantity.absent) if value is None else value
            spacing = settings.time.step * (field in section.whole_step_keys)
            return cls(path, None, quantity, np.asarray(value, float), spacing)
        if type(value) is int:
            count = Quantity(at_least=min(value, 1), traced=False)
            return cls(path, None, count, np.asarray(value, float), 1.0, is_count=True)
        if type(value) is float:
            return cls(path, None, Quantity(traced=False), np.asarray(value))
        if (item := section.item_quantity(field)) and isinstance(value, tuple) and value:
            each = dataclasses.replace(item, size=len(value))
            return cls(path, None, each, np.asarray(value, float))
        raise ValueError("the scenario has no number here; list the values to try in tune.choices")

    def elements(self) -> list["Tunable"]:
        """Each number that it stands for."""
        if self.element is not None or self.nominal.ndim == 0:
            return [self]
        return [self._replace(element=k) for k in range(self.nominal.size)]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the whole, with one value for each element."""
        size = self.quantity.size
        return self.nominal.shape or (() if size is None else (size,))

    @property
    def is_array(self) -> bool:
        """Whether the whole was declared with a shape."""
        return self.quantity.shape is not None

    @property
    def subscripts(self) -> tuple[int, ...]:
        """Of its element in the whole."""
        if self.element is None:
            return ()
        return tuple(map(int, np.unravel_index(self.element, self.nominal.shape)))

    @property
    def path(self) -> str:
        """As users write it."""
        if self.element is None:
            return self.whole
        return self.whole + subscript(self.element, self.nominal.shape)

    @property
    def value(self) -> np.ndarray:
        """Its nominal value, SI."""
        return self.nominal if self.element is None else self.nominal.flat[self.element]

    @property
    def unit(self) -> str:
        """The SI unit of its first or only number."""
        unit = self.quantity.unit
        return unit if isinstance(unit, str) else unit[self.element or 0]


def check_of_the_mission(path: str) -> None:
    """Raise ValueError for a key that says how the mission is studied."""
    if path.partition(".")[0] in _OF_THE_STUDY:
        raise ValueError("this belongs to the study, not to the mission, so it cannot be tuned")


def _owner(settings: Context, path: str) -> tuple[Section, str]:
    field = path.rpartition(".")[2]
    for table, section in sections(settings, towards=path):
        if join(table, field) == path and field in type(section).model_fields:
            return section, field
    known = (
        p for p, (q, v) in parameters(settings).items() if v is not None or q.absent is not None
    )
    raise ValueError(f"no parameter has this path{suggestion(path, known)}")


def switch_behind(settings: Context, whole: str) -> str | None:
    """Why gradients cannot see what a parameter does, if its table says so."""
    for path, section in sections(settings, towards=whole):
        if whole in (join(path, field) for field in section.switches):
            return "it acts through a switch"
        if not section.differentiable and whole.startswith(f"{path}."):
            return f"{path} acts through a switch, and is not differentiable"
    return None
