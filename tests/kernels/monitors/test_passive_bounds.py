"""The coarse-to-fine search of a drift map, against every one of its cells."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

from mcdisp.kernels.monitors.passive_bounds import Sags
from mcdisp.kernels.monitors.passive_map import DriftMap, Family
from mcdisp.kernels.monitors.path import dot

SPACING, HORIZON, NODES, RATE = 60.0, 20_000.0, 657, 1.1e-3
TIMES = SPACING * np.arange(NODES)
CASES = 300


def tables(unevenness, push):
    """Hill's equations with a rate that swings as on an eccentric orbit, and a force (m/s^2)."""
    rates = RATE * (1 + unevenness * np.cos(RATE * TIMES[:-1]))
    slopes = np.zeros((NODES - 1, 7, 7))
    slopes[:, :3, 3:6], slopes[:, 3:6, 6] = np.eye(3), push * np.array([0.3, -1.0, 0.2])
    slopes[:, 3, 0], slopes[:, 5, 2] = 3 * rates**2, -(rates**2)
    slopes[:, 3, 4], slopes[:, 4, 3] = 2 * rates, -2 * rates
    flows = [np.eye(7)]
    for hop in expm(slopes * SPACING):
        flows.append(hop @ flows[-1])
    solutions, forced = np.array(flows)[:, :6, :6], np.array(flows)[:, :6, 6]
    inverses = np.linalg.inv(solutions)
    return solutions, inverses, forced[:, :3], np.einsum("nij,nj->ni", inverses, forced)


def families(random, inverses, forcing):
    """Steps and burns, whose drifts are slow or fast, and are near at some time of the horizon."""
    time = random.uniform(0, TIMES[-1] - HORIZON - 8 * SPACING, CASES)
    time[::5] = 4 * SPACING * (time[::5] // (4 * SPACING))
    elapsed = HORIZON * random.random(CASES) ** 2
    # Some still close as their horizons pass a chord's end.
    time[1::5], elapsed[1::5] = time[::5] + (-HORIZON - 1) % (4 * SPACING), HORIZON + SPACING
    near = np.ceil((time + elapsed) / SPACING).astype(int)
    speeds, kicks = 10 ** random.uniform(-4, 0, (2, CASES, 1)) * random.normal(size=(2, CASES, 3))
    states = np.hstack([30 * random.normal(size=(CASES, 3)), speeds])
    first = np.einsum("nij,nj->ni", inverses[near], states) - forcing[near]
    change = np.einsum("nij,nj->ni", inverses[(time // SPACING).astype(int), :, 3:], kicks)
    dt = random.choice([0.0, 1.0, SPACING / 6], CASES)
    since = np.maximum(time - random.choice([0.0, SPACING / 6], CASES), 0.0)
    return Family(time, dt, first, change * random.random((CASES, 1)) ** 4, since)


@jax.jit
def search(parts, family, weights, so_far, prunes):
    """Each family's least weighted square, if it is under `so_far`, and how many cells it took."""
    sags = Sags.of(parts[0][:, :3], *parts[2:])
    drifts = DriftMap(*parts, None, sags, SPACING, HORIZON)

    def one(case):
        family, weights, so_far = case

        def wanted(found, gaps):
            return ~prunes | (dot(gaps, weights**2 * jnp.stack(gaps)) < found[0])

        def update(found, cell):
            return jnp.minimum(found[0], cell.nearest(list(weights))[0]), found[1] + 1

        return drifts.sweep(family, wanted, update, (so_far, 0))

    return jax.lax.map(one, (family, weights, so_far))


def sampled(solutions, forced, time, first, weights):
    """The least weighted range of one drift, along the chords between its nodes."""
    times = np.concatenate([[time], TIMES[(time < TIMES) & (time + HORIZON > TIMES)]])
    times = np.append(times, time + HORIZON)
    nodes = weights * (solutions[:, :3] @ first + forced)
    points = np.transpose([np.interp(times, TIMES, axis) for axis in nodes.T])
    start, chord = points[:-1], np.diff(points, axis=0)
    share = np.clip(-(start * chord).sum(1) / (chord**2).sum(1), 0, 1)
    return np.linalg.norm(start + share[:, None] * chord, axis=1).min()


@pytest.mark.parametrize(("unevenness", "push"), [(0, 0), (0, 3e-6), (0.02, 1e-7), (0.2, 1e-5)])
def test_no_nearest_cell_is_skipped_and_most_others_are(x64, unevenness, push):
    random, parts = np.random.default_rng(7), tables(unevenness, push)
    family, far = families(random, parts[1], parts[3]), np.full(CASES, np.inf)
    weights = 10 ** random.uniform(-2, 0, (CASES, 3))
    least, every = search(parts, family, weights, far, False)
    assert (every >= HORIZON / SPACING).all()
    # A best so far that is barely higher leaves the bounds no room to be wrong.
    for so_far in (far, least * (1 + 1e-6) + 1e-12):
        found, cells = search(parts, family, weights, so_far, True)
        np.testing.assert_array_equal(found, least)
    assert np.median(cells) < 0.1 * HORIZON / SPACING

    single = family._replace(dt=0 * family.dt, change=0 * family.change)
    cases = zip(family.time, family.first, weights, strict=True)
    expected = [sampled(parts[0], parts[2], *case) for case in cases]
    found = np.sqrt(search(parts, single, weights, far, True)[0])
    np.testing.assert_allclose(found, expected, atol=1e-5)  # rounding, of constants up to 1e8 m


def test_rows_from_an_earlier_time_interpolate_the_same_cubic(x64):
    values = np.random.default_rng(1).normal(size=NODES)
    drifts = DriftMap(values, None, None, None, None, None, SPACING, HORIZON)
    at = jax.jit(lambda time, since: drifts.at(values, time, since))
    for since, time in ((0, 5), (55, 65), (115, 125), (175, 180), (180, 190), (600, 660)):
        nodes = max(time // 60 - 1, 0) + np.arange(4)
        expected = np.polyfit(TIMES[nodes] - time, values[nodes], 3)[-1]
        assert at(float(time), float(since)) == pytest.approx(expected, abs=1e-12)
