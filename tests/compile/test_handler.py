"""What a kernel's handler does beyond one run: sums over the runs, kept results, and threads."""

import threading
from fractions import Fraction
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mcdisp.compile import xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.kernel import handler, native
from mcdisp.compile.kernel.outputs import Kept, Sample
from mcdisp.compile.lane_rules import Lanes

pytestmark = pytest.mark.usefixtures("x64")

TASKS = Path("/proc/self/task")
WIDTH, TIMES = 531, 4  # more than 64 groups, and the last is not full
RANDOM = np.random.default_rng(0)
# Far from zero, so that a sum of squares would lose every digit of the variance.
VALUES = 1e9 + RANDOM.normal(size=(TIMES, 3, WIDTH))
COUNTED = RANDOM.random((TIMES, WIDTH)) < np.array([[1], [0.7], [0.01], [0]])
VALUES[np.broadcast_to(~COUNTED[:, None], VALUES.shape)] = np.nan


def one_run(values, counted, is_kept, passes):
    def halve(_, numbers):  # in memory of the thread's own, and down among the subnormal numbers
        return jnp.roll(numbers, 1) * 0.5

    worked = jax.lax.fori_loop(0, passes, halve, values[0, 0] + jnp.arange(200.0))
    return Sample(values, counted), Kept(is_kept, values), worked


def compiled():
    def tile(kept, runs, threads, passes):
        own = map(Lanes, (VALUES, COUNTED, jnp.arange(WIDTH) < kept))
        return Backend("kernel").apply(one_run, (*own, passes), WIDTH, runs, threads)[0]

    program = xla.jit_once(tile)

    def fly(kept=WIDTH, runs=WIDTH, threads=1, passes=3):
        return jax.tree.map(np.asarray, program(*np.int32([kept, runs, threads, passes])))

    return fly


@pytest.fixture(scope="module")
def fly():
    return compiled()


@pytest.mark.parametrize("runs", [1, 13, WIDTH, WIDTH + 100])
def test_sums_are_those_of_exact_arithmetic(fly, runs):
    samples, mean, scatter = fly(runs=runs)[0].values
    np.testing.assert_array_equal(samples, COUNTED[:, :runs].sum(axis=1))
    for time, count in enumerate(samples):
        chosen = VALUES[time, :, :runs][:, COUNTED[time, :runs]]
        exact = np.vectorize(Fraction, otypes=[object])(chosen)
        centre = exact.sum(axis=1) / max(int(count), 1)
        deviations = exact - centre[:, None]
        rounding = 10 * np.spacing(1e9)  # of a mean, whose error the scatter takes on once a run
        np.testing.assert_allclose(mean[time], centre.astype(float), 0, rounding)
        expected = (deviations @ deviations.T).astype(float)
        np.testing.assert_allclose(scatter[time], expected, 0, count * rounding)


def test_the_runs_that_want_their_results_have_them(fly):
    np.testing.assert_array_equal(fly(kept=11)[1].arrays[..., :11], VALUES[..., :11])


@pytest.mark.parametrize("passes", [3, 1060])
@pytest.mark.parametrize("threads", [2, 3, 64, 1000])
def test_threads_change_no_bit(fly, threads, passes):
    alone, shared = (fly(threads=count, passes=passes) for count in (1, threads))
    assert [each.tobytes() for each in jax.tree.leaves(alone)] == [
        each.tobytes() for each in jax.tree.leaves(shared)
    ]


def test_without_threads_one_does_all(fly, monkeypatch):
    monkeypatch.setattr(handler, "has_threads", lambda: False)
    np.testing.assert_equal(compiled()(threads=8), fly())


@pytest.mark.skipif(not TASKS.is_dir(), reason="threads cannot be counted")
@pytest.mark.parametrize("threads", [1, 4])
def test_it_starts_as_many_threads_as_it_may(fly, threads):
    seen, done = set(), threading.Event()

    def watch():
        while not done.wait(0.001):
            seen.update(TASKS.iterdir())

    fly()
    (watcher := threading.Thread(target=watch)).start()
    before = set(TASKS.iterdir())
    fly(threads=threads, passes=10_000)
    done.set()
    watcher.join()
    assert len(seen - before) == threads - 1


def test_four_lanes_give_the_sums_of_eight(fly, monkeypatch):
    expected = fly()[0].values
    monkeypatch.setattr(native, "lanes", lambda: 4)
    samples, mean, scatter = compiled()(threads=3)[0].values
    np.testing.assert_array_equal(samples, expected.samples)
    np.testing.assert_allclose(mean, expected.mean, 0, 20 * np.spacing(1e9))
    np.testing.assert_allclose(scatter, expected.scatter, 0, 20 * WIDTH * np.spacing(1e9))
