"""Factorisations of one matrix, in doubles (Golub and Van Loan, Matrix Computations).

Cholesky, LU and QR follow LAPACK's conventions. Eigenvectors and singular vectors are by Jacobi's
method. Each eigenvector's largest entry is positive, as is that of the shorter of each pair of
singular vectors, or of the right one if they are as long.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mcdisp.compile.kernel import sorting
from mcdisp.compile.kernel.arrays import Array, Arrays
from mcdisp.compile.kernel.elementwise import maximum
from mcdisp.compile.kernel.graph import BOOL, DOUBLE, INDEX, LONG, Node, UnsupportedError
from mcdisp.compile.kernel.matrices import Matrix, Workspace

_EPSILON = 2.0**-52
_MOST_SWEEPS = 40  # convergence is quadratic, and seldom takes ten


def _cholesky(g: Arrays, form: Any, x: Array) -> Array:
    """NaN unless it is positive definite."""
    w, n = Workspace(g, x.shape), x.shape[0]
    a = w.copy(x)

    def column(j: Any, failed: Node) -> list[Node]:
        def rest(i: Any) -> Node:
            return w.sum(0, j, lambda k: -a[i, k] * a[j, k], a[i, j])

        pivot = rest(j)
        a[j, j] = root = pivot.apply("sqrt")
        inverse = 1 / root
        w.fill(a, j + 1, n, lambda i: (i, j), lambda i: rest(i) * inverse)
        return [failed | (pivot <= 0)]

    (failed,) = w.fold(0, n, [g.constant(False, BOOL)], column)
    return w.result(form, lambda i, j: failed.pick(np.nan, a[i, j]))


def _triangular_solve(
    g: Arrays, form: Any, matrix: Array, right: Array, *,
    left_side: bool, lower: bool, transpose_a: bool, conjugate_a: bool, unit_diagonal: bool,
) -> Array:  # fmt: skip
    """Every case is forward substitution, with the axes swapped or reversed."""
    w, n = Workspace(g, matrix.shape, right.shape), matrix.shape[0]
    a, b, swapped = w.copy(matrix), w.copy(right), transpose_a == left_side

    def place(k: Any) -> Any:
        return k if lower != swapped else n - 1 - k

    def entry(i: Any, k: Any) -> Node:
        return a[place(k), place(i)] if swapped else a[place(i), place(k)]

    def cell(i: Any, column: Any) -> tuple[Any, Any]:
        return (place(i), column) if left_side else (column, place(i))

    def row(i: Any) -> None:
        scale = 1 if unit_diagonal else 1 / entry(i, i)

        def solve(j: Any) -> None:
            rest = w.sum(0, i, lambda k: -entry(i, k) * b[cell(k, j)], b[cell(i, j)])
            b[cell(i, j)] = rest * scale

        w.each(0, right.shape[left_side], solve)

    w.each(0, n, row)
    return w.result(form, lambda i, j: b[i, j])


def _largest(w: Workspace, first: Any, end: Any, entry: Callable[[Any], Node]) -> list[Node]:
    """The place and the value of the first entry of the greatest size."""

    def compare(k: Any, place: Node, best: Node) -> list[Node]:
        wins = abs(value := entry(k)) > abs(best)
        return [wins.pick(k, place), wins.pick(value, best)]

    return list(w.fold(first + 1, end, [w.g.node(first), entry(first)], compare))


def _lu(g: Arrays, forms: Any, x: Array) -> list[Array]:
    """With partial pivoting: the factors, each step's pivot row, and the rows' permutation."""
    w, (m, n) = Workspace(g, x.shape), x.shape
    a = w.copy(x)
    pivots, rows = (w.matrix(form.shape, lambda k: k, INDEX) for form in forms[1:])

    def step(k: Any) -> None:
        chosen, pivot = _largest(w, k, m, lambda i: a[i, k])
        pivots[k], inverse = chosen, 1 / pivot.equals(0).pick(1, pivot)

        def exchange(i: Any) -> None:  # of every row, if it is chosen, as runs choose differently
            def swap(of: Matrix, *column: Any) -> None:
                old, new, is_chosen = of[k, *column], of[i, *column], chosen.equals(i)
                of[k, *column], of[i, *column] = is_chosen.pick(new, old), is_chosen.pick(old, new)

            swap(rows)
            w.each(0, n, functools.partial(swap, a))

        def eliminate(i: Any) -> None:
            a[i, k] = factor = a[i, k] * inverse
            w.fill(a, k + 1, n, lambda j: (i, j), lambda j: a[i, j] - factor * a[k, j])

        w.each(k + 1, m, exchange)
        w.each(k + 1, m, eliminate)

    w.each(0, min(m, n), step)
    pairs = zip(forms, (a, pivots, rows), strict=True)
    return [w.result(form, lambda *index, of=of: of[index]) for form, of in pairs]


def _reflect(w: Workspace, a: Matrix, k: Any, tau: Node, target: Matrix, first: Any) -> None:
    """Apply I - tau v v' to the columns from `first` on, where v is 1 and then `a` below (k, k)."""
    m = a.shape[0]

    def column(j: Any) -> None:
        along = tau * w.sum(k + 1, m, lambda i: a[i, k] * target[i, j], target[k, j])
        target[k, j] -= along
        w.fill(target, k + 1, m, lambda i: (i, j), lambda i: target[i, j] - along * a[i, k])

    w.each(first, target.shape[1], column)


def _householder(w: Workspace, a: Matrix, columns: int) -> Matrix:
    """Leave R in the upper triangle of `a`, and return so many columns of Q."""
    m, count = a.shape[0], min(a.shape)
    taus, q = w.matrix((count,), lambda _: 0), w.identity(m, columns)

    def step(k: Any) -> None:
        head, zero = a[k, k], w.g.constant(0, DOUBLE)
        (tail,) = w.fold(k + 1, m, [zero], lambda i, most: [maximum(abs(a[i, k]), most)])
        is_done, scale = tail.equals(0), maximum(abs(head), tail)  # scaled against overflow
        unit = 1 / scale
        norm = scale * w.sum(k, m, lambda i: _square(a[i, k] * unit)).apply("sqrt")
        a[k, k] = beta = is_done.pick(head, -norm.apply("copysign", head))
        taus[k], inverse = is_done.pick(0, (beta - head) / beta), is_done.pick(0, 1 / (head - beta))
        w.fill(a, k + 1, m, lambda i: (i, k), lambda i: a[i, k] * inverse)
        _reflect(w, a, k, taus[k], a, k + 1)

    def backwards(done: Any) -> None:
        k = count - 1 - done
        _reflect(w, a, k, taus[k], q, k)

    w.each(0, count, step)
    w.each(0, count, backwards)
    return q


def _qr(
    g: Arrays, forms: Any, x: Array, *, pivoting: bool, full_matrices: bool, use_magma: Any
) -> list[Array]:
    if pivoting:
        raise UnsupportedError("no rule for `qr` with `pivoting`")
    w = Workspace(g, x.shape, forms[0].shape)
    q = _householder(w, a := w.copy(x), forms[0].shape[1])
    r = w.result(forms[1], lambda i, j: (g.node(i) > j).pick(0, a[i, j]))
    return [w.result(forms[0], lambda i, j: q[i, j]), r]


def _square(x: Node) -> Node:
    return x * x


def _normalised(w: Workspace, shape: Any, entry: Callable[..., Node]) -> tuple[Matrix, Node]:
    """A matrix over its scale, and that scale, which is NaN unless every entry is finite."""
    a, zero = w.matrix(shape, entry), w.g.constant(0, DOUBLE)
    (most,) = w.g.fold(shape, [zero], lambda at, most: [maximum(abs(a[tuple(at)]), most[0])])
    power = (most.bits_as(LONG) & 0x7FF << 52).bits_as(DOUBLE)  # of two, so that nothing is rounded
    scale = (most < np.inf).pick(power.equals(0).pick(1, power), np.nan)
    return w.matrix(shape, lambda i, j: a[i, j] / scale), scale


def _sweep(w: Workspace, n: int, rotate: Callable[[Any, Any], Node]) -> None:
    """Call `rotate` on each pair of columns in turn, until it says of all that they needed none."""
    g = w.g

    def row(p: Any, moved: Node) -> Any:
        return w.fold(p + 1, n, [moved], lambda q, moved: [moved | rotate(p, q)])

    def sweep(values: list[Node]) -> list[Node]:
        (moved,), count = w.fold(0, n - 1, [g.constant(False, BOOL)], row), values[1] + 1
        return [moved & (count < _MOST_SWEEPS), count]

    g.loop([g.constant(n > 1, BOOL), g.node(0)], sweep, _MOST_SWEEPS)


def _tangent(first: Node, second: Node, between: Node, is_needed: Node) -> Node:
    """Of the smaller rotation that makes a symmetric 2 x 2 matrix diagonal."""
    gap, twice = second - first, 2 * between
    root = (gap * gap + twice * twice).apply("sqrt")
    return is_needed.pick(twice / (gap + root.apply("copysign", gap)), 0)


def _rotate(w: Workspace, p: Any, q: Any, tangent: Node, *matrices: Matrix) -> None:
    """Columns p and q of each."""
    cosine = 1 / (1 + tangent * tangent).apply("sqrt")
    sine = tangent * cosine

    def row(a: Matrix, i: Any) -> None:
        a[i, p], a[i, q] = cosine * a[i, p] - sine * a[i, q], sine * a[i, p] + cosine * a[i, q]

    for a in matrices:
        w.each(0, a.shape[0], functools.partial(row, a))


def _arranged(w: Workspace, key: Callable[[Any], Node], v: Matrix) -> tuple[Matrix, Matrix]:
    """The columns in order of a key, and the sign of the largest entry of each of those."""
    g, n = w.g, v.shape[1]
    keys = w.matrix((n,), lambda j: sorting.sort_key(key(j)), LONG)
    order = Matrix(g, g.stored(sorting.ordered(g, [keys.array], [])[0]))

    def sign(j: Any) -> Node:
        return (_largest(w, 0, n, lambda i: v[i, order[j]])[1] < 0).pick(-1.0, 1.0)

    signs = w.matrix((n,), lambda _: 1)
    w.fill(signs, 0, n, lambda j: j, sign)
    return order, signs


def _check_whole(name: str, subset: Any, count: int) -> None:
    if subset not in (None, (0, count)):
        raise UnsupportedError(f"no rule for `{name}` with `subset_by_index`")


def _eigh(
    g: Arrays, forms: Any, x: Array, *,
    lower: bool, sort_eigenvalues: bool, subset_by_index: Any, algorithm: Any = None,
) -> list[Array]:  # fmt: skip
    """The eigenvectors, and the eigenvalues in rising order."""
    w, n, x = Workspace(g, x.shape, iterates=True), x.shape[0], g.settled(x)
    _check_whole("eigh", subset_by_index, n)

    def entry(i: Any, j: Any) -> Node:
        return (g.node(i) > j).equals(lower).pick(g.at(x, (i, j)), g.at(x, (j, i)))

    (a, scale), v = _normalised(w, x.shape, entry), w.identity(n, n)

    def rotate(p: Any, q: Any) -> Node:
        first, second, between = a[p, p], a[q, q], a[p, q]
        is_needed = _square(between) > _EPSILON**2 * abs(first * second) + 1e-200
        _rotate(w, p, q, tangent := _tangent(first, second, between, is_needed), a, v)

        def mirror(i: Any) -> None:
            a[p, i], a[q, i] = a[i, p], a[i, q]

        w.each(0, n, mirror)
        a[p, p], a[q, q] = first - tangent * between, second + tangent * between
        a[p, q] = a[q, p] = is_needed.pick(0, between)
        return is_needed

    _sweep(w, n, rotate)
    order, signs = _arranged(w, lambda j: a[j, j], v)
    vectors = w.result(forms[0], lambda i, j: v[i, order[j]] * signs[j] + 0 * scale)
    return [vectors, w.result(forms[1], lambda j: a[order[j], order[j]] * scale)]


def _svd(
    g: Arrays, forms: Any, x: Array, *,
    full_matrices: bool, compute_uv: bool, subset_by_index: Any, algorithm: Any = None,
) -> list[Array]:  # fmt: skip
    """Rotations V make the columns of A V orthogonal (Hestenes), and their QR gives U.

    So U is orthogonal whatever the rank. A wide matrix is transposed first.
    """
    w = Workspace(g, x.shape, iterates=True)
    (n, m), turn = sorted(x.shape), -1 if x.shape[0] < x.shape[1] else 1
    _check_whole("svd", subset_by_index, n)
    (a, scale), v = _normalised(w, (m, n), lambda *at: g.at(x, at[::turn])), w.identity(n, n)

    def dot(p: Any, q: Any) -> Node:
        return w.sum(0, m, lambda i: a[i, p] * a[i, q])

    def rotate(p: Any, q: Any) -> Node:
        first, second, between = dot(p, p), dot(q, q), dot(p, q)
        is_needed = _square(between) > 4 * m * _EPSILON**2 * first * second + 1e-200
        _rotate(w, p, q, _tangent(first, second, between, is_needed), a, v)
        return is_needed

    _sweep(w, n, rotate)
    lengths = w.matrix((n,), lambda _: 0)
    w.fill(lengths, 0, n, lambda j: j, lambda j: dot(j, j).apply("sqrt"))
    order, signs = _arranged(w, lambda j: -lengths[j], v)
    values = w.result(forms[0], lambda j: lengths[order[j]] * scale)
    if not compute_uv:
        return [values]
    r = w.matrix((m, n), lambda i, j: a[i, order[j]] * signs[j])
    u = _householder(w, r, m if full_matrices else n)

    def match_sign(j: Any) -> None:
        sign = (r[j, j] < 0).pick(-1.0, 1.0)
        w.fill(u, 0, m, lambda i: (i, j), lambda i: u[i, j] * sign)

    w.each(0, n, match_sign)
    left, right = (lambda i, j: u[i, j], lambda i, j: v[i, order[j]] * signs[j])[::turn]
    return [
        values,
        w.result(forms[1], lambda i, j: left(i, j) + 0 * scale),
        w.result(forms[2], lambda i, j: right(j, i) + 0 * scale),
    ]


# Of one matrix; `equivalents` maps them over leading axes.
RULES: dict[str, Callable[..., Any]] = {
    "cholesky": _cholesky, "triangular_solve": _triangular_solve, "lu": _lu, "qr": _qr,
    "eigh": _eigh, "svd": _svd,
}  # fmt: skip
