"""A call out of a flight, to code that XLA cannot compile and that keeps state for each run.

`exchange` is an operation of one run. Its `peer` is the address of a function of this process,
which is data, so the program is stored like any other and serves any software. On XLA's arrays
the peer is asked for each exchange. A kernel that has one is not run by XLA: the peer is handed
its machine code and its buffers, and runs it wherever that code is.
"""

import ctypes
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching

from mcdisp.compile.kernel import handler, native

_EXCHANGE, _KERNEL = range(2)
_ALWAYS, NEVER = -1, -2  # in place of the result that says which runs of another are wanted
# XLA_FFI_DataType, from 1.
_TYPES = [np.dtype(name) for name in "? i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8".split()]  # noqa: SIM905

_exchange = Primitive("exchange")
_exchange.def_abstract_eval(lambda *_, size: jax.core.ShapedArray((size,), np.float64))


def exchange(peer: Array, wanted: Array, inputs: Array, size: int) -> Array:
    """The `size` outputs for some inputs; anything, unless they are `wanted`.

    `peer` must differ between runs as far as a compiler knows, and all runs of a tile must
    reach this together: it may be in no branch that only some of them take.
    """
    return _exchange.bind(peer, wanted, inputs, size=size)


def _exchange_all(
    operands: Sequence[Array], axes: Sequence[Any], *, size: int
) -> tuple[Array, int]:
    width = operands[0].shape[axes[0]]
    pairs = zip(operands, axes, strict=True)
    given = (batching.bdim_at_front(operand, axis, width) for operand, axis in pairs)
    form = jax.ShapeDtypeStruct((width, size), np.float64)
    return jax.ffi.ffi_call(_forwarder(_EXCHANGE), form)(*given), 0


batching.primitive_batchers[_exchange] = _exchange_all


def launch(
    peer: Array,
    text: str,
    lanes: int,
    inputs: Sequence[Any],
    forms: Sequence[Any],
    wanted_by: Mapping[int, int],
) -> Any:
    """The results of a kernel that has exchanges.

    `wanted_by` has the results that are not wanted whole: `NEVER`, or the result that flags runs.
    """
    code = np.frombuffer(native.cached_code(text, 2), np.uint8)
    facts = jnp.array([lanes, *(wanted_by.get(k, _ALWAYS) for k in range(len(forms)))], np.int32)
    return jax.ffi.ffi_call(_forwarder(_KERNEL), forms)(peer, code, facts, *inputs)


@functools.cache
def _forwarder(request: int) -> str:
    return native.load(handler.forwarder(request), 0)


class HostedKernel(NamedTuple):
    """A kernel, with XLA's buffers."""

    code: bytes
    lanes: int
    arguments: list[np.ndarray]  # it takes one more: a link, which begins with its `exchange`
    results: list[np.ndarray]
    wanted_by: list[int]

    def take(self, written: Sequence[np.ndarray]) -> None:
        """Copy what is wanted of the results, from where the kernel wrote them."""
        for result, source, flags in zip(self.results, written, self.wanted_by, strict=True):
            if flags == _ALWAYS:
                result[...] = source
            elif flags != NEVER and written[flags].any():
                runs = np.flatnonzero(written[flags])[-1] + 1
                result[..., :runs] = source[..., :runs]


class _Buffer(ctypes.Structure):
    _fields_ = (
        ("size", ctypes.c_size_t),
        ("extension", ctypes.c_void_p),
        ("dtype", ctypes.c_int),
        ("data", ctypes.c_void_p),
        ("rank", ctypes.c_int64),
        ("dims", ctypes.POINTER(ctypes.c_int64)),
    )

    def array(self) -> np.ndarray:
        shape, dtype = self.dims[: self.rank] if self.rank else [], _TYPES[self.dtype - 1]
        if not (size := int(np.prod(shape)) * dtype.itemsize):
            return np.empty(shape, dtype)
        return np.frombuffer((ctypes.c_char * size).from_address(self.data), dtype).reshape(shape)


_Buffers = ctypes.POINTER(ctypes.POINTER(_Buffer))
_Function = ctypes.CFUNCTYPE(None, ctypes.c_int32, *(_Buffers, ctypes.c_int64) * 2)


class Peer:
    """Serves a program's requests while it is entered. What they raise is raised on leaving."""

    def __init__(self) -> None:
        self._raised: BaseException | None = None

    def __enter__(self) -> Self:
        self._function = _Function(self._serve)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if error is None:
            del self._function  # else the program may still be running
            if self._raised is not None:
                raise self._raised
        else:
            self._raised = error
            _interrupted.append(self)

    def exchange(self, wanted: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> None:
        """Fill `outputs` (runs, O) from `inputs` (runs, I), in the rows that are wanted."""
        raise NotImplementedError

    def fly(self, kernel: HostedKernel) -> None:
        """Run a kernel, and have it `take` its results."""
        raise NotImplementedError

    def _serve(self, request: int, given: Any, count: int, made: Any, made_count: int) -> None:
        arguments = [each.contents.array() for each in given[1:count]]
        results = [each.contents.array() for each in made[:made_count]]
        if request == _EXCHANGE:
            results[0][:] = np.nan  # if it fails, so does every run
        try:
            if self._raised is None and request == _EXCHANGE:
                self.exchange(arguments[0], arguments[1], results[0])
            elif self._raised is None:
                code, (lanes, *wanted_by) = arguments[0].tobytes(), arguments[1].tolist()
                self.fly(HostedKernel(code, lanes, arguments[2:], results, wanted_by))
        except BaseException as error:  # none can pass through XLA
            self._raised = error


_interrupted = list[Peer]()  # whose functions a program may yet call
