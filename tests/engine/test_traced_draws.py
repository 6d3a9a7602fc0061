"""Draws in JAX, against those in NumPy, those of the last release, and closed forms."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import mcdisp
from mcdisp.engine.draws import NOMINAL, Sampler
from mcdisp.scenario.document.paths import traced_values
from mcdisp.scenario.section import kinds_of
from support import reference

pytestmark = pytest.mark.usefixtures("x64")

# With 11 runs a Latin hypercube walks its cycles. The eccentricity and the inertia are often
# impossible, and the file has no column for two elements of the rate.
EVERY_KIND = """
runs = 11
seed = 7
time = { step = "1 s", duration = "10 s" }
target.orbit = { a = "7000 km", e = 0.001, i = "51.6 deg", raan = "20 deg", argp = "30 deg" }

[chaser]
position = [10, -100, 0]
velocity = [0.1, 0, 0]
mass = 500
inertia = [[10, 1, 0], [1, 12, 0], [0, 0, 20]]
rate = [0.001, 0.002, 0.003]
centre_of_mass = [0.1, -0.2, 0.3]

[dispersions]
file = "cases.csv"
"chaser.state" = { kind = "normal", sigma = ["5 %", "2 %", 1, "10 %", 0.01, 0] }
"chaser.mass" = { kind = "normal", sigma = "4 %", low = 480 }
"chaser.inertia" = { kind = "normal", sigma = 1 }
"chaser.attitude" = { kind = "normal", covariance = [
    ["4 deg^2", "2 deg^2", "0 deg^2"], ["2 deg^2", "1 deg^2", "0 deg^2"],
    ["0 deg^2", "0 deg^2", "1 deg^2"]] }
"chaser.centre_of_mass" = { kind = "uniform", low = ["-10 %", "-20 %", 0], high = "+5 %" }
"target.orbit.a" = { kind = "lognormal", sigma = 0.001 }
"target.orbit.e" = { kind = "normal", sigma = 0.002 }
"target.orbit.i" = { kind = "normal", sigma = "2 deg", low = "98 %", high = "105 %" }
"target.orbit.raan" = { kind = "uniform", low = "0 deg", high = "90 deg" }
"""
CASES = "chaser.rate[1] (rad/s),target.orbit.argp (deg)\n" + "".join(
    f"{k / 1000},{10 * k}\n" for k in range(11)
)
SOURCES = ("process_noise", "sensors.lidar")
RUNS = np.array([3, NOMINAL, 10, 0, 1, 2, 4, 5, 6, 7, 8, 9])
MOVED = {
    "chaser.position": [-20.0, -150.0, 3.0],
    "chaser.mass": 520.0,
    "chaser.rate": [0.004, 0.005, 0.006],
    "chaser.centre_of_mass": [-0.3, 0.1, 0.5],
    "target.orbit.a": 7.1e6,
    "target.orbit.i": "1.1 rad",
}
# A quantile is a ratio of polynomials of degree 8, which XLA may evaluate with fused operations:
# 32 roundings. A sum may cancel, so the error is relative to the largest draw.
ROUNDING = 32 * np.finfo(float).eps
SAMPLINGS = ("random", "lhs", "sobol")


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    (folder / "cases.csv").write_text(CASES)
    return mcdisp.Scenario(EVERY_KIND, folder=folder)


def tree(scenario):
    return {path: np.asarray(value) for path, value in traced_values(scenario.settings).items()}


@functools.cache
def compiled(scenario, sampling):
    sampler = Sampler(scenario.set({"sampling": sampling, "seed": 0}).settings, SOURCES)
    return jax.jit(lambda runs, values: sampler.traced(runs, 7, values))


def assert_same(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for (path, a), b in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        allowed = ROUNDING * abs(b).max() if b.dtype == float else 0
        np.testing.assert_allclose(np.asarray(a), b, 0, allowed, err_msg=str(path), strict=True)


def test_the_scenario_has_every_kind_and_sampling(scenario):
    assert {each.kind for each in scenario.settings.dispersions.values()} == {
        *kinds_of("dispersion")
    }
    assert {*mcdisp.schema()["properties"]["sampling"]["enum"]} == {*SAMPLINGS}


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_draws_are_those_of_the_release(scenario, sampling):
    draws = Sampler(scenario.set({"sampling": sampling}).settings, SOURCES).draw(RUNS[:3])
    stored = reference("released_draws")
    assert {name: key.tolist() for name, key in draws.keys.items()} == stored["keys"]
    assert_same(draws.drawn, {path: np.array(rows) for path, rows in stored[sampling].items()})


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("changes", [{}, MOVED], ids=["as stated", "other nominal values"])
def test_traced_draws_are_those_of_the_changed_scenario(scenario, sampling, changes):
    changed = scenario.set(changes | {"sampling": sampling})
    expected = Sampler(changed.settings, SOURCES).draw(RUNS)
    assert 1 < expected.possible.sum() < len(RUNS)
    assert_same(compiled(scenario, sampling)(RUNS.astype(np.int32), tree(changed)), expected)


def test_a_run_past_the_end_of_a_table_is_impossible(scenario):
    draws = compiled(scenario, "random")(np.arange(11, 23, dtype=np.int32), tree(scenario))
    assert not draws.possible.any()
    assert (draws.values["target.orbit.argp"] == scenario.get("target.orbit.argp")).all()


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_one_run_can_be_mapped_over_any_numbers(scenario, sampling):
    only = {"dispersions": {"target.orbit.e": {"kind": "uniform", "low": 0, "high": 0.1}}}
    changed = mcdisp.Scenario(EVERY_KIND, changes={"dispersions": None}).set(
        only | {"sampling": sampling}
    )
    sampler, runs = Sampler(changed.settings, SOURCES), np.array([NOMINAL, 5, 2**29 + 3, 2**40])
    one = jax.vmap(lambda run: sampler.traced(run[None], 7, tree(changed)))
    assert_same(jax.tree.map(lambda a: np.asarray(a)[:, 0], jax.jit(one)(runs)), sampler.draw(runs))


def test_gradients_by_nominal_values_have_their_closed_forms(scenario):
    sampler, nominal, runs = Sampler(scenario.settings, ()), tree(scenario), np.arange(11)

    def total(values):
        return sum(map(jnp.sum, sampler.traced(runs, 7, values).values.values()))

    gradient, draws = jax.jit(jax.grad(total)), sampler.draw(runs)
    found, x = gradient(nominal), draws.values
    # A draw that is proportional to its nominal m has the gradient x / m.
    expected = {path: x[path] / nominal[path] for path in ("target.orbit.a",)}
    expected["chaser.position"] = np.c_[x["chaser.position"][:, :2] / [10, -100], np.ones(11)]
    expected["chaser.rate"] = np.tile([1.0, 0.0, 1.0], (11, 1))
    expected["target.orbit.raan"] = expected["target.orbit.argp"] = np.zeros(11)
    expected["target.orbit.e"] = np.ones(11)  # also where it is impossible, and left nominal
    # x = m (1 + s z), where Phi(z) = Phi(a) + (1 - Phi(a)) u and a = (low / m - 1) / s.
    a, z = -1.0, (x["chaser.mass"] / 500 - 1) / 0.04
    z_by_a = stats.norm.pdf(a) / stats.norm.pdf(z) * stats.norm.sf(z) / stats.norm.sf(a)
    expected["chaser.mass"] = (x["chaser.mass"] - 480 * z_by_a) / 500
    for path, rows in expected.items():
        # z is recovered from x / m - 1, which magnifies the rounding of x by 1 / s.
        np.testing.assert_allclose(found[path], rows.sum(0), ROUNDING / 0.04, err_msg=path)
    for mass in (500.0, 480.0, 1.0):  # the last is far outside the truncation
        slopes = gradient(nominal | {"chaser.mass": np.asarray(mass)})
        assert all(np.isfinite(each).all() for each in slopes.values())
