"""The base of every table in a scenario, and of tables that have a `kind`."""

import functools
import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError, core_schema

from mcdisp.errors import suggestion
from mcdisp.scenario import kinds
from mcdisp.scenario.fields import pick

if TYPE_CHECKING:
    from mcdisp.kernels.monitors.base import Monitor
    from mcdisp.scenario.build import Build
    from mcdisp.scenario.settings import Settings


class Problem(NamedTuple):
    """Something wrong or doubtful in a scenario."""

    key: str  # relative to the section that reports it; a leading "/" makes it absolute
    message: str
    warning: bool = False

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class Metric(NamedTuple):
    """What a per-run scalar of the dataset is."""

    units: str
    long_name: str


class Section(BaseModel):
    """One table. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    tile: ClassVar[int | None] = None  # the most runs to fly at once, for costly components
    differentiable: ClassVar[bool] = True  # whether gradients through its kernel mean anything
    switches: ClassVar[tuple[str, ...]] = ()  # fields that act through a jump, unseen by gradients

    def check(self, settings: "Settings") -> Iterator[Problem]:
        """What is wrong with this table's values together, or in this scenario."""
        return iter(())

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        """The per-run scalars that this table adds to the dataset."""
        return {}

    def monitors(self, build: "Build") -> "list[Monitor]":
        """The monitors that compute them."""
        return []

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, table: Any, handler: Any) -> Any:
        try:
            return handler(table)
        except ValidationError as error:
            details = []
            for line in error.errors():
                message = line["msg"].removeprefix("Value error, ")
                if line["type"] == "extra_forbidden":
                    message = f"unknown key{suggestion(str(line['loc'][-1]), cls.model_fields)}"
                elif line["type"] == "missing":
                    message = "this key is required"
                elif line["type"] in ("model_type", "dict_type"):
                    message = "expected a table"
                elif line["type"] == "tuple_type":
                    message = "expected a list"
                details.append((line["loc"], message))
            raise _failure(details) from None


def _failure(details: list[tuple[tuple[int | str, ...], str]]) -> ValidationError:
    lines = [
        InitErrorDetails(
            type=PydanticCustomError("scenario", "{text}", {"text": text}), loc=where, input=None
        )
        for where, text in details
    ]
    return ValidationError.from_exception_data("scenario", lines)


_KINDS: dict[str, dict[str, Any]] = {}


class Kind(Section):
    """A table whose `kind` picks its class. A subclass that sets `kind` registers itself."""

    role: ClassVar[str]
    kind: ClassVar[str]

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "kind" in vars(cls):
            _KINDS.setdefault(cls.role, {})[cls.kind] = cls


@functools.cache
def _import_kinds() -> None:
    for module in pkgutil.iter_modules(kinds.__path__):
        importlib.import_module(f"{kinds.__name__}.{module.name}")


def kinds_of(role: str) -> dict[str, Any]:
    """The classes that can fill a role, by kind."""
    _import_kinds()
    return dict(sorted(_KINDS.get(role, {}).items()))


class ByKind:
    """Marks a field as a table of a role, to be read by the class that its `kind` names."""

    def __init__(self, role: str) -> None:
        self.role = role

    def parse(self, table: Any, context: Mapping[str, Any] | None) -> Any:
        """The table as an instance of its kind's class."""
        choices = kinds_of(self.role)
        if not isinstance(table, Mapping):
            raise _failure([((), f"expected a table with a kind: one of {', '.join(choices)}")])
        if "kind" not in table:
            raise _failure([(("kind",), f"this key is required: one of {', '.join(choices)}")])
        try:
            kind = pick(table["kind"], choices, f"kind of {self.role}")
        except ValueError as error:
            raise _failure([(("kind",), str(error))]) from None
        fields = {key: value for key, value in table.items() if key != "kind"}
        return choices[kind].model_validate(fields, context=context)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        def validate(table: Any, info: ValidationInfo) -> Any:
            return self.parse(table, info.context)

        return core_schema.with_info_plain_validator_function(validate)
