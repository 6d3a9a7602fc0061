"""From a traced function to a graph. Its loops stay loops, and its branches stay branches."""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun

from mcdisp.compile import parameters
from mcdisp.compile.kernel import elementwise, equivalents, indexing, keys, refusals, rules
from mcdisp.compile.kernel.arrays import Array, Arrays
from mcdisp.compile.kernel.graph import BOOL, Buffer, Node, UnsupportedError
from mcdisp.compile.kernel.origins import Step
from mcdisp.compile.lane_rules import is_lanes
from mcdisp.compile.traces import body_of, carry_of, parts_of

_UNCHANGED = frozenset(
    "copy copy_p device_put name optimization_barrier random_clone reshard stop_gradient".split()  # noqa: SIM905
)
_CONTROL = ("cond", "scan", "while")
_TYPES = frozenset(map(np.dtype, "? i1 i2 i4 i8 u1 u2 u4 u8 f4 f8".split()))  # noqa: SIM905


class _TooLargeError(UnsupportedError):
    """No one operation is at fault."""


def check_result(form: Any) -> None:
    """Raise UnsupportedError unless the kernel can return such an array."""
    if getattr(form, "dtype", None) not in _TYPES:
        raise UnsupportedError(f"the kernel compiler cannot return a {form}")


def _can_hold(form: Any) -> bool:
    return getattr(form, "dtype", None) in _TYPES or keys.is_key(form)


def _forms(variables: Sequence[Any]) -> list[Any]:
    """The shape and dtype that each has in the kernel."""
    forms = [variable.aval for variable in variables]
    for k, form in enumerate(forms):
        if getattr(form, "dtype", None) not in _TYPES:
            if not keys.is_key(form):
                raise UnsupportedError(f"no type for {getattr(form, 'dtype', form)}")
            forms[k] = Array(form.shape, keys.KEY)
    return forms


def _refuse(name: str, unknown: Sequence[str]) -> None:
    if unknown:
        raise UnsupportedError(f"no rule for `{name}` with `{unknown[0]}`")


def _with_parameters(name: str, rule: Callable[..., Any], params: dict[str, Any]) -> Any:
    _refuse(name, parameters.unread(rule, params))
    return functools.partial(rule, **params) if params else rule


class Replayer(Arrays):
    """Replays traces on arrays of nodes. Memory that nothing will read again is reused in place."""

    most_nodes = 400_000  # LLVM takes about a minute for them, and its time grows faster
    hoists = True  # whether XLA computes beforehand what has no rule, where it can

    def __init__(self, platform: str) -> None:
        super().__init__(platform)
        self._held: list[Iterable[Array]] = []  # all that is still to be read

    def replay(self, traced: Any, arguments: Sequence[Array]) -> list[Array]:
        """The results of a jaxpr."""
        jaxpr, constants = parts_of(traced)
        atoms = itertools.chain(jaxpr.outvars, *(equation.invars for equation in jaxpr.eqns))
        uses = collections.Counter(atom for atom in atoms if not isinstance(atom, Literal))
        values: dict[Any, Array] = {}

        def define(variables: Sequence[Any], arrays: Sequence[Array]) -> None:
            for variable, array in zip(variables, arrays, strict=True):
                if count := uses[variable]:
                    values[variable] = self.settled(array) if count > 1 else array

        def take(atom: Any) -> Array:
            if isinstance(atom, Literal):
                return self._constant(atom.val, atom.aval)
            uses[atom] -= 1
            return values[atom] if uses[atom] else values.pop(atom)

        for equation in jaxpr.eqns:  # in advance, so that the first of many is a loop too
            if equation.primitive.name == "dot_general":
                (summed, _), _ = equation.params["dimension_numbers"]
                terms = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
                self.count_alike(equation.outvars[0].aval, terms)
        self._held.append(values.values())
        outside = map(self._constant, constants, (variable.aval for variable in jaxpr.constvars))
        define([*jaxpr.constvars, *jaxpr.invars], [*outside, *arguments])
        for equation in jaxpr.eqns:
            define(equation.outvars, self._results(equation, list(map(take, equation.invars))))
        self._held.pop()
        return list(map(take, jaxpr.outvars))

    def given(self, value: Any, form: Any) -> Array:
        """An array that the kernel is handed when it runs. It may be `Lanes`."""
        varying = is_lanes(value)
        array = value.array if varying else value
        if not _can_hold(form):
            held = Array(form.shape, form.dtype)
        elif keys.is_key(form):
            data = jnp.moveaxis(jax.random.key_data(array), -1, len(form.shape))
            words = self.argument(data, (*form.shape, 2), varying)
            held = keys.wrap(self, Array(form.shape, keys.KEY), words)
        else:
            held = self.argument(jnp.asarray(array, form.dtype), form.shape, varying)
        held.origin = Step(values=[value]), 0
        return held

    def _constant(self, value: Any, form: Any) -> Array:
        if isinstance(value, jax.core.Tracer) or form.dtype not in _TYPES:
            return self.given(value, form)
        array = self.known(value := np.asarray(value, form.dtype))
        array.origin = Step(values=[value]), 0
        return array

    def _results(self, equation: Any, operands: list[Array]) -> Sequence[Array]:
        """Those of an equation, with their origins. A refusal is given its place in the source."""
        if len(self.nodes) > self.most_nodes:
            raise _TooLargeError(
                f"the kernel compiler takes {self.most_nodes:,} operations, and this has more"
            )
        is_call, step = body_of(equation) is not None, self._step(equation, operands)
        try:
            arrays = self._equation(equation, operands, step)
        except _TooLargeError:
            raise
        except UnsupportedError as error:
            has_body = is_call or equation.primitive.name in _CONTROL
            raise refusals.located(error, equation, has_body) from None
        if is_call:
            return arrays
        # A result may be an operand's own array, whose origin must stay as it is.
        return [
            x if x.origin is step is None else dataclasses.replace(x, origin=step and (step, k))
            for k, x in enumerate(arrays)
        ]

    def _step(self, equation: Any, operands: Sequence[Array]) -> Step | None:
        """The equation as XLA could compute it beforehand, if it could."""
        origins, name = [x.origin for x in operands], equation.primitive.name
        if not self.hoists or None in origins or equation.effects or name == "while":
            return None  # a `while` may not end, in a branch that no run takes
        if name in _CONTROL and not any(region.loops for region in self.region.lineage()):
            return None  # it may be the flight itself
        return Step(equation, origins)

    def _equation(
        self, equation: Any, operands: list[Array], step: Step | None = None
    ) -> Sequence[Array]:
        name, params = equation.primitive.name, parameters.essential(equation)
        if (body := body_of(equation)) is not None:
            _refuse(name, [key for key, value in params.items() if value is not body])
            return self.replay(body, operands)
        if name in _UNCHANGED:
            _refuse(name, list(params))
            return operands
        if name in _CONTROL:
            rule = _with_parameters(name, getattr(Replayer, f"_{name}"), params)
            return rule(self, equation, operands)
        forms = (variable.aval for variable in (*equation.invars, *equation.outvars))
        is_candidate = name not in elementwise.RULES and all(map(_can_hold, forms))
        traced = equivalents.trace_of(equation, name in rules.RULES) if is_candidate else None
        if traced is not None:
            return self.replay(traced, operands)
        try:
            return self._by_rule(equation, operands, params)
        except UnsupportedError:
            if step is None:
                raise
        return list(map(self.given, step.results(), (v.aval for v in equation.outvars)))

    def _by_rule(
        self, equation: Any, operands: list[Array], params: dict[str, Any]
    ) -> Sequence[Array]:
        name = equation.primitive.name
        if (name not in elementwise.RULES or _changes_type(equation)) and name not in rules.RULES:
            raise UnsupportedError(f"no rule for `{name}`")
        forms, _ = _forms(equation.outvars), _forms(equation.invars)
        if name in elementwise.RULES:
            rule = _with_parameters(name, elementwise.RULES[name], params)
            if name == "mul":
                rule = rules.product_of(operands[0], operands[1], math.prod(forms[0].shape))
            array = rules.apply_elementwise(self, forms[0], rule, *operands)
            if name == "convert_element_type" and operands[0].dtype == BOOL:
                array.is_flag = array.dtype.kind == "f"
            return [array]
        rule = _with_parameters(name, rules.RULES[name], params)
        if name in rules.IN_PLACE:
            operands[0] = self._own(operands[0], operands[1:])
        if equation.primitive.multiple_results:
            return rule(self, forms, *operands)
        return [rule(self, forms[0], *operands)]

    def _is_free(self, buffer: Buffer | None, others: Iterable[Array] = ()) -> bool:
        if buffer is None or buffer.role != "scratch":
            return False
        return not any(buffer in x.reads for x in itertools.chain(others, *self._held))

    def _own(self, array: Array, others: Sequence[Array]) -> Array:
        """The same array, in a form that may be changed."""
        if self.is_small(array):
            return Array(array.shape, array.dtype, list(self.cells(array)))
        if self._is_free(array.buffer, others):
            return Array(array.shape, array.dtype, buffer=array.buffer, reads=array.reads)
        return self.stored(array)

    def _assign(self, pairs: Sequence[tuple[Array, Array]]) -> None:
        """Copy each source to its target, as if all at once."""
        pairs = [(to, source) for to, source in pairs if source.buffer is not to.buffer]
        changed = {to.buffer for to, _ in pairs}
        sources = [self.stored(x) if x.reads & changed else x for _, x in pairs]
        for (to, _), source in zip(pairs, sources, strict=True):
            self.write(to, source)

    def _cond(self, equation: Any, operands: list[Array], *, branches: Any) -> Sequence[Array]:
        forms = _forms(equation.outvars)
        which = indexing.clamp(self.at(operands[0], ()), len(branches) - 1)
        if not isinstance(which, Node):
            return self.replay(branches[which], operands[1:])
        regions, outcomes = [self.branch(which.equals(k)) for k in range(len(branches))], []
        for region, trace in zip(regions, branches, strict=True):
            with self.inside(region):
                outcomes.append(self._split(self.replay(trace, operands[1:])))

        # A large result stays where it came in, if it can: a branch that passes it on is then free.
        homes = list[Array]()
        for options in zip(*(large for _, large in outcomes), strict=True):
            free = (x for x in options if self._is_free(x.buffer, homes))
            home = next((x for x in free if x.buffer and x.buffer.region.is_open), None)
            home = home or self.blank(options[0].shape, options[0].dtype)
            homes.append(dataclasses.replace(home, is_flag=False))
        # Likewise a scalar starts as the value from outside that most branches would give it.
        columns = list(zip(*(cells for cells, _ in outcomes), strict=True))
        merged = defaults = list(map(self._commonest, columns))
        for region, (cells, large) in zip(regions, outcomes, strict=True):
            with self.inside(region):
                self._assign(list(zip(homes, large, strict=True)))
            triples = zip(cells, defaults, merged, strict=True)
            merged = self.join(region, [(old if x is same else x, old) for x, same, old in triples])
        return self._rejoin(forms, merged, homes)

    def _commonest(self, options: Sequence[Node]) -> Node:
        outside = [node for node in options if node.region.is_open]
        return max(outside, key=outside.count) if outside else self.constant(0, options[0].dtype)

    def _split(self, arrays: Sequence[Array]) -> tuple[list[Node], list[Array]]:
        """The scalars of the small arrays, and the large arrays."""
        cells = [cell for array in arrays if self.is_small(array) for cell in self.cells(array)]
        return cells, [array for array in arrays if not self.is_small(array)]

    def _rejoin(self, forms: Any, cells: Iterable[Node], large: Iterable[Array]) -> list[Array]:
        cells, large = iter(cells), iter(large)
        return [
            Array(form.shape, form.dtype, list(itertools.islice(cells, math.prod(form.shape))))
            if self.is_small(form)
            else next(large)
            for form in forms
        ]

    def _carry(
        self, start: Sequence[Array], fixed: Sequence[Array], run: Callable[..., Sequence[Node]]
    ) -> list[Array]:
        """Carry arrays through a loop, which `run(cells, advance)` makes.

        `advance(cells, step)` gives the cells after `step(arrays) -> arrays`.
        """
        cells, large = self._split(start)
        homes = list(map(self.stored, large))

        def advance(cells: Sequence[Node], step: Callable[..., Sequence[Array]]) -> list[Node]:
            cells, large = self._split(step(self._rejoin(start, cells, homes)))
            self._assign(list(zip(homes, large, strict=True)))
            return cells

        self._held.append(fixed)
        cells = list(run(cells, advance))
        self._held.pop()
        return self._rejoin(start, cells, homes)

    def _scan(
        self, equation: Any, operands: list[Array], *, jaxpr: Any, length: int, reverse: bool
    ) -> Sequence[Array]:
        carry = carry_of(equation)
        count = carry.stop - carry.start
        shared, tables = list(map(self.settled, operands[: carry.start])), operands[carry.stop :]
        stacks = [self.blank(form.shape, form.dtype) for form in _forms(equation.outvars)[count:]]
        if not length:
            return [*operands[carry], *stacks]

        def step(done: Node, carried: list[Array]) -> list[Array]:
            at = self.size(length) - 1 - done if reverse else done

            def row(table: Array) -> Array:
                form = Array(table.shape[1:], table.dtype)
                return self.build(form, lambda index: self.at(table, (at, *index)), [table])

            results = self.replay(jaxpr, [*shared, *carried, *map(row, tables)])
            for stack, result in zip(stacks, results[count:], strict=True):
                self.write(stack, result, (at,))
            return results[:count]

        def run(start: list[Node], advance: Callable[..., list[Node]]) -> list[Node]:
            return self.repeat(
                length, start, lambda done, cells: advance(cells, functools.partial(step, done))
            )

        return [*self._carry(operands[carry], [*shared, *tables], run), *stacks]

    def _while(
        self, equation: Any, operands: list[Array], *,
        cond_jaxpr: Any, cond_nconsts: int, body_jaxpr: Any, body_nconsts: int,
    ) -> Sequence[Array]:  # fmt: skip
        if cond_jaxpr.out_avals[0].shape:
            return self.replay(_with_one_test(equation), operands)
        operands = list(map(self.settled, operands))
        tested, fixed = cond_nconsts, cond_nconsts + body_nconsts

        def with_test(carried: list[Array]) -> list[Array]:
            carried = list(map(self.settled, carried))
            self._held.append([*operands[:fixed], *carried])
            going = self.replay(cond_jaxpr, [*operands[:tested], *carried])
            self._held.pop()
            return [*going, *carried]

        def step(carried: list[Array]) -> list[Array]:
            arguments = [*operands[tested:fixed], *carried[1:]]
            return with_test(self.replay(body_jaxpr, arguments))

        def run(start: list[Node], advance: Callable[..., list[Node]]) -> list[Node]:
            return self.loop(start, lambda cells: advance(cells, step), math.inf)

        return self._carry(with_test(operands[fixed:]), operands[:fixed], run)[1:]


def _with_one_test(equation: Any) -> Any:
    """The trace of a loop that `vmap` gave many tests: it runs while any holds, for those alone."""
    params = equation.params
    tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def loop(*operands: Any) -> list[Any]:
        def tests(carried: list[Any]) -> Any:
            return jaxpr_as_fun(params["cond_jaxpr"])(*operands[:tested], *carried)[0]

        def step(carried: list[Any]) -> list[Any]:
            going = tests(carried)
            after = jaxpr_as_fun(params["body_jaxpr"])(*operands[tested:fixed], *carried)
            return [
                jnp.where(going.reshape(going.shape + (1,) * (a.ndim - going.ndim)), a, b)
                for a, b in zip(after, carried, strict=True)
            ]

        return jax.lax.while_loop(lambda each: tests(each).any(), step, list(operands[fixed:]))

    forms = (jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars)
    return jax.make_jaxpr(loop)(*forms)


def _changes_type(equation: Any) -> bool:
    """Whether it is a bitcast that splits or joins elements, or a product in another type."""
    if (name := equation.primitive.name) not in ("bitcast_convert_type", "mul"):
        return False
    given, made = equation.invars[0].aval.dtype, equation.outvars[0].aval.dtype
    return given != made if name == "mul" else given.itemsize != made.itemsize
