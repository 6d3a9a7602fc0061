"""The kernel compiler as a compiler: every rule, and random programs, against `jax.vmap`."""

import functools

import jax
import jax.numpy as jnp
import library_calls
import numpy as np
import pytest
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import jaxprs_in_params
from tiles import LARGE, SMALL, WIDTH, check, on_tile

from mcdisp.compile import lane_rules, xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.kernel import arrays, elementwise, equivalents, native, replay, rules, sharing
from mcdisp.compile.kernel.graph import UnsupportedError
from mcdisp.compile.kernel.refusals import as_refusal
from mcdisp.compile.kernel.replay import Replayer
from mcdisp.compile.lane_rules import Lanes

pytestmark = pytest.mark.usefixtures("x64")


def every_pair(values, dtype):
    return [grid.ravel() for grid in np.meshgrid(*[np.array(values, dtype)] * 2)]


def named(names):
    return {name: getattr(lax, name) for name in names.split()}


def of_numbers(a, b):
    unary, binary = named("neg sign square"), named("add sub mul div rem min max eq ne lt le gt ge")
    types = (bool, np.int8, np.uint16, np.int32, np.int64, np.uint64, np.float32, np.float64)
    return {
        **{name: function(a) for name, function in unary.items()},
        **{name: function(a, b) for name, function in binary.items()},
        **{f"to {np.dtype(dtype)}": a.astype(dtype) for dtype in types},
        "abs": jnp.abs(a),
        "powers": [lax.integer_pow(a, power) for power in (0, 1, 2, 3)],
        "clamp": lax.clamp(jnp.zeros_like(a), a, b),
        "select": lax.select_n((a > b).astype(np.int32) + (a >= b), a, b, a + b),
        "bits": lax.bitcast_convert_type(a, np.dtype(f"u{a.dtype.itemsize}")),
        "by constants": [a * 0, a * 1, lax.div(a, jnp.full_like(a, 4)), jnp.minimum(a, 2)],
    }


def of_integers(a, b):
    names = "bitwise_and bitwise_or bitwise_xor shift_left shift_right_logical"
    binary = named(f"{names} shift_right_arithmetic")
    flags = (a > 1, b > 1)
    logic = [~flags[0], jnp.minimum(*flags), jnp.maximum(*flags), flags[0] ^ flags[1]]
    return of_numbers(a, b) | {"not": ~a, "logic": logic} | {k: f(a, b) for k, f in binary.items()}


def of_floats(a, b):
    unary = named(
        "floor ceil sqrt rsqrt is_finite exp exp2 expm1 log log1p sin cos tan asin acos atan sinh "
        "cosh tanh asinh acosh atanh logistic cbrt erf erfc"
    )
    info = np.finfo(a.dtype)
    return of_numbers(a, b) | {
        **{name: function(a) for name, function in unary.items()},
        "atan2": lax.atan2(a, b),
        "pow": lax.pow(a, b),
        "round": [lax.round(a, method) for method in lax.RoundingMethod],
        "inverse": a**-2,
        "precision": lax.reduce_precision(a, info.nexp, info.nmant),
        "slope": jax.grad(lambda x: x * b + x * a)(a),
    }


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int32, np.uint32, np.int64, np.uint64])
def test_integers_overflow_and_divide_as_in_xla(dtype):
    info = np.iinfo(dtype)
    values = [0, 1, 2, 7, info.bits - 1, info.bits, 100, info.max - 1, info.max]
    values += [-1, -3, info.min, info.min + 1] if info.min else []
    check(of_integers, every_pair(values, dtype), rtol=0, atol=0)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-13), (np.float32, 2e-5)])
def test_floats_at_the_edges(dtype, rtol):
    sizes = np.array([0.0, 1e-12, 0.3, 0.5, 1.0, 1.5, 2.5, 3.0, 50.0, 300.0, 1e10, np.inf, np.nan])
    found, expected = check(of_floats, every_pair([*sizes, *-sizes], dtype), rtol=rtol, atol=0)
    signed = "neg abs sign mul div add sub rem sqrt floor ceil sin tan asin atan atan2 tanh expm1"
    for name in [*signed.split(), "log1p", "sinh", "rsqrt"]:
        numbers = ~np.isnan(expected[name])
        signs = (np.signbit(np.asarray(x[name]))[numbers] for x in (found, expected))
        np.testing.assert_array_equal(*signs, err_msg=name)


def swapping_loop(x, s, i, on):
    def step(carried, row):
        a, b, count = carried
        return (b.T, a.at[count].set(row) + 1, count + 1), (a[0] * count, count)

    (a, b, _), (rows, counts) = lax.scan(step, (x, s, 0), x[::-1] * 2, reverse=True)
    return a - b + rows + counts


def own_while(x, s, i, on):
    def body(carried):
        count, matrix, shared = carried
        return count + 1, matrix.at[count].add(shared), shared * 0.5

    return lax.while_loop(lambda carried: carried[0] < i, body, (0, x, s[0]))[1]


def endless_unless_taken(x, s, i, on):
    """The loop would not end for a negative count, but no such run enters the branch."""

    def count_down(x):
        test = lambda carried: (carried[0] != 0) & (carried[0] > -20)  # noqa: E731
        return lax.while_loop(test, lambda c: (c[0] - 1, c[1] + 1), (i, x))[1]

    return lax.cond(i >= 0, count_down, lambda x: x, x)


def shared_table(x, s, i, on):
    """All runs share a table that a loop makes, and each reads its own row of it."""
    table = lax.scan(lambda row, _: (jnp.sin(row) + 1, row), s[0], length=20)[1]
    return lax.fori_loop(0, 4, lambda k, x: x + table[i + k] * jnp.exp(table[k, 0]), x)


def ring(x, s, i, on):
    def step(k, rows):
        written = lax.cond(
            k % 3 > i % 3, lambda r: r.at[(k + i) % len(x)].set(r[0] + k), lambda r: r, rows
        )
        return lax.cond(on & (k == 2), lambda r: r + rows, lambda r: r, written)

    return lax.fori_loop(0, 7, step, x) + x


def unstacked(x):
    first, *rest = jnp.unstack(x)
    return jnp.stack([*rest, first], 1) + jnp.concatenate(jnp.split(x, [1], 1)[::-1], 1)


def with_own_rules(x):
    """Calls and marks that concern only derivatives, batches or XLA's optimiser."""
    reverse, batched = jax.custom_vjp(jnp.sin), jax.custom_batching.custom_vmap(jnp.cos)
    reverse.defvjp(lambda x: (jnp.sin(x), x), lambda x, bar: (bar * jnp.cos(x),))
    batched.def_vmap(lambda size, mapped, x: (jnp.cos(x), mapped[0]))
    return reverse(lax.optimization_barrier(x)) + batched(checkpoint_name(x, "kept"))


# Each takes a run's own matrix, a shared one, its own index (perhaps out of range), a shared flag.
STAGES = {
    "product": lambda x, s, i, on: x @ s @ x.T / len(x) ** 2,
    "batched product": lambda x, s, i, on: jnp.einsum(
        "ijk,ik->ij", x[:, :, None] * s[:, :2][:, None], s[:, :2]
    ),
    "sparse": lambda x, s, i, on: np.diag(np.arange(len(x)) % 2.0) @ x + jnp.eye(len(x)),
    "library": lambda x, s, i, on: jnp.sin(x) + jnp.log1p(x * x) * jnp.cos(s),
    "select": lambda x, s, i, on: jnp.where(x > s, x, -x[::-1]),
    "reduce": lambda x, s, i, on: (
        x - x.max(0) + x.sum(1, keepdims=True) / 9 + s.min() * jnp.tanh(x.prod(1))
    ),
    "logic": lambda x, s, i, on: x + (x > 0).any(0) - (x > -2).all() + lax.reduce_xor(x > s, [1]),
    "running": lambda x, s, i, on: (
        x.cumsum(1) / 9 + lax.cummax(x, 0, True) + lax.cummin(x) * jnp.tanh(x).cumprod(0)
    ),
    "places": lambda x, s, i, on: x + x.argmax(0) - jnp.floor(x).argmin(1) + x.argmax() / 99,
    "pad": lambda x, s, i, on: lax.pad(x[1:, ::2], s[0, 0], [(2, -1, 0), (0, 0, 1)]),
    "stack": lambda x, s, i, on: unstacked(x),
    "reshape": lambda x, s, i, on: (
        x.T.ravel()[::-1].reshape(x.shape) + lax.reshape(x, x.shape, (1, 0))
    ),
    "tile": lambda x, s, i, on: jnp.tile(x[0], (2, 2))[1, 1 : len(x) + 1] + x + jnp.diagonal(x),
    "wide": lambda x, s, i, on: (x[..., None] * jnp.linspace(0, 1, 50)).mean(-1),
    "narrow": lambda x, s, i, on: x + jnp.fmod(jnp.floor(x).astype(np.float32) * 3, 5),
    "slice": lambda x, s, i, on: (
        x + lax.dynamic_slice(x, (i, 1 - i), (2, 2))[1, 0] + s[i] + x[:, i]
    ),
    "update": lambda x, s, i, on: lax.dynamic_update_slice(x, x[:2, :2] * 2, (i, i // 2)) + x,
    "gather": lambda x, s, i, on: (
        x[i + np.arange(len(x))] + s.at[:, i * np.arange(len(x))].get(mode="fill", fill_value=2)
    ),
    "gather along": lambda x, s, i, on: jnp.take_along_axis(x, (x > 0).astype(np.uint8) * 2, 1),
    "scatter": lambda x, s, i, on: (
        x.at[i].set(s[0]).at[jnp.array([i, 1, 1]), 0].add(x[0, :3]).at[:, i].mul(0.5, mode="clip")
    ),
    "scatter more": lambda x, s, i, on: (
        x.at[i].min(s[1]).at[0, i].max(0.2).at[(x > 0).sum(0), i].subtract(s[0])
    ),
    "own branch": lambda x, s, i, on: lax.switch(
        i, [jnp.tanh, lambda x: x, lambda x: s + jnp.sin(s[0, 0] * 3), jnp.transpose], x
    ),
    "shared branch": lambda x, s, i, on: lax.cond(on, lambda: jnp.tanh(x @ s), lambda: s) + x,
    "nested branch": lambda x, s, i, on: lax.cond(
        i > 0,
        lambda: lax.cond(
            s[0, 0] ** 2 > 0.1, lambda: lax.cond(i > 2, lambda: -x, lambda: s), lambda: x.T
        ),
        lambda: x,
    ),
    "shared while": lambda x, s, i, on: lax.fori_loop(
        0, 2 + on, lambda k, x: x / 2 + jnp.cos(s * k), x
    ),
    "calls": lambda x, s, i, on: jax.checkpoint(jax.nn.relu)(lax.stop_gradient(x)) + jnp.copy(s),
    "own rules": lambda x, s, i, on: with_own_rules(x),
    "placed": lambda x, s, i, on: x + jax.device_put(s),
    "scan": swapping_loop,
    "own while": own_while,
    "masked while": endless_unless_taken,
    "shared table": shared_table,
    "ring": ring,
}


def inputs(side, seed, spoilt=False):
    rng = np.random.default_rng(seed)
    own = rng.normal(size=(WIDTH, side, side))
    if spoilt:
        places = rng.integers(side, size=(2, 8))
        own[np.arange(8), *places] = [np.nan, np.inf, -np.inf, -0.0] * 2
    index = rng.integers(-side - 2, side + 3, WIDTH)
    return (own, index), (rng.normal(size=(side, side)), np.bool_(seed % 2))


def every_stage(x, i, s, on):
    return {name: stage(x, s, i, on) for name, stage in STAGES.items()}


@pytest.mark.parametrize(
    ("side", "backend"), [(SMALL, "kernel"), (LARGE, "kernel"), (SMALL, "xla")]
)
def test_every_stage_with_numbers_that_are_not_finite(side, backend):
    check(every_stage, *inputs(side, 1, spoilt=True), backend)


@pytest.mark.validate
@pytest.mark.parametrize("side", [6, 12])
def test_every_stage_when_small_arrays_are_worked_on_in_loops(side, monkeypatch):
    monkeypatch.setattr(arrays, "_MOST_ALIKE", (0, 0))
    check(every_stage, *inputs(side, 1, spoilt=True))


@pytest.mark.parametrize("side", [SMALL, pytest.param(LARGE, marks=pytest.mark.validate)])
def test_every_stage_of_work_that_all_runs_share(side):
    (own, index), shared = inputs(side, 2, spoilt=True)
    given = (own[0], index[0], *shared)
    found, expected = (f(every_stage)(*given) for f in (xla.quick_jit(loops=False), xla.jit_once))
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-11), found, expected)


def test_shared_work_may_be_called_within_a_trace():
    double = xla.quick_jit(loops=False)(lambda x: 2 * x)
    assert jax.jit(lambda x: double(x) + double(1.0))(3.0) == 8 and jax.grad(double)(3.0) == 2


@pytest.mark.parametrize(
    "names", [["own while", "masked while"], pytest.param(STAGES, marks=pytest.mark.validate)]
)
def test_stages_under_a_vmap_within_one_run(names):
    def function(x, i, s, on):
        pairs = jnp.stack([x, x.T]), jnp.stack([i, 2 - i])
        return {
            k: jax.vmap(STAGES[k], (0, None, 0, None))(pairs[0], s, pairs[1], on) for k in names
        }

    check(function, *inputs(SMALL, 3, spoilt=True))


@functools.cache
def equations():
    """By name, one equation of each primitive that the tests above meet."""

    def within(jaxpr):
        for equation in jaxpr.eqns:
            yield equation
            for inner in jaxprs_in_params(equation.params):
                yield from within(inner)

    (own, index), shared = inputs(SMALL, 0)
    calls = [(every_stage, own[0], index[0], *shared), (of_floats, 1.0, 2.0), (of_integers, 1, 2)]
    calls += [(group, own[0]) for group in (*library_calls.GROUPS, library_calls.within_others)]
    traces = (jax.make_jaxpr(function)(*given).jaxpr for function, *given in calls)
    return {equation.primitive.name: equation for each in traces for equation in within(each)}


def test_every_rule_is_tested():
    of_some_versions = {
        "one_minus_square",
        "polynomial",
        "fmuladd",
        "empty",
        "empty2",
        "platform_index",
        "tile",
        "stack",
        "unstack",
        "log2",
    }
    tested = {*equations(), "exchange"}  # that one needs software, as tests/external gives it
    assert {*rules.RULES, *elementwise.RULES} - tested <= of_some_versions


def with_new_parameter(equation):
    return equation.replace(params=equation.params | {"novel": None})


def test_every_rule_refuses_a_parameter_that_it_does_not_know():
    for name, equation in equations().items():
        graph = Replayer("cpu")
        operands = [graph.zeros(form) for form in replay._forms(equation.invars)]
        words = f"no rule for `{name}` with `novel`"
        if name not in elementwise.RULES and equivalents.trace_of(equation, name in rules.RULES):
            words = f"no rule for `{name}`|novel"  # JAX's own function may be the one to refuse
        with pytest.raises(UnsupportedError, match=words), as_refusal():
            graph._equation(with_new_parameter(equation), operands)


@pytest.mark.parametrize("name", [*lane_rules._UNROLLERS, *lane_rules._RESHAPERS])
def test_an_array_rule_leaves_such_a_parameter_to_jax(name, monkeypatch):
    handed = []
    monkeypatch.setattr(lane_rules, "bind", lambda equation, x, *_: handed.append(equation) or [x])
    equation = with_new_parameter(equations()[name])
    first, *others = (np.zeros(atom.aval.shape, atom.aval.dtype) for atom in equation.invars)
    lane_rules.apply(equation, [Lanes(first[..., None]), *others])
    assert handed == [equation]


def test_polynomials_which_newer_jax_has_primitives_for():
    fused = getattr(lax, "fmuladd", lambda a, b, c: a * b + c)

    def figures(x, terms):
        return jnp.polyval(terms, x), jax.scipy.special.ndtri(x), fused(x, terms[0], terms[1])

    check(figures, [np.linspace(1e-9, 0.999, WIDTH)], [np.array([2.0, -3, 0.5, 7])])


def test_the_gradient_of_loops_that_keep_only_some_of_their_steps():
    """As that of a long flight does. JAX versions trace it with different primitives."""

    def through(advance, x, items):
        return lax.scan(jax.checkpoint(lambda *given: (advance(*given), None)), x, items)[0]

    def flown(gain, start):
        def step(x, k):
            return lax.cond(k < 10, lambda: jnp.sin(x * jnp.exp(gain)) + k, lambda: x)

        return through(functools.partial(through, step), start, jnp.arange(12).reshape(3, 4))

    check(jax.grad(flown), list(np.random.default_rng(0).normal(size=(2, WIDTH))))


def random_program(rng, depth):
    """Stages in sequence, in branches and in loops. Some are fed shared values alone."""
    if not depth:
        stage = STAGES[rng.choice(sorted(STAGES))]
        if rng.random() < 0.2:
            return lambda x, s, i, on: x + stage(s, s.T, on.astype(int), on)
        return stage
    first, second = (random_program(rng, depth - 1) for _ in range(2))

    def in_loop(x, s, i, on):
        def body(k, pair):
            return jnp.clip(first(*pair, i + k, on ^ (k == 1)), -3, 3), pair[1].T

        return second(*lax.fori_loop(0, 3, body, (x, s)), i, on)

    forms = [
        lambda x, s, i, on: second(first(x, s, i, on), s, i, on),
        lambda x, s, i, on: first(x, s, i, on) - second(x, s, i, on),
        lambda x, s, i, on: lax.cond(i % 2 == 0, first, second, x, s, i, on),
        lambda x, s, i, on: lax.cond(on, first, second, x, s, i, ~on),
        in_loop,
    ]
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize(
    "seed",
    [pytest.param(k, marks=pytest.mark.validate if k >= 4 else ()) for k in range(30)],
)
def test_a_random_program(seed, monkeypatch):
    monkeypatch.setattr(native, "has_widest_registers", lambda: seed % 2)  # both orders, anywhere
    program = random_program(np.random.default_rng(seed), 3)
    side = (SMALL, LARGE)[seed // 2 % 2]
    check(lambda x, i, s, on: program(x, s, i, on), *inputs(side, seed, spoilt=True))


def test_runs_repeat_shared_work_when_the_tape_would_be_too_long(monkeypatch):
    monkeypatch.setattr(sharing, "_LONGEST_TAPE", 2)
    check(lambda x, i, s, on: shared_table(x, s, i, on), *inputs(SMALL, 0))


def test_a_loop_that_only_unchosen_runs_would_never_leave_ends():
    def function(count):
        down = functools.partial(
            lax.while_loop, lambda c: c[0] != 0, lambda c: (c[0] - 1, c[1] + 2)
        )
        return lax.cond(count >= 0, lambda: down((count, 0))[1], lambda: -1)

    counts = np.arange(-9, 10)
    np.testing.assert_array_equal(on_tile(function, [counts]), np.where(counts < 0, -1, 2 * counts))


@pytest.mark.parametrize("backend", ["kernel", "xla"])
def test_grad_and_jit_compose(backend):
    names = ("product", "own branch", "slice", "ring", "scan")
    (own, index), (shared, on) = inputs(SMALL, 1)

    def one_run(x, i, s):
        return functools.reduce(lambda x, name: jnp.tanh(STAGES[name](x, s, i, on)), names, x)

    def ours(x, s):
        arguments = (Lanes(jnp.moveaxis(x, 0, -1)), Lanes(index), s)
        return (Backend(backend).apply(one_run, arguments, WIDTH)[0] ** 2).sum()

    def theirs(x, s):
        return (jax.vmap(one_run, (0, 0, None))(x, index, s) ** 2).sum()

    found, expected = (xla.jit_once(jax.grad(f, (0, 1)))(own, shared) for f in (ours, theirs))
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-11)
