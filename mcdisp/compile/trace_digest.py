"""A digest of what a trace computes, which is the same in every process."""

import hashlib
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from mcdisp.compile.identity import Description, digest
from mcdisp.compile.parameters import essential
from mcdisp.compile.traces import parts_of

_ROUNDED_BITS = 12  # of a mantissa's 52, in which two processors' libraries may differ


class TraceDigest:
    """Hashes jaxprs: their equations, how those are joined, and every constant."""

    def __init__(self, rounds: bool = False) -> None:
        """If it `rounds`, constants that agree to about 12 digits count as equal."""
        self.unknown: list[Hashable] = []  # what no digest describes, such as a callback
        self.has_own_derivatives = False  # whether one has rules for them, which are not hashed
        self.tables: set[bytes] = set()  # the digests of the constants that are not scalars
        self.singles: list[str] = []  # constants that float32 seems to have rounded, in words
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
        if value is None or isinstance(value, int | float | str):
            return value
        if hasattr(value, "eqns"):
            return self.of(value)
        if isinstance(value, tuple | list):
            return [*map(self._parameter, value)]
        if isinstance(value, np.ndarray | jax.Array):
            return self._array(value)
        description = Description()
        text = description.of(value) if callable(value) else repr(value)
        if description.is_complete and " at 0x" not in text:
            return text
        self.unknown.append(value)  # JAX requires a parameter to be hashable
        return type(value).__name__

    def _array(self, value: Any) -> Any:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return str(value.dtype), self._array(jax.random.key_data(value))
        if isinstance(value, jax.core.Tracer) or (array := np.asarray(value)).dtype == object:
            self.unknown.append(object())
            return None
        # NumPy's float32 scalars are made on purpose, as for noise. JAX makes them by default.
        if array.dtype == np.float32 and (array.size > 1 or isinstance(value, jax.Array)):
            rounded = array[np.isfinite(array) & (array.view(np.uint32) % 2**_ROUNDED_BITS != 0)]
            self.singles += [f"{x:.9g} in an array of shape {array.shape}" for x in rounded[:1]]
        if self._rounds and array.dtype == np.float64:
            array = (array.view(np.int64) + 2 ** (_ROUNDED_BITS - 1)) >> _ROUNDED_BITS
        if len(content := array.tobytes()) > 8:
            self.tables.add(content := hashlib.sha256(content).digest())
        return array.shape, content


def _form(aval: Any) -> Any:
    return getattr(aval, "shape", None), str(getattr(aval, "dtype", ""))
