"""Flights, gradients and analyses of components whose parameters are arrays."""

from types import SimpleNamespace
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from array_laws import GAIN, PD, register_matrix, register_network, scenario
from scipy.linalg import expm

import mcdisp
from mcdisp.analysis import failure_drivers, regression
from mcdisp.engine import gradients
from mcdisp.engine.campaign import Campaign
from mcdisp.errors import ScenarioError
from mcdisp.extend import Force, ForceSpec, Quantity
from mcdisp.scenario import section
from support import traces

START = {"dispersions.chaser.position": {"kind": "normal", "sigma": 1}}
validate = pytest.mark.validate


@pytest.fixture(autouse=True)
def matrix_law(own_kinds):
    register_matrix()


def about(path, sigma):
    return {f'dispersions."{path}"': {"kind": "normal", "sigma": sigma}}


@pytest.mark.parametrize("backend", ["kernel", pytest.param("xla", marks=validate)])
def test_a_matrix_flies_as_pd_does_and_another_compiles_nothing(backend):
    def fly(own):
        return mcdisp.run(own, backend=backend).position.values

    own, faster = scenario(START), {"control.natural_frequency": 2 * PD["natural_frequency"]}
    pd = own.set({"control": PD})
    np.testing.assert_allclose(fly(own), fly(pd), rtol=0, atol=1e-10)
    with traces("backend_compile_duration") as compiled:
        found = fly(own.set({"control.gain": GAIN * np.repeat([4, 2], 3)}))
    assert compiled == []
    np.testing.assert_allclose(found, fly(pd.set(faster)), rtol=0, atol=1e-10)


def test_a_result_holds_its_arrays_and_their_draws(tmp_path, cli):
    np.savez("k.npz", GAIN)
    limit = {"requirements": [{"metric": "miss_distance", "max": 0.5, "probability": 0.5}]}
    own = scenario(about("control.gain", 2e-5) | limit, 'gain = "k.npz"', tmp_path)
    result = mcdisp.run(own, 40, output="r.nc")
    (tmp_path / "k.npz").unlink()
    np.testing.assert_allclose(mcdisp.replay("r.nc", 3).position[0], result.position[3], atol=1e-10)

    # The closed loop of HCW with the recorded gain, whose command is held over each step.
    n, gain = np.sqrt(3.986004418e14 / 7e6**3), result.draw_control_gain.values[3]
    motion = np.eye(9, k=3)
    motion[3:6, :6] += [[3 * n * n, 0, 0, 0, 2 * n, 0], [0, 0, 0, -2 * n, 0, 0], [0] * 6]
    motion[5, 2] = -n * n
    step, error = expm(5 * motion)[:6], np.array([3.0, -10, -2, 0, 0, 0])
    for _ in range(40):
        error = step @ np.r_[error, -gain @ error]
    assert result.miss_distance[3] == pytest.approx(np.linalg.norm(error[:3]), rel=1e-6)

    del section._KINDS["control"]["matrix"]
    assert cli("export", "r.nc", "-o", "r.csv")[0] == 0
    table = np.genfromtxt("r.csv", delimiter=",", names=True)
    assert table["draw_control_gain_1_2"][3] == gain[1, 2]
    settings = mcdisp.results.storage.scenario_of(result).settings
    named = {draw.name: draw.values for draw in failure_drivers.draws(result, settings)}
    assert named["control.gain[1][2]"][3] == gain[1, 2]


def test_a_fit_to_many_elements_explains_nothing_by_chance():
    random = np.random.default_rng(0)
    draws, noise = random.normal(size=(120, 3, 6)), random.normal(size=120)
    assert regression._explained(noise, draws) < 0.25
    assert regression._explained(draws[:, 1, 2] ** 2, draws) == pytest.approx(1)
    assert regression._explained(noise, random.normal(size=(120, 200))) is None


def assert_is_gradient(gradient, function, values):
    """Along a random direction in each array. A relative sigma bends where a weight is zero, and
    the step is too short to cross that."""
    for seed, (path, value) in enumerate(values.items()):
        way = np.random.default_rng(seed).normal(size=value.shape)
        ahead, behind = (float(function(values | {path: value + h * way})) for h in (1e-6, -1e-6))
        slope = (ahead - behind) / 2e-6
        assert np.vdot(gradient[path], way) == pytest.approx(slope, rel=1e-6), path


def weights_of(table):
    return {f"control.{key}": value for key, value in table.items() if key != "kind"}


def check_variant(own, values, backend="kernel"):
    campaign = Campaign(own, 8, backend=backend)
    runs = np.arange(8)

    def total(values):
        return gradients.Variant(campaign, values).campaign.fly(runs).metrics["miss_distance"].sum()

    variant = gradients.Variant(campaign, values)
    found = variant.gradient(campaign.sampler.draw(runs), {"miss_distance": np.ones(8)})
    assert_is_gradient(found, total, values)


@pytest.fixture
def jacobians(monkeypatch):
    """The shapes of those with which tables are differentiated."""
    shapes, table = [], gradients.tables.Table

    def noted(values, jacobian, parameters):
        shapes.append(jacobian.shape)
        return table(values, jacobian, parameters)

    tables = SimpleNamespace(Table=noted, replay=gradients.tables.replay)
    monkeypatch.setattr(gradients, "tables", tables)
    return shapes


@pytest.mark.parametrize("backend", ["kernel", pytest.param("xla", marks=validate)])
def test_the_gradient_by_a_network_is_its_central_difference(backend, jacobians):
    table = register_network(32, 32)
    check_variant(scenario(START | {"control": table}), weights_of(table), backend)
    assert jacobians == []


@validate
def test_only_a_table_has_a_jacobian_and_only_by_what_makes_it(jacobians):
    class Pushes(Force):
        rows: jax.Array

        def acceleration(self, time, position_eci, velocity_eci):
            return self.rows[jnp.int32(time / 5)]

    class PushesSpec(ForceSpec):
        kind = "pushes"
        size: Annotated[Any, Quantity(shape=(3,))]
        mixing: Annotated[Any, Quantity(shape=(2, 40, 3))] = None

        def build(self, vehicle):
            rows = jnp.cos(jnp.arange(100.0))[:, None] if self.mixing is None else self.mixing
            return Pushes(1e-4 * jnp.tile((rows * self.size).reshape(-1, 3), (2, 1)))

    table, forces = register_network(20), "environment.forces"
    values = weights_of(table) | {
        f"{forces}.a.size": np.ones(3),
        f"{forces}.b.mixing": np.ones((2, 40, 3)),
    }
    own = {"kind": "pushes", "size": [1, 2, 3], "acts_on": "chaser"}
    changes = {"control": table, "environment.truth": "cowell", f"{forces}.a": own}
    flown = scenario(changes | {f"{forces}.b": own}).set(values)
    campaign = Campaign(flown, 8)
    draws, weights = campaign.sampler.draw(np.arange(1)), {"miss_distance": np.ones(1)}
    found = gradients.Variant(campaign, values).gradient(draws, weights)
    assert set(jacobians) == {(3, 200, 3)}
    for seed, path in enumerate(values):
        way = np.random.default_rng(seed).normal(size=values[path].shape)
        ahead, behind = (
            gradients.Variant(campaign, values | {path: values[path] + h * way})
            .campaign.fly(np.arange(1))
            .metrics["miss_distance"][0]
            for h in (1e-3, -1e-3)
        )
        assert np.vdot(found[path], way) == pytest.approx((ahead - behind) / 2e-3, rel=2e-3), path


@validate
@pytest.mark.usefixtures("x64")
def test_the_simulator_differentiates_by_an_array_that_is_also_dispersed():
    table = register_network(32, 32)
    own = scenario({"control": table} | about("control.w1", "20 %"))
    sim, values = mcdisp.simulator(own), weights_of(table)
    assert np.array_equal(sim.parameters["control.w1"], table["w1"])
    flown = mcdisp.run(own.set({"control.w1": 2 * table["w1"]})).delta_v
    np.testing.assert_allclose(sim.rollout({"control.w1": 2 * table["w1"]})["delta_v"], flown)

    def total(values):
        return sim.rollout(values)["miss_distance"].sum()

    assert_is_gradient(jax.grad(total)(values), total, values)
    with pytest.raises(ScenarioError, match=r"expected shape \(32, 32\)"):
        sim.rollout({"control.w1": 1.0})


@validate
def test_analyses_of_a_dispersed_matrix_agree_with_a_campaign(tmp_path):
    sigma = np.zeros((3, 6))
    sigma[1, 1], sigma[0, 3] = 1e-5, 1e-4
    own = scenario(about("control.gain", sigma))
    flown = mcdisp.run(own, 4000)
    linear = mcdisp.lincov(own).position_std[-1, :2]
    np.testing.assert_allclose(linear, flown.final_position.std("run")[:2], rtol=0.05)
    limit = float(flown.miss_distance.quantile(0.97))
    wanted = {"metric": "miss_distance", "max": limit, "probability": 0.999}
    rare = mcdisp.rare(own.set({"requirements": [wanted]}))
    assert rare.failure_probability.item() == pytest.approx(0.03, rel=0.3)
    page = mcdisp.report(rare, tmp_path / "rare.html").read_text()
    assert "control.gain[1][1]" in page


@validate
@pytest.mark.filterwarnings("ignore::mcdisp.ResultWarning")
def test_workers_need_no_file_and_the_report_of_a_network_is_short(tmp_path):
    pytest.importorskip("distributed")
    table = register_network(64, 64)
    np.savez(tmp_path / "net.npz", **{k: v for k, v in table.items() if k != "kind"})
    named = dict.fromkeys(table, "net.npz") | {"kind": "network"}
    own = scenario({"control": named} | about("control.w1", "20 %"), folder=tmp_path)
    (tmp_path / "net.npz").unlink()
    result = mcdisp.run(own)
    draws = failure_drivers.draws(result, own.settings)
    assert [draw.name for draw in draws] == ["control.w1, RMS offset"]
    page = mcdisp.report(result, tmp_path / "r.html").read_text()
    assert repr(table["w1"].flat[0].item()) in page
    assert repr(table["w1"].flat[-1].item()) not in page
    with pytest.raises(ScenarioError, match="4,096 elements, and lincov takes 3,000"):
        mcdisp.lincov(own)
    np.testing.assert_allclose(mcdisp.run(own, workers=1).delta_v, result.delta_v)


@validate
def test_software_is_given_each_run_its_own_matrix():
    class Code:
        def init(self, parameters):
            return parameters.reshape(-1, 3, 6)

        def step(self, gains, inputs):
            return gains, np.einsum("rij,rj->ri", gains, inputs[:, 6:] - inputs[:, :6])

    table = {"inputs": ["estimate", "reference"], "outputs": ["acceleration"]}
    cases = {"kind": "table", "values": GAIN * np.linspace(1, 2, 8)[:, None, None]}
    own = {"software": table | {"parameters": {"gain": GAIN}}, "control": None}
    found = mcdisp.run(
        scenario(own | {'dispersions."software.parameters.gain"': cases}), software=Code()
    )
    expected = mcdisp.run(scenario({'dispersions."control.gain"': cases}))
    np.testing.assert_allclose(found.final_position, expected.final_position, atol=1e-9)
