"""From a graph of scalars to JAX operations: kernels, with whatever is opaque between them."""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcdisp.engine.fusion.graph import (
    Constant,
    Element,
    Node,
    Opaque,
    Operation,
    Switch,
    Value,
    Whole,
)
from mcdisp.engine.fusion.kernel import elementwise_kernel
from mcdisp.engine.fusion.schedule import MOST_ARRAYS, needs, schedule
from mcdisp.engine.lane_rules import Lanes, is_lanes, spread


class Emitter:
    """Computes nodes. One that varies becomes an array with the runs last."""

    def __init__(
        self, arrays: dict[Node, Any], width: int, replay: Callable[..., list[Any]]
    ) -> None:
        """`replay` applies an opaque equation to whole arrays."""
        self._replay = replay
        self.arrays, self.width, self._given = dict(arrays), width, arrays
        self._unclaimed = collections.defaultdict[Node, list[Array]](list)

    def compute(self, wanted: Sequence[Node]) -> None:
        """Put these nodes in memory. Kernels store one as often as it is listed, for `claim`."""
        used, listed = dict[Node, set[int]](), collections.Counter(wanted)
        for nodes, stored in schedule(needs(wanted, self.arrays, used), wanted):
            if stored is not None:
                stored = [node for node in stored for _ in range(max(listed[node], 1))]
                for node, array in zip(stored, self._kernel(nodes, stored), strict=True):
                    self.arrays[node] = array
                    self._unclaimed[node].append(array)
                continue
            for node in nodes:
                if isinstance(node, Switch):
                    self.arrays[node] = self._switch(node, sorted(used[node]))
                elif not isinstance(node, Constant | Element):
                    self.arrays[node] = self._alone(node)
                if node in listed and self._has_own_memory(node):
                    self._unclaimed[node].append(self.scalar(node, node.varying))

    def copy_aside(self, carried: Sequence[Node], wanted: Sequence[Node]) -> None:
        """Copy those of a loop's scalars that it reads and replaces.

        A kernel cannot overwrite its operands, so otherwise XLA would copy each by itself.
        """
        read, unchanged = needs(wanted, (), {}), set(wanted)
        chosen = [node for node in carried if node in read and node not in unchanged]
        copies = self._copies([(node, node.varying) for node in chosen])
        self.arrays.update(zip((node.inputs[0] for node in chosen), copies, strict=True))
        for node in unchanged.intersection(carried):
            self._unclaimed[node].append(self.arrays[node.inputs[0]])

    def claim(self, scalars: Sequence[tuple[Node, bool]]) -> list[Array]:
        """`scalar` of each pair, in memory of its own, as the results of a loop or branch need."""
        own = {
            place: self._unclaimed[node].pop()
            for place, (node, varying) in enumerate(scalars)
            if self._unclaimed[node] and varying == node.varying
        }
        copies = iter(
            self._copies([pair for place, pair in enumerate(scalars) if place not in own])
        )
        return [own[place] if place in own else next(copies) for place in range(len(scalars))]

    def scalar(self, node: Node, varying: bool) -> Array:
        """A computed node as an array, (runs,) if `varying` and () if not."""
        if isinstance(node, Element):
            array, index = self.arrays[node.inputs[0]], node.index
            if index:
                runs = array.shape[len(index) :]
                starts, limits = (*index, *[0] * len(runs)), (*(k + 1 for k in index), *runs)
                array = lax.reshape(lax.slice(array, starts, limits), runs)
        else:
            array = node.value if isinstance(node, Constant) else self.arrays[node]
        return spread(array, self.width) if varying and not node.varying else array

    def array(self, value: Value) -> Any:
        """A computed value in one piece: `Lanes` if it varies."""
        if isinstance(value, Whole):
            return Lanes(self.arrays[value]) if value.varying else self.arrays[value]
        if all(isinstance(node, Constant) for node in value.flat):
            return np.array([node.value for node in value.flat]).reshape(value.shape)
        varying = any(node.varying for node in value.flat)
        stacked = jnp.stack([self.scalar(node, varying) for node in value.flat])
        stacked = stacked.reshape(value.shape + stacked.shape[1:])
        return Lanes(stacked) if varying else stacked

    def _has_own_memory(self, node: Node) -> bool:
        """Whether a scalar computed outside kernels is a new array, not a part or an argument."""
        if isinstance(node, Element):
            return not node.index and node.inputs[0] not in self._given
        return isinstance(node, Operation)

    def _copies(self, scalars: Sequence[tuple[Node, bool]]) -> list[Array]:
        """Many copies in each kernel: starting one for each would cost a third of a step."""
        copies = dict[int, Array]()
        for varying, shape in ((False, ()), (True, (self.width,))):
            places = [place for place, pair in enumerate(scalars) if pair[1] == varying]
            for first in range(0, len(places), MOST_ARRAYS):
                nodes = [scalars[place][0] for place in places[first : first + MOST_ARRAYS]]
                arrays, dtypes = [self.scalar(n, varying) for n in nodes], [n.dtype for n in nodes]
                if len(nodes) > 1:
                    arrays = elementwise_kernel(lambda *values: values, arrays, dtypes, shape)
                copies.update(zip(places[first:], arrays, strict=False))
        return [jnp.asarray(copies[place]) for place in range(len(scalars))]

    def _alone(self, node: Node) -> Any:
        if isinstance(node, Whole):
            return self.arrays[node.inputs[0]][node.place]
        if isinstance(node, Operation):
            inputs = (self.scalar(source, node.varying) for source in node.inputs)
            return node.primitive.bind(*inputs, **node.params)
        assert isinstance(node, Opaque)
        results = self._replay(node.equation, [self.array(operand) for operand in node.operands])
        return [result.array if is_lanes(result) else result for result in results]

    def _switch(self, node: Switch, places: list[int]) -> dict[int, Array]:
        def branch(number: int) -> list[Array]:
            inner, results = (
                Emitter(self.arrays, self.width, self._replay),
                [node.results[k] for k in places],
            )
            inner.compute([ends[number] for ends in results])
            return inner.claim([(ends[number], any(e.varying for e in ends)) for ends in results])

        branches = [functools.partial(branch, number) for number in range(len(node.results[0]))]
        return dict(zip(places, lax.switch(self.scalar(node.index, False), branches), strict=True))

    def _kernel(self, operations: list[Any], stored: list[Node]) -> list[Array]:
        inside = set(operations)
        loaded = dict.fromkeys(n for op in operations for n in op.inputs if n not in inside)
        given = [node for node in loaded if not isinstance(node, Constant)]

        def body(*scalars: Array) -> list[Array]:
            values: dict[Node, Any] = {n: n.value for n in loaded if isinstance(n, Constant)}
            values.update(zip(given, scalars, strict=True))
            for op in operations:
                values[op] = _vectorisable(op, [values[n] for n in op.inputs])
            return [values[node] for node in stored]

        operands = [self.scalar(node, node.varying) for node in given]
        shape = (self.width,) if operations[0].varying else ()
        return elementwise_kernel(body, operands, [node.dtype for node in stored], shape)


def _vectorisable(operation: Operation, inputs: list[Any]) -> Array:
    """Apply an operation, keeping XLA from making a reciprocal square root of it.

    Without AVX-512 that has no vector form, so its whole loop would be scalar. LLVM cancels the
    signs that hide it.
    """
    name, last = operation.primitive.name, operation.inputs[-1]
    if name == "rsqrt":
        return -1 / -lax.sqrt(inputs[0])
    if name == "div" and isinstance(last, Operation) and last.primitive.name == "sqrt":
        return -inputs[0] / -inputs[1]
    return operation.primitive.bind(*inputs, **operation.params)
