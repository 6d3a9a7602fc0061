"""What users call from JAX's library takes the kernel, and what cannot is handled gracefully."""

import inspect

import jax
import jax.numpy as jnp
import library_calls as calls
import numpy as np
import pytest
import scipy.special
from jax import lax
from tiles import LARGE, WIDTH, check, on_tile

from mcdisp.compile.backends import Backend
from mcdisp.compile.kernel import call, elementwise, native, sorting
from mcdisp.compile.kernel.graph import UnsupportedError
from mcdisp.compile.kernel.replay import Replayer
from mcdisp.compile.lane_rules import Lanes

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.validate

EXACT = [calls.look_ups, calls.sorting, calls.reductions]  # so ties and NaN have one right answer


def matrices(side, awkward=False):
    rng = np.random.default_rng(side)
    own = rng.normal(size=(WIDTH, side, side))
    if awkward:
        own[::2] = np.round(2 * own[::2]) / 2
        odd = [np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0]
        own[:12, 0, 0], own[6:18, :2, 1] = odd * 2, np.array(odd * 2)[:, None]
    return own


def with_gradients(group):
    def total(name, x):
        leaves = [y for y in jax.tree.leaves(group(x)[name]) if y.dtype.kind == "f"]
        return sum((y.ravel() * np.cos(np.arange(y.size))).sum() for y in leaves) + 0.0

    def gradients(x):
        return {name: jax.grad(total, 1)(name, x) for name in jax.eval_shape(group, x)}

    return gradients


def name_of(value):
    return getattr(value, "__name__", None)


@pytest.mark.parametrize("side", [3, pytest.param(LARGE, marks=slow)])
@pytest.mark.parametrize(
    "group",
    [
        *calls.GROUPS,
        *(pytest.param(x, marks=slow) for x in (calls.built_on_those, calls.distributions)),
    ],
    ids=name_of,
)
def test_values_are_those_of_plain_jax(group, side):
    check(group, [matrices(side, group in EXACT)])


@slow
@pytest.mark.parametrize(
    "group", [*calls.GROUPS, calls.built_on_those, calls.distributions], ids=name_of
)
def test_gradients_are_those_of_plain_jax(group):
    check(with_gradients(group), [matrices(4, group in EXACT)])


def test_the_gradient_of_an_extreme_over_nan():
    check(jax.grad(lambda x: x.max() + x.min(0).sum()), [matrices(3, True)])


@pytest.mark.parametrize("group", [calls.reductions, pytest.param(calls.draws, marks=slow)])
def test_booleans_and_keys_in_xla(group):
    check(group, [matrices(3)], backend="xla")


def test_keys_from_outside():
    keys = jax.random.split(jax.random.key(1), WIDTH + 2)

    def draw(own, shared):
        return [jax.random.bits(key) for key in (own, shared, keys[-1])]

    check(draw, [keys[:WIDTH]], [keys[-2]])


@pytest.mark.parametrize("count", range(1, 13))
def test_the_network_sorts_all_zeros_and_ones(count):
    """So it sorts anything (Knuth's zero-one principle)."""
    rows = np.arange(2**count) >> np.arange(count)[:, None] & 1
    for pair in sorting._network(count):
        rows[pair] = np.sort(rows[pair], 0)
    assert (np.diff(rows, axis=0) >= 0).all()


def test_special_functions_over_their_range():
    sizes = np.array(
        [1e-9, 0.3, 0.999, 0.99999, 1.0, 1.9, 7.25, 19.9, 20.1, 33.3, 700.5, 1e9 + 0.5]
    )
    x, names = np.concatenate([sizes, -sizes]), ["erfinv", "gammaln", "digamma", "i0e", "i1e"]
    found = on_tile(lambda x: [getattr(jax.scipy.special, name)(x) for name in names], [x])
    for name, ours in zip(names, found, strict=True):
        # Rounding x^2 costs erfinv eps / (1 - x^2), over twice its own square.
        rtol = 1e-12 if name == "erfinv" else 1e-14
        atol = 1e-15 * (name == "gammaln")  # SciPy's error near the zeros
        kept = abs(x + 1) > 0.01 if name == "digamma" else ...  # SciPy loses digits near a pole
        np.testing.assert_allclose(
            ours[kept], getattr(scipy.special, name)(x)[kept], rtol, atol, True, name
        )


@pytest.mark.parametrize(
    "shape", [(4, 3), pytest.param((3, 5), marks=slow), pytest.param((LARGE, LARGE), marks=slow)]
)
def test_orthogonal_factors_of_awkward_matrices(shape):
    rng, n = np.random.default_rng(0), min(shape)
    plain, thin = rng.normal(size=shape), np.outer(*(rng.normal(size=k) for k in shape))
    scales = [1, 1e200, 1e-200, 0, np.logspace(0, -20, shape[1]), np.nan]
    own = np.array([thin, np.eye(*shape), np.ones(shape), *(plain * by for by in scales)])

    def factors(x):
        upper = lax.linalg.eigh(x[:n, :n], lower=False, symmetrize_input=False)
        return jnp.linalg.svd(x), jnp.linalg.qr(x, "complete"), upper

    found = jax.tree.map(np.asarray, on_tile(factors, [own]))
    assert np.isnan(found[0].S[-1]).all() and np.isnan(found[2][1][-1]).all()
    for k, x in enumerate(own[:-1]):
        (u, s, vt), (q, r), (v, w) = jax.tree.map(lambda y, k=k: y[k], found)
        symmetric, rounding = np.triu(x[:n, :n]) + np.triu(x[:n, :n], 1).T, 50 * n * 2.0**-52
        pairs = [(u[:, :n] * s @ vt[:n], x), (q @ r, x), (v * w @ v.T, symmetric)]
        pairs += [(s, np.linalg.svdvals(x)), (w, np.linalg.eigvalsh(symmetric))]
        pairs += [(y.T @ y, np.eye(len(y))) for y in (u, vt, q, v)]
        for ours, theirs in pairs:
            np.testing.assert_allclose(ours, theirs, 0, rounding * abs(theirs).max(), err_msg=k)
        assert (v[abs(v).argmax(0), range(n)] > 0).all()


def test_singular_matrices_fail_as_in_lapack():
    own = np.array([[[1, 2], [2, 4]], [[0, 1], [0, 3]], [[1, 3], [3, 1]], [[2, 1], [-2, 3]]], float)
    check(lambda x: [jnp.linalg.cholesky(x), lax.linalg.lu(x), jnp.linalg.qr(x)], [own])


def relaxed(x):
    for _ in range(400):
        x = jnp.clip(0.99 * x + 1e-3, -1, 1)[::-1]
    return x


def iterated(x):
    cost = x
    for _ in range(30):
        cost = x.T @ cost @ x / 50 + jnp.eye(len(x))
    return cost


@slow
@pytest.mark.parametrize(
    ("function", "shape"),
    [(iterated, (12, 12)), (relaxed, (200,))],
    ids=name_of,
)
def test_a_loop_that_python_unrolled_stays_short(function, shape, monkeypatch):
    monkeypatch.setattr(Replayer, "most_nodes", 20_000)  # written out, each has over 200,000
    check(function, [np.random.default_rng(0).normal(size=(WIDTH, *shape))])


def test_a_long_chain_of_formulas_needs_no_deep_recursion():
    def chain(x):
        for _ in range(600):
            x = lax.mul(x, -1.001)
        return x

    x = np.random.default_rng(0).normal(size=(WIDTH, 200))
    np.testing.assert_allclose(on_tile(chain, [x]), x * 1.001**600, rtol=600 * 2.0**-52)


def in_a_loop(step):
    return lambda x, *fixed: lax.scan(lambda x, _: (step(x, *fixed), None), x, length=2)[0]


def test_what_has_no_rule_costs_only_itself_if_no_step_changes_it():
    def step(x, own, shared):
        radius = abs(jnp.linalg.eigvals(own + shared)).max()
        spectrum = jnp.fft.fft(shared[0].at[0].add(1)).real
        return lax.cond(x[0, 0] > 0, lambda: x / radius, lambda: x + abs(own * 1j) + spectrum)

    own = matrices(3)
    check(in_a_loop(step), [own, own[::-1]], [own[0]])


@pytest.mark.parametrize(
    ("step", "name", "words"),
    [
        (
            lambda x: x + jnp.linalg.eigvals(x).real.sum(),
            "numpy.linalg.eigvals",
            "no rule for `eig`",
        ),
        (lambda x: jnp.fft.fft(x).real, "numpy.fft.fft", "no "),
        (
            lambda x: lax.dot(*[jnp.sign(x)] * 2, precision="F32_F32_F32"),
            "lax.dot",
            "with `precision`",
        ),
        (lambda x: x + jax.jit(lambda x: lax.cumlogsumexp(x))(x), "lax.cumlogsumexp", "no rule"),
    ],
)
def test_else_it_is_left_to_xla_or_refused_with_its_line(step, name, words):
    own, function = np.moveaxis(matrices(3), 0, -1), in_a_loop(step)
    jax.eval_shape(lambda x: [jnp.linalg.eigvals(x), jnp.fft.fft(x)], own[..., 0])  # another line
    found, used = Backend("auto").apply(function, (Lanes(own),), WIDTH)
    place = f"`jax.{name}` at test_library.py:{inspect.getsourcelines(step)[1]} "
    assert used.name == "xla" and place in used.reason and words in used.reason
    np.testing.assert_allclose(found, jax.vmap(function, -1, -1)(own), rtol=1e-12)
    with pytest.raises(UnsupportedError, match=place):
        Backend("kernel").apply(function, (Lanes(own),), WIDTH)


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (
            lambda p: p.setitem(elementwise.RULES, "neg", raising(RecursionError())),
            "RecursionError",
        ),
        (lambda p: p.setitem(elementwise.RULES, "neg", lambda x: x.apply("?")), "LLVM IR"),
        (lambda p: p.setattr(native, "load", raising(OSError("no memory"))), "OSError: no memory"),
        (lambda p: p.setattr(Replayer, "most_nodes", 0), "takes 0 operations"),
    ],
)
def test_any_failure_of_the_compiler_leaves_the_flight_to_xla(spoil, words, monkeypatch):
    spoil(monkeypatch)
    function, x = (lambda x: -x * 2), np.arange(3.0)
    found, used = Backend("auto").apply(function, (Lanes(x),), 3)
    assert used.name == "xla" and words in used.reason and (found == -2 * x).all()
    with pytest.raises(UnsupportedError, match=words):
        Backend("kernel").apply(function, (Lanes(x),), 3)


def test_the_users_errors_and_interruptions_pass_through(monkeypatch):
    with pytest.raises(ZeroDivisionError):
        Backend("auto").apply(lambda x: 1 / 0, (Lanes(np.ones(3)),), 3)
    monkeypatch.setattr(call, "_graph", raising(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        Backend("auto").apply(lambda x: -x, (Lanes(np.ones(3)),), 3)


@pytest.mark.usefixtures("x64")
def test_each_element_of_a_short_table_is_found():
    """Up to 64 elements are picked from registers, in pieces of 16."""
    sizes = (7, 8, 9, 16, 17, 33, 64, 65)
    tables = [np.random.default_rng(size).normal(size=size) for size in sizes]

    def look_up(k, rows, *tables):
        return [table[k % len(table)] for table in tables], rows[k % 21]

    check(look_up, [np.arange(67)], [np.arange(63.0).reshape(21, 3), *tables], rtol=0, atol=0)
