"""Results that a kernel need not return for every run. Any other back end does."""

from typing import Any, NamedTuple

from mcdisp.compile.trees import Tree


class Kept(NamedTuple):
    """Results that are right only in the runs that want them."""

    wanted: Any  # bool
    arrays: Tree


class Sums(NamedTuple):
    """The samples of a tile's runs, reduced."""

    samples: Any  # (times,): how many runs count
    mean: Any  # (times, n); zero where none does
    scatter: Any  # (times, n, n): the sum of outer products of deviations from the mean


class Sample(NamedTuple):
    """A run's part in the statistics of an n-vector.

    A CPU's kernel returns the `Sums` of all its runs as `values`, and None as `counted`.
    """

    values: Any  # (times, n), float64
    counted: Any  # (times,), bool
