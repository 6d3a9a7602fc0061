"""Newton's method for the times of burns, from many guesses at once: one in each vector lane."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from mcdisp.compile import xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes
from mcdisp.kernels.module import Tree, choose
from mcdisp.kernels.numerics.linalg import Ldl
from mcdisp.kernels.numerics.series import table_row

MOST_GUESSES = 2000
LONGEST_MOVE = math.pi / 4  # rad, in one step
DAMPING = 1e-13  # of a normal matrix's trace. Some needs leave a time free, and it then stays
_STEPS = 30
_SETTLED = 1e-11  # rad; a guess whose times move by less needs no further step
_FEWEST_ROWS = 8192  # so that phases of up to a day share one program


class _Effects(NamedTuple):
    """A cubic spline on evenly spaced knots."""

    coefficients: Array  # (rows, 4, k), from the cubic term down; only `pieces` rows are used
    pieces: Array
    first: Array  # rad
    last: Array

    def at(self, angle: Array) -> tuple[Array, Array]:
        """The values (k,) and their derivatives."""
        spacing = (self.last - self.first) / self.pieces
        piece = jnp.clip(jnp.floor((angle - self.first) / spacing), 0, self.pieces - 1)
        a, b, c, d = table_row(self.coefficients, piece.astype(jnp.int32))
        t = angle - (self.first + piece * spacing)
        return ((a * t + b) * t + c) * t + d, (3 * a * t + 2 * b) * t + c


def refined(
    effects: CubicSpline, need: np.ndarray, max_cost: float, guesses: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The angles and sizes (guesses, burns) that come nearest `need` (k,), and their shortfalls.

    Where the need cannot quite be met the method wanders, so each guess keeps its best step
    that costs at most `max_cost`. The spline's knots must be evenly spaced.
    """
    count, pieces = len(guesses), len(effects.x) - 1
    table = np.zeros((max(1 << pieces.bit_length(), _FEWEST_ROWS), 4, len(need)))
    table[:pieces] = effects.c.swapaxes(0, 1)
    spline = _Effects._make((table, np.float64(pieces), *effects.x[[0, -1]]))
    filled = Lanes(guesses[np.minimum(np.arange(MOST_GUESSES), count - 1)].T)  # type: ignore[arg-type]
    backend = Backend.of("auto", jax.local_devices()[0])
    with jax.enable_x64(True):
        found = _program((spline, need, np.float64(max_cost), filled), np.int32(count), backend)
    angles, sizes, shortfalls = (np.asarray(each)[..., :count].T for each in found)
    return angles, sizes, shortfalls


def _on_guesses(arguments: Tree, count: Array, backend: Backend) -> Tree:
    return backend.apply(_refine, arguments, MOST_GUESSES, count)[0]


_program = xla.jit(_on_guesses)


def _refine(effects: _Effects, need: Array, max_cost: Array, guess: Array) -> Tree:
    def step(state: Tree) -> Tree:
        count, _, angles, nearest = state
        here, slopes = map(jnp.stack, zip(*map(effects.at, angles), strict=True))
        sizes = _fit(here, need)
        shortfall = jnp.sqrt(jnp.square(left := need - sizes @ here).sum())
        is_better = (count == 0) | ((shortfall < nearest[2]) & (abs(sizes).sum() <= max_cost))
        nearest = choose(is_better, (angles, sizes, shortfall), nearest)
        # A burn moved by an angle acts as a further burn whose size is that angle times its own.
        growth, moves = jnp.split(_fit(jnp.concatenate([here, slopes]), left), 2)
        moves = jnp.where(sizes + growth != 0, moves / (sizes + growth), 0.0)
        moves /= jnp.maximum(abs(moves).max() / LONGEST_MOVE, 1)
        moved = jnp.sort(jnp.clip(angles + moves, effects.first, effects.last))
        # Once it has settled, one more pass judges where.
        passes = jnp.where(abs(moved - angles).max() > _SETTLED, state[1], count + 2)
        return count + 1, jnp.minimum(passes, state[1]), moved, nearest

    start = (jnp.int32(0), jnp.int32(_STEPS + 1), guess, (guess, 0 * guess, jnp.zeros(())))
    return jax.lax.while_loop(lambda state: state[0] < state[1], step, start)[3]


def _fit(rows: Array, need: Array) -> Array:
    """The least-squares multiples of `rows` (m, k)."""
    normal = rows @ rows.T
    return Ldl.of(normal + DAMPING * jnp.trace(normal) * jnp.eye(len(rows))).solve(rows @ need)
