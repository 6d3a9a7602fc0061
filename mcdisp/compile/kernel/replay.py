"""From a traced function to a graph. Its loops stay loops, and its branches stay branches."""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun

from mcdisp.compile import parameters
from mcdisp.compile.kernel import elementwise, indexing, rules
from mcdisp.compile.kernel.arrays import Array, Arrays
from mcdisp.compile.kernel.graph import Buffer, Node, UnsupportedError
from mcdisp.compile.traces import body_of, carry_of, parts_of

_UNCHANGED = frozenset(
    ("copy", "copy_p", "device_put", "name", "optimization_barrier", "reshard", "stop_gradient")
)
_TYPES = frozenset(map(np.dtype, "? i1 i2 i4 i8 u1 u2 u4 u8 f4 f8".split()))  # noqa: SIM905


def check_type(form: Any) -> None:
    """Raise UnsupportedError unless the kernel can hold such an array."""
    if getattr(form, "dtype", None) not in _TYPES:
        raise UnsupportedError(f"the kernel compiler cannot hold a {form}")


def _refuse(name: str, unknown: Sequence[str]) -> None:
    if unknown:
        raise UnsupportedError(f"the kernel compiler has no rule for `{name}` with `{unknown[0]}`")


def _with_parameters(name: str, rule: Callable[..., Any], params: dict[str, Any]) -> Any:
    _refuse(name, parameters.unread(rule, params))
    return functools.partial(rule, **params) if params else rule


class Replayer(Arrays):
    """Replays traces on arrays of nodes. Memory that nothing will read again is reused in place."""

    most_nodes = 1_000_000  # LLVM's time grows faster than their number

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
                return self._outside(atom.val, atom.aval)
            uses[atom] -= 1
            return values[atom] if uses[atom] else values.pop(atom)

        self._held.append(values.values())
        outside = map(self._outside, constants, (variable.aval for variable in jaxpr.constvars))
        define([*jaxpr.constvars, *jaxpr.invars], [*outside, *arguments])
        for equation in jaxpr.eqns:
            define(equation.outvars, self._equation(equation, list(map(take, equation.invars))))
        self._held.pop()
        return list(map(take, jaxpr.outvars))

    def _outside(self, value: Any, form: Any) -> Array:
        check_type(form)
        if isinstance(value, jax.core.Tracer):
            return self.argument(value, form.shape, False)
        return self.known(np.asarray(value, form.dtype))

    def _equation(self, equation: Any, operands: list[Array]) -> Sequence[Array]:
        name, params = equation.primitive.name, parameters.essential(equation)
        forms = [variable.aval for variable in equation.outvars]
        if len(self.nodes) > self.most_nodes:
            raise UnsupportedError("this is too large for the kernel compiler")
        if (body := body_of(equation)) is not None:
            _refuse(name, [key for key, value in params.items() if value is not body])
            return self.replay(body, operands)
        if name in _UNCHANGED:
            _refuse(name, list(params))
            return operands
        for form in forms:
            check_type(form)
        if name in ("cond", "scan", "while"):
            rule = _with_parameters(name, getattr(Replayer, f"_{name}"), params)
            return rule(self, equation, operands)
        if name in elementwise.RULES and not _changes_type(equation):
            rule = _with_parameters(name, elementwise.RULES[name], params)
            return [rules.apply_elementwise(self, forms[0], rule, *operands)]
        if name not in rules.RULES:
            raise UnsupportedError(f"the kernel compiler has no rule for `{name}`")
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
        return array if self._is_free(array.buffer, others) else self.stored(array)

    def _assign(self, pairs: Sequence[tuple[Array, Array]]) -> None:
        """Copy each source to its target, as if all at once."""
        pairs = [(to, source) for to, source in pairs if source.buffer is not to.buffer]
        changed = {to.buffer for to, _ in pairs}
        sources = [self.stored(x) if x.reads & changed else x for _, x in pairs]
        for (to, _), source in zip(pairs, sources, strict=True):
            self.write(to, source)

    def _cond(self, equation: Any, operands: list[Array], *, branches: Any) -> Sequence[Array]:
        forms = [variable.aval for variable in equation.outvars]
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
            homes.append(home or self.blank(options[0].shape, options[0].dtype))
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
        stacks = [self.blank(v.aval.shape, v.aval.dtype) for v in equation.outvars[count:]]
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
                jax.numpy.where(going.reshape(going.shape + (1,) * (a.ndim - going.ndim)), a, b)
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
