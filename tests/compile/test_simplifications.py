"""Each simplification of `graph` and `sharing` fires in a case here, and changes no result.

The cases must between them run every statement of those two modules, and both arms of every
conditional expression. So a new simplification fails the test until it has a case.
"""

import ast
import contextlib
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from compile.test_kernel import STAGES, every_pair, inputs, of_integers, of_numbers
from jax import lax
from tiles import SMALL, check

from mcdisp.compile.kernel import graph, sharing

pytestmark = pytest.mark.usefixtures("x64")


def guarded(x, s, i, on):
    """Guards of a root and of a divisor that can go, then four like them that must stay."""
    low = x < 0.5
    safe = jnp.where(low, 1.0, x)
    idle = [jnp.where(low, s, jnp.sqrt(safe)), jnp.where(low, s, s / safe)]
    needed = [
        jnp.where(x < 0, s, jnp.sqrt(safe)),
        jnp.where(low, jnp.sqrt(safe), s),
        jnp.where(low, s, safe / s),
        jnp.where(low, s, jnp.sqrt(jnp.where(low, x, 4.0))),
    ]
    return idle, needed


def shared_values_in_own_branch(x, s, i, on):
    """Only the condition makes the results differ between runs, in scalars and in memory."""
    large = jnp.linspace(0, 1, 200) * s[0, 0]
    return lax.cond(i > 0, lambda: (jnp.sin(s), jnp.sin(large)), lambda: (s * 2, large))


def shared_values_in_own_loop(x, s, i, on):
    """Only the count of passes does. One value is never changed."""
    return lax.fori_loop(0, i, lambda _, c: (c[0] / 2 + s, c[1]), (s, x))


def invariant_of_an_inner_loop(x, s, i, on):
    return lax.fori_loop(0, 3, lambda _, y: lax.fori_loop(0, 2, lambda _, z: z / 3 + y * s, y), x)


def repeated_after_a_branch(x, s, i, on):
    """A value from a branch that has closed cannot be used again."""
    return lax.cond(i > 0, lambda: x * s, lambda: x) + x * s


def idle_operations(x, s, i, on):
    known = lax.select(lax.lt(1, 2), x, s), lax.select(lax.lt(2, 1), x, s)
    logic = [op(i > 0, flag) for op in (lax.bitwise_and, lax.bitwise_or) for flag in (True, False)]
    same_type = lax.bitcast_convert_type_p.bind(x, new_dtype=x.dtype)
    return known, logic, same_type, lax.neg(lax.neg(x)), jnp.where(x > 0, s, s), jnp.log1p(x * x)


CASES = {
    "guarded": guarded,
    "shared values in own branch": shared_values_in_own_branch,
    "shared values in own loop": shared_values_in_own_loop,
    "invariant of an inner loop": invariant_of_an_inner_loop,
    "repeated after a branch": repeated_after_a_branch,
    "idle operations": idle_operations,
    **{name: STAGES[name] for name in ("shared table", "shared branch", "shared while", "scan")},
}


def with_constants(function, values):
    """Check a function of two numbers on every pair, of which the compiler knows one or both."""

    def partly_known(own, values, first, second):
        own = jnp.full(len(values), own)
        pairs = [(own, values), (values, own), (first, second)]
        return [function(jnp.asarray(a), jnp.asarray(b)) for a, b in pairs]

    constants = [values, *every_pair(values, values.dtype)]
    check(partly_known, [values], rtol=1e-15, atol=0, constants=constants)


def of_doubles(a, b):
    return of_numbers(a, b) | {"sqrt": jnp.sqrt(a), "floor": jnp.floor(a)}


def run_cases(patch):
    with_constants(of_integers, np.array([0, 1, -7], np.int32))
    with_constants(of_doubles, np.array([0, 1, 2.5, -np.inf]))
    given = inputs(SMALL, 1, spoilt=True)
    check(lambda x, i, s, on: {name: case(x, s, i, on) for name, case in CASES.items()}, *given)
    # With these limits, runs repeat the work of busy loops rather than read it from the tape.
    patch.setattr(sharing, "_LONGEST_TAPE", 2)
    patch.setattr(sharing, "_BUSY", 10)
    check(lambda x, i, s, on: STAGES["shared table"](x, s, i, on), *given)


@contextlib.contextmanager
def instructions_run(files):
    """A set that collects (code, offset) for each bytecode instruction that runs in these files."""
    met, before = set(), sys.gettrace()

    def note(frame, event, _):
        if event == "opcode":
            met.add((frame.f_code, frame.f_lasti))
        elif frame.f_code.co_filename not in files:
            return None
        frame.f_trace = note
        frame.f_trace_opcodes = True
        return note

    sys._getframe().f_trace_opcodes = True  # Python 3.12 wants it asked for beforehand
    sys.settrace(note)
    try:
        yield met
    finally:
        sys.settrace(before)


def parts(file):
    """The statements of a module's methods and functions, and the arms of their conditionals."""
    tree = ast.parse(Path(file).read_text("utf-8"))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    for function in (each for each in functions if each.name != "_binary"):  # it runs on import
        for node in ast.walk(function):
            if isinstance(node, ast.IfExp):
                yield from (node.body, node.orelse)
            elif isinstance(node, ast.Assign | ast.AugAssign | ast.Continue | ast.Return) or (
                isinstance(node, ast.Expr) and isinstance(node.value, ast.Call)
            ):
                yield node


def never_run(file, met):
    places = {code: list(code.co_positions()) for code, _ in met if code.co_filename == file}
    spans = {places[code][offset // 2] for code, offset in met if code in places}
    spans = [((s[0], s[2]), (s[1], s[3])) for s in spans if None not in s]
    for node in parts(file):
        start, end = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
        if not any(start <= first and last <= end for first, last in spans):
            yield f"{Path(file).name}:{node.lineno}: {ast.unparse(node)}"


def test_every_simplification_fires_and_changes_no_result(monkeypatch):
    files, unused = (graph.__file__, sharing.__file__), set(graph._FOLDS)
    for name, fold in graph._FOLDS.items():
        monkeypatch.setitem(
            graph._FOLDS, name, lambda *x, k=name, f=fold: unused.discard(k) or f(*x)
        )
    with instructions_run(files) as met:
        run_cases(monkeypatch)
    assert [*unused, *(part for file in files for part in never_run(file, met))] == []


def test_an_arm_that_no_case_takes_is_found(tmp_path):
    file, text = tmp_path / "new.py", "def simpler(x):\n    return x + 1 if x else x - 1\n"
    file.write_text(text)
    exec(compile(text, str(file), "exec"), names := {})
    with instructions_run([str(file)]) as met:
        names["simpler"](2)
    assert list(never_run(str(file), met)) == ["new.py:2: x - 1"]
