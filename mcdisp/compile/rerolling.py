"""Loop rerolling: calls that trace to the same program become one loop over their numbers.

Nothing is assumed of the functions. Each is traced, and the traces are compared. What does not
depend on a call's own numbers is computed once, whichever calls ask for it.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from mcdisp.compile.parameters import essential
from mcdisp.compile.traces import bind, parts_of, trace
from mcdisp.compile.trees import Tree

_LARGEST_ROW = 4096  # elements of one call's own result; XLA copies a row in order to read it


class Alike(NamedTuple):
    """The results of some calls, as one pytree."""

    calls: tuple[int, ...]  # their places, rising
    results: Tree
    stacked: tuple[bool, ...]  # for each leaf: whether it has a leading axis of calls, or is shared


def rerolled(
    function: Callable[[int, Tree], Tree],
    arguments: Sequence[Tree],
    fewest: Callable[[Tree], int],
    largest_row: float = _LARGEST_ROW,
) -> list[Alike]:
    """`function(k, arguments[k])` for each k, in the order of each group's first call.

    A group has one call, or at least as many as `fewest` says, given the form of their results.
    """
    numbering, groups = _Numbering(), dict[Hashable, dict[int, _Program]]()
    for k, own in enumerate(arguments):
        traced, form = trace(functools.partial(function, k), own)
        program = numbering.program(traced, jax.tree.leaves(own), k)
        groups.setdefault((form, program.outline), {})[k] = program
    found = list[Alike]()
    for (form, _), group in groups.items():  # type: ignore[has-type, misc]
        programs = [*group.values()]
        is_loop = len(group) >= fewest(jax.tree.unflatten(form, programs[0].forms))
        is_loop = is_loop and not _has_large_rows(programs, largest_row)
        for calls in [tuple(group)] if is_loop else [(k,) for k in group]:
            leaves, stacked = _evaluate([group[k] for k in calls], numbering)
            found.append(Alike(calls, jax.tree.unflatten(form, leaves), stacked))
    return sorted(found, key=lambda each: each.calls)


class _Step(NamedTuple):
    equation: Any
    operation: int  # equal for equations that compute the same function
    operands: tuple[int, ...]
    results: tuple[int, ...]


class _Input(NamedTuple):
    value: Any
    form: Any
    identity: Hashable  # equal only for inputs that are sure to have one value


class _Program(NamedTuple):
    """A trace whose values are numbered in the order of their first use."""

    inputs: dict[int, _Input]  # arguments, constants and literals
    steps: list[_Step]
    outputs: tuple[int, ...]
    forms: tuple[Any, ...]  # of the outputs

    @property
    def outline(self) -> Hashable:
        """All but the values of its inputs."""
        forms = tuple((k, each.form) for k, each in self.inputs.items())
        return forms, tuple(step[1:] for step in self.steps), self.outputs


class _Numbering:
    """Value numbering: operations that are alike get one number, and are applied once."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        # Entries hold the objects whose `id` is in their key, so that no other can take it.
        self._bodies: dict[int, tuple[Any, int]] = {}
        self._applied: dict[Hashable, tuple[Any, list[Any]]] = {}

    def program(self, traced: Any, arguments: Iterable[Any], call: int | None) -> _Program:
        jaxpr, constants = parts_of(traced)
        given = {v: (x, _identity(x)) for v, x in zip(jaxpr.constvars, constants, strict=False)}
        pairs = enumerate(zip(jaxpr.invars, arguments, strict=False))
        given |= {v: (x, (call, k)) for k, (v, x) in pairs}
        inputs, places, counter = dict[int, _Input](), dict[Any, int](), itertools.count()

        def place(atom: Any) -> int:
            if isinstance(atom, Literal):
                inputs[k := next(counter)] = _Input(atom.val, atom.aval, _identity(atom.val))
                return k
            if atom not in places:
                places[atom] = k = next(counter)
                if atom in given:
                    inputs[k] = _Input(given[atom][0], atom.aval, given[atom][1])
            return places[atom]

        steps = [
            _Step(e, self._operation(e), tuple(map(place, e.invars)), tuple(map(place, e.outvars)))
            for e in jaxpr.eqns
        ]
        outputs = tuple(map(place, jaxpr.outvars))
        return _Program(inputs, steps, outputs, tuple(v.aval for v in jaxpr.outvars))

    def apply(self, step: _Step, operands: list[Any]) -> list[Any]:
        key = (step.operation, *map(_identity, operands))
        if step.equation.effects or key not in self._applied:
            self._applied[key] = operands, bind(step.equation, *operands)
        return self._applied[key][1]

    def _operation(self, equation: Any) -> int:
        params = tuple((k, self._parameter(v)) for k, v in essential(equation).items())
        return self._number((equation.primitive, params, *(v.aval for v in equation.outvars)))

    def _parameter(self, value: Any) -> Hashable:
        if isinstance(value, tuple | list):
            return tuple(map(self._parameter, value))
        if not hasattr(value, "eqns"):
            return value if isinstance(value, Hashable) else object()
        if id(value) not in self._bodies:
            body = self.program(value, itertools.repeat(None), None)
            identities = tuple(each.identity for each in body.inputs.values())
            self._bodies[id(value)] = value, self._number((body.outline, identities))
        return self._bodies[id(value)][1]

    def _number(self, key: Hashable) -> int:
        return self._numbers.setdefault(key, len(self._numbers))


def _identity(value: Any) -> Hashable:
    if isinstance(value, jax.Array):
        return id(value)
    array = np.asarray(value)
    return type(value).__name__, array.dtype, array.shape, array.tobytes()


def _differing(programs: Sequence[_Program]) -> set[int]:
    """The values that may differ among programs of one outline."""
    first = programs[0]
    found = {k for k in first.inputs if len({p.inputs[k].identity for p in programs}) > 1}
    for step in first.steps:
        if not found.isdisjoint(step.operands):
            found.update(step.results)
    return found


def _has_large_rows(programs: Sequence[_Program], largest: float) -> bool:
    first, differing = programs[0], _differing(programs)
    outputs = zip(first.outputs, first.forms, strict=True)
    return any(k in differing and form.size > largest for k, form in outputs)


def _evaluate(
    programs: Sequence[_Program], numbering: _Numbering
) -> tuple[list[Any], tuple[bool, ...]]:
    """The outputs of programs of one outline, and which of them are stacked."""
    first, differing = programs[0], _differing(programs)
    shared = {k: each.value for k, each in first.inputs.items() if k not in differing}
    stacks = {
        k: jnp.stack([jnp.asarray(p.inputs[k].value, each.form.dtype) for p in programs])
        for k, each in first.inputs.items()
        if k in differing
    }
    looped = list[_Step]()
    for step in first.steps:
        if differing.isdisjoint(step.operands):
            results = numbering.apply(step, [shared[k] for k in step.operands])
            shared.update(zip(step.results, results, strict=True))
        else:
            looped.append(step)
    wanted = [k for k in first.outputs if k in differing and k not in stacks]

    def one_call(rows: dict[int, Any]) -> dict[int, Any]:
        values = shared | rows
        for step in looped:
            results = bind(step.equation, *(values[k] for k in step.operands))
            values.update(zip(step.results, results, strict=True))
        return {k: values[k] for k in wanted}

    read = {k: stacks[k] for step in looped for k in step.operands if k in stacks}
    values = shared | stacks | (jax.lax.map(one_call, read) if wanted else {})
    return [values[k] for k in first.outputs], tuple(k in differing for k in first.outputs)
