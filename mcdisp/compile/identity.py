"""Names for values that are the same in every process, and differ if those do."""

import dataclasses
import enum
import hashlib
import sys
import types
from typing import Any

import jax
import numpy as np

_VERSIONED = ("mcdisp", "builtins", "collections", "jax", "jaxlib", "numpy")
_PLAIN = (type(None), bool, int, float, complex, str, bytes)


class UnknownError(Exception):
    """A value that no text describes, such as a user's function."""


def _is_versioned(definition: Any) -> bool:
    """Whether a class or a function is fixed by its name and by the packages' versions.

    A closure holds more than its name says, and a wrapper may have borrowed its name.
    """
    module = definition.__module__ or ""
    found: Any = sys.modules.get(module) if module.partition(".")[0] in _VERSIONED else None
    for name in definition.__qualname__.split("."):
        found = getattr(found, name, None)
    return definition in (found, getattr(found, "__wrapped__", None), type(None))


class Description:
    """Writes the static parts of a program's arguments as text.

    An object may have a method `identity`, which returns what decides the programs that hold it.
    It says `is_users` if it stands for a user's function. One that says `is_transient` keeps a
    program that returns it from being stored.
    """

    def __init__(self) -> None:
        self.is_complete = True  # whether the text tells everything apart
        self.is_transient = False
        self.objects: dict[str, Any] = {}  # those with an identity, by their text

    def of(self, value: Any) -> str:
        """The text of any value."""
        try:
            return self._text(value)
        except UnknownError:
            self.is_complete = False
            return "?"

    def _node(self, structure: Any) -> str:
        """The static fields of a user's class are left out, like the class itself."""
        kind, static = structure.node_data() or (None, None)
        return self.of((kind, static if kind is None or _is_versioned(kind) else None))

    def _text(self, value: Any) -> str:
        kind = type(value)
        if kind in _PLAIN:
            return repr(value)
        if isinstance(value, jax.tree_util.PyTreeDef):
            return self._node(value) + self.of(value.children())
        if isinstance(value, type | types.FunctionType):
            if not _is_versioned(value):
                raise UnknownError
            return f"{value.__module__}.{value.__qualname__}"
        name = self._text(kind)
        self.is_transient |= getattr(value, "is_transient", False)
        if hasattr(value, "identity"):
            self.objects[text := f"{name}{self._text(value.identity())}"] = value
            return text
        if isinstance(value, tuple | list):
            return f"{name}({','.join(map(self.of, value))})"
        if isinstance(value, set | frozenset):
            return f"{name}({','.join(sorted(map(self.of, value)))})"
        if isinstance(value, dict):
            return f"{name}{self.of(list(value.items()))}"
        if isinstance(value, enum.Enum | np.dtype | np.generic):
            return repr(value)
        if dataclasses.is_dataclass(value):
            fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
            return f"{name}{self.of(fields)}"
        raise UnknownError


def holds_users_code(structure: Any) -> bool:
    """Whether a pytree structure has a user's class or function in it."""
    description = Description()
    description.of(structure)
    known = description.objects.values()
    return not description.is_complete or any(getattr(x, "is_users", False) for x in known)


def digest(value: object) -> str:
    """The SHA-256 of a value's `repr`, in hexadecimal."""
    return hashlib.sha256(repr(value).encode()).hexdigest()
