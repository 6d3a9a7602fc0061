"""Names for values and traces that are the same in every process, and differ if those do."""

import dataclasses
import enum
import hashlib
import sys
import types
from typing import Any

import jax
import numpy as np

from mcdisp.compile.parameters import essential
from mcdisp.compile.traces import parts_of

_VERSIONED = ("mcdisp", "builtins", "collections", "jax", "jaxlib", "numpy")
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_ROUNDED_BITS = 12  # of a mantissa's 52, in which two processors' libraries may differ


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
    One that says `is_transient` keeps a program that returns it from being stored.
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


class TraceDigest:
    """Hashes jaxprs: their equations, how those are joined, and every constant."""

    def __init__(self, rounds: bool = False) -> None:
        """If it `rounds`, constants that agree to about 12 digits count as equal."""
        self.is_complete = True  # false if a trace calls back into Python
        self.has_own_derivatives = False  # whether one has rules for them, which are not hashed
        self._rounds, self._seen = rounds, dict[int, tuple[Any, str]]()

    def of(self, traced: Any) -> str:
        """The digest of a jaxpr, open or closed."""
        if id(traced) not in self._seen:
            self._seen[id(traced)] = traced, self._digest(*parts_of(traced))
        return self._seen[id(traced)][1]

    def _digest(self, jaxpr: Any, constants: Any) -> str:
        numbers = dict[Any, int]()

        def defined(variables: Any) -> list[Any]:
            for variable in variables:
                numbers[variable] = len(numbers)
            return [_form(variable.aval) for variable in variables]

        def read(atoms: Any) -> list[Any]:
            return [
                (_form(atom.aval), self._array(atom.val)) if hasattr(atom, "val") else numbers[atom]
                for atom in atoms
            ]

        lines: list[Any] = [[*map(self._array, constants)], defined(jaxpr.constvars)]
        lines.append(defined(jaxpr.invars))
        for each in jaxpr.eqns:
            self.has_own_derivatives |= each.primitive.name.startswith("custom_")
            parameters = [(key, self._parameter(x)) for key, x in sorted(essential(each).items())]
            lines.append(
                (each.primitive.name, parameters, read(each.invars), defined(each.outvars))
            )
        return digest((lines, read(jaxpr.outvars)))

    def _parameter(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if hasattr(value, "eqns"):
            return self.of(value)
        if isinstance(value, tuple | list):
            return [*map(self._parameter, value)]
        if isinstance(value, np.ndarray | jax.Array):
            return self._array(value)
        if isinstance(value, types.FunctionType) and _is_versioned(value):
            return Description().of(value)
        if " at 0x" in (text := repr(value)):
            self.is_complete = False
            return type(value).__name__
        return text

    def _array(self, value: Any) -> Any:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return str(value.dtype), self._array(jax.random.key_data(value))
        if isinstance(value, jax.core.Tracer) or (array := np.asarray(value)).dtype == object:
            self.is_complete = False
            return None
        if self._rounds and array.dtype == np.float64:
            array = (array.view(np.int64) + 2 ** (_ROUNDED_BITS - 1)) >> _ROUNDED_BITS
        content = array.tobytes()
        return array.shape, content if len(content) <= 8 else hashlib.sha256(content).digest()


def _form(aval: Any) -> Any:
    return getattr(aval, "shape", None), str(getattr(aval, "dtype", ""))


def digest(value: object) -> str:
    """The SHA-256 of a value's `repr`, in hexadecimal."""
    return hashlib.sha256(repr(value).encode()).hexdigest()
