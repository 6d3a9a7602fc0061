"""The base of every table in a scenario, and of tables that have a `kind`."""

import difflib
import functools
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NoReturn

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError, core_schema

from mcdisp.errors import suggestion
from mcdisp.formats.units import NO_ORBIT
from mcdisp.kernels.module import is_built_in
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.operations.probes import Probe
from mcdisp.scenario import docstrings
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Items, Quantity, pick
from mcdisp.scenario.lengths import check_lengths
from mcdisp.scenario.metric import Metric

# In a validation's context: put BROKEN in place of what is wrong, and raise nothing.
SALVAGE = "salvage"
# Likewise: what makes classes for the kinds that this process lacks.
PLACEHOLDERS = "placeholders"
_REPORTED = "this is reported elsewhere"


class Section(BaseModel):
    """One table. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    tile: ClassVar[int | None] = None  # the most runs to fly at once, for costly components
    differentiable: ClassVar[bool] = True  # whether gradients through its kernel mean anything
    switches: ClassVar[tuple[str, ...]] = ()  # fields that act through a jump, unseen by gradients
    # Those that `rare` can search by `switch_probes`, or that hide nothing; "" is the whole table.
    searched_switches: ClassVar[tuple[str, ...]] = ()
    saturating_keys: ClassVar[tuple[str, ...]] = ()  # limits that may bind in some runs only
    # To `tune`, a key outside guidance, navigation and control is the truth, unless it is listed:
    software_keys: ClassVar[tuple[str, ...]] = ()  # as a setting of the flight software
    design_keys: ClassVar[tuple[str, ...]] = ()  # as the designer's choice of vehicle or start
    long_keys: ClassVar[tuple[str, ...]] = ()  # those that, like arrays, take lists of any length
    whole_step_keys: ClassVar[tuple[str, ...]] = ()  # times that must be multiples of time.step
    # Keys that name phases. A repeated one stands for "all" its copies, the "first" or "last".
    phase_keys: ClassVar[Mapping[str, str]] = {}
    is_placeholder: ClassVar[bool] = False  # whether it stands for a kind that this process lacks

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # To read every docstring now would add half a second to each command. But a user's source
        # may be at hand only now, as in a notebook.
        cls.model_config["use_attribute_docstrings"] = not is_built_in(cls)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        described = handler(schema)
        keys = handler.resolve_ref_schema(described).get("properties", {})
        for name in keys.keys() & cls.model_fields.keys():
            if not cls.model_fields[name].description and (text := docstrings.of_field(cls, name)):
                keys[name]["description"] = text
        return described

    def quantity(self, field: str) -> Quantity | None:
        """The field's Quantity, if it is one."""
        return _quantities(type(self))[field]

    def inherited(self, key: str) -> Any:
        """The value of a key of its role; None if a user's class has a key of that name."""
        owners = [cls for cls in type(self).__mro__ if key in inspect.get_annotations(cls)]
        return getattr(self, key) if len(owners) == 1 and is_built_in(owners[0]) else None

    def reads_orbit(self) -> bool:
        """Whether its kernel needs the partner's frame in `Tick`, `Knowledge` or `StepView`."""
        return False

    def item_quantity(self, field: str) -> Quantity | None:
        """That of each item of the field, if it may be a list of them."""
        markers = type(self).model_fields[field].metadata
        return next((each.quantity for each in markers if isinstance(each, Items)), None)

    def check(self, settings: Context) -> Iterator[Problem]:
        """What is wrong with this table's values together, or in this scenario."""
        return iter(())

    def metrics(self, settings: Context) -> dict[str, Metric]:
        """The per-run scalars that this table adds to the dataset."""
        return {}

    def switch_probes(self, settings: Context, path: str) -> Iterator[Probe]:
        """The continuous signals behind its switches, for `rare` to climb. `path` is its own."""
        return iter(())

    def monitors(self, build: Build) -> list[Monitor]:
        """The monitors that compute them."""
        return []

    def flown_functions(self) -> tuple[Any, ...]:
        """Users' plain functions that it flies. Each is equal only to one of the same program."""
        return ()

    @classmethod
    def unknown_key_message(cls, key: str) -> str:
        """The error for a key that it does not have."""
        return f"unknown key{suggestion(key, cls.model_fields)}"

    @classmethod
    def _takes_long_lists(cls, key: str) -> bool:
        quantity = _quantities(cls)[key]
        return key in cls.long_keys or (quantity is not None and quantity.shape is not None)

    @field_validator("*", mode="wrap")
    @classmethod
    def _salvage_field(cls, value: Any, handler: Any, info: ValidationInfo) -> Any:
        def read(value: Any) -> Any:
            if isinstance(value, list) and not cls._takes_long_lists(str(info.field_name)):
                check_lengths(value)
            return handler(value)

        return _unless_broken(read, value, info.context)

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, table: Any, handler: Any, info: ValidationInfo) -> Any:
        if isinstance(table, Mapping) and SALVAGE in (info.context or {}):
            fields = cls.model_fields
            lost = [key for key, field in fields.items() if field.is_required()]
            for key in table.keys() - fields.keys():
                lost += difflib.get_close_matches(key.lower(), fields, n=1)
            table = dict.fromkeys(lost, BROKEN) | {k: v for k, v in table.items() if k in fields}
        try:
            return handler(table)
        except ValidationError as error:
            details = []
            for line in error.errors():
                message = line["msg"].removeprefix("Value error, ")
                if line["type"] == "extra_forbidden":
                    message = cls.unknown_key_message(str(line["loc"][-1]))
                elif line["type"] == "missing":
                    message = "this key is required"
                elif line["type"] == "tuple_type" and isinstance(line["input"], str):
                    message = "expected a list, in square brackets"
                elif line["type"] in _EXPECTED:
                    message = f"expected {_EXPECTED[line['type']]}"
                details.append((line["loc"], message))
            raise _failure(details) from None


@functools.lru_cache(maxsize=512)
def _quantities(table: type[Section]) -> dict[str, Quantity | None]:
    return {
        name: next((item for item in field.metadata if isinstance(item, Quantity)), None)
        for name, field in table.model_fields.items()
    }


class _Broken(Section):
    """Stands for a value already reported as wrong. Any use of it raises, so that no check can
    draw a false conclusion from it."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError("this value is broken")

    __bool__ = __eq__ = __ne__ = __iter__ = __str__ = metrics = _refuse  # type: ignore[assignment]
    __hash__ = None  # type: ignore[assignment]

    def model_copy(self, **_: Any) -> Any:  # type: ignore[override]
        return self


BROKEN: Any = _Broken.model_construct()
_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "tuple_type": "a list; tables of a list are headed by double brackets, as [[phases]]",
    "int_type": "a whole number, without a point, an exponent or quotes",
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
}


def _unless_broken(read: Any, value: Any, context: Mapping[str, Any] | None) -> Any:
    if SALVAGE not in (context or {}):
        if value is BROKEN:
            raise ValueError(_REPORTED)
        return read(value)
    try:
        return BROKEN if value is BROKEN else read(value)
    except Exception:  # a table's own validator may trip over its broken fields in any way
        return BROKEN


def problems_in(error: ValidationError, tables: Any, prefix: str = "") -> Iterator[Problem]:
    """A failed validation's problems, each under its key's path. Entries of lists go by name."""
    for line in error.errors():
        key, here = prefix, tables
        for part in line["loc"]:
            try:
                here = here[part]
            except (KeyError, IndexError, TypeError):
                here = None
            named = isinstance(part, int) and isinstance(here, Mapping) and "name" in here
            label = str(here["name"] if named else part)[:200]
            key = f"{key}.{label}" if key else label
        message = line["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if message not in (_REPORTED, NO_ORBIT):
            yield Problem(key, message[:1].lower() + message[1:])


def _failure(details: list[tuple[tuple[int | str, ...], str]]) -> ValidationError:
    lines = [
        InitErrorDetails(
            type=PydanticCustomError("scenario", "{text}", {"text": text}), loc=where, input=None
        )
        for where, text in details
    ]
    return ValidationError.from_exception_data("scenario", lines)


_KINDS: dict[str, dict[str, Any]] = {}
_BASES: dict[str, Any] = {}


class Kind(Section):
    """A table whose `kind` picks its class. A subclass that sets `kind` registers itself."""

    role: ClassVar[str]
    kind: ClassVar[str]
    kind_key: ClassVar[str] = "kind"  # the key under which a table of its role names its kind
    yields_name: ClassVar[bool] = False  # whether a user's kind of its name replaces it
    shadows: ClassVar[bool] = False  # whether it is a user's that has done so

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "role" in vars(cls):
            _BASES.setdefault(cls.role, cls)
        if "kind" in vars(cls):
            if (last := _KINDS.setdefault(cls.role, {}).get(cls.kind)) is not None:
                cls.shadows = last.shadows or last.gives_way()
            _KINDS[cls.role][cls.kind] = cls

    @classmethod
    def gives_way(cls) -> bool:
        """Whether it is built in, and is newer than users' kinds that may have its name."""
        return cls.yields_name and is_built_in(cls)


def roles() -> list[str]:
    """The roles that kinds fill."""
    return sorted(_KINDS)


def bases() -> dict[str, Any]:
    """The class that heads each role, whether or not any kind fills it."""
    return dict(sorted(_BASES.items()))


def kinds_of(role: str) -> dict[str, Any]:
    """The classes that can fill a role, by kind."""
    return dict(sorted(_KINDS.get(role, {}).items()))


@functools.lru_cache(maxsize=256)
def _contract_errors(spec: type[Kind]) -> list[str]:
    """What is wrong with the methods of a kind's class, which Python would say only in flight."""
    methods = {
        name: member
        for base in spec.__mro__[1:]
        if issubclass(base, Section)
        for name, member in vars(base).items()
        if inspect.isfunction(member)
    }
    errors = [f"must define {name}" for name in sorted(spec.__abstractmethods__)]
    for name, method in methods.items():
        own, needed = getattr(spec, name, None), hasattr(method, "__isabstractmethod__")
        if isinstance(own, property) or (needed and not callable(own)):
            errors.append(f"must define {name} as a method, not as a property or a value")
    return [f"its class {spec.__name__} {each}" for each in errors]


class ByKind:
    """Marks a field as a table of a role, to be read by the class that its `kind` names."""

    def __init__(self, role: str) -> None:
        self.role = role

    def parse(self, table: Any, context: Mapping[str, Any] | None) -> Any:
        """The table as an instance of its kind's class."""
        choices, key = kinds_of(self.role), _BASES[self.role].kind_key
        if not isinstance(table, Mapping):
            raise _failure([((), f"expected a table with a {key}: one of {', '.join(choices)}")])
        if key not in table:
            raise _failure([((key,), f"this key is required: one of {', '.join(choices)}")])
        fields = {name: value for name, value in table.items() if name != key}
        noun = self.role if key == self.role else f"kind of {self.role}"
        placeholders = (context or {}).get(PLACEHOLDERS)
        try:
            spec = choices[pick(table[key], choices, noun)]
        except ValueError as error:
            if placeholders is None:
                own = "mcdisp.control_law" if self.role == "control" else "mcdisp.extend"
                hint = f" (a {key} of your own, made with {own}, is loaded with --plugin)"
                raise _failure([((key,), str(error) + hint)]) from None
        else:
            if errors := _contract_errors(spec):
                raise _failure([((key,), each) for each in errors])
            try:
                return spec.model_validate(fields, context=context)
            except ValidationError:
                # A stored scenario may mean a user's kind, which had the name first.
                if placeholders is None or not spec.gives_way():
                    raise
        spec = placeholders.spec(_BASES[self.role], table)
        fields = {name: value for name, value in fields.items() if name in spec.model_fields}
        return spec.model_validate(fields, context=context)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        def validate(table: Any, info: ValidationInfo) -> Any:
            return _unless_broken(lambda _: self.parse(table, info.context), table, info.context)

        return core_schema.with_info_plain_validator_function(validate)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"x-role": self.role}
