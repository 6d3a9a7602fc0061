"""A run counts for a requirement only if it put it to the test."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import mcdisp
from mcdisp import extend
from support import ROOT, drift

DATA = ROOT / "tests" / "data" / "verdicts"


def judged(scenario):
    result = mcdisp.run(scenario)
    return result, mcdisp.verify(result)["requirements"][0]


def test_a_fault_of_a_sensor_that_nothing_reads_tests_nothing():
    blind = mcdisp.load(DATA / "fault-that-cannot-act.toml")
    for given in ({"fault_blind": 1}, {}):
        verdict = judged(blind.set({"requirements[0].given": given}))[1]
        assert not verdict["verified"] and "'blind' changes nothing" in verdict["doubt"]


def test_only_runs_in_which_the_fault_meets_a_command_are_exposed():
    changes = {
        "time": {"step": 10},
        "environment.truth": "cowell",
        "phases": [
            {"name": "wait", "kind": "coast", "duration": 100},
            {"name": "out", "kind": "burn", "delta_v": [0, 0, 0.1], "duration": 100},
        ],
        "faults": [{"name": "f", "part": "actuator", "kind": "off", "start": 100}],
        "dispersions": {"faults.f.start": {"kind": "uniform", "low": 0, "high": 190}},
        "requirements": [{"metric": "min_range", "min": 1, "given": {"fault_f": 1}}],
        "requirements[0].probability": 0.9,
    }
    result, verdict = judged(drift(changes))
    early = (result.draw_faults_f_start <= 100).values
    np.testing.assert_array_equal(result.acted_f, early)
    assert result.fault_f.all() and verdict["verified"]
    assert result.requirement_exposed.item() == verdict["runs"] == early.sum() < 70
    verdict = judged(drift(changes | {"dispersions.faults.f.start.low": 110}))[1]
    assert verdict["exposed"] == 0 and not verdict["verified"]
    assert "no run that passes it has the fault 'f' act" in verdict["doubt"]


@pytest.mark.validate
def test_passive_safety_from_a_phase_that_no_run_flies_is_not_verified(cli):
    assert cli("run", DATA / "every-run-aborts.toml", "-o", "x.nc")[0] == 0
    status, out, _ = cli("verify", "x.nc", "--json")
    corridor, passive = json.loads(out)["requirements"]
    assert status == 1 and not corridor["verified"] and not passive["verified"]
    assert passive["exposed"] == 0 and "flies the phase 'final'" in passive["doubt"]
    assert "a loss of thrust from phase final to the end" in passive["scope"]


def test_given_a_count_leaves_out_every_other_count():
    result, verdict = judged(DATA / "alarm-given-a-count.toml")
    counts = result.rejected_measurements.values
    assert counts.max() >= 2 and verdict["failures"] == 0 and verdict["verified"]
    assert verdict["runs"] == (counts == 0).sum()


def test_a_warning_that_the_flight_is_not_real_withholds_every_verdict(cli):
    assert cli("run", DATA / "hop-beyond-engine.toml", "-o", "x.nc")[0] == 0
    status, out, _ = cli("verify", "x.nc", "--json")
    assert status == 1
    for verdict in json.loads(out)["requirements"]:
        assert verdict["verdict"] == "inconclusive" and "flown as an impulse" in verdict["doubt"]


@pytest.fixture
def own_metrics(own_kinds):
    class Highest(extend.Monitor):
        above: jnp.ndarray | None

        def init(self, state_rtn):
            return state_rtn[0]

        def step(self, state, tick, view):
            return jnp.maximum(state, view.after_rtn[0])

        def metrics(self, state):
            return {"x": state if self.above is None else (state > self.above).astype(float)}

    class RoseSpec(extend.MetricSpec):
        kind = "rose"

        def record(self, settings):
            return extend.Metric.flag("it rose")

        def build(self, build):
            return Highest(jnp.zeros(()))

    class HeightSpec(extend.MetricSpec):
        kind = "height"

        def record(self, settings):
            rose = extend.Exposure(("rose",), "rises above the target")
            return extend.Metric("m", "height", bounds=(-50, 50), exposure=(rose,), scope="aloft")

        def build(self, build):
            return Highest(None)

    return {
        "environment.truth": "cowell",
        "time.duration": 10,
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [1, 0, 0]}},
        "outputs": [{"kind": "rose", "name": "rose"}, {"kind": "height", "name": "height"}],
        "requirements": [{"metric": "height", "max": 10, "probability": 0.9}],
    }


def test_a_plug_in_declares_the_same_and_is_judged_alike_without_its_code(own_metrics, monkeypatch):
    result, verdict = judged(drift(own_metrics))
    above = int((result.draw_chaser_position[:, 0] > 0).sum())
    assert 30 < above < 70 and verdict["exposed"] == verdict["runs"] == above
    assert verdict["verified"] and verdict["scope"] == "aloft"
    assert 0 < verdict["method_error"] < 1e-6
    for table in ({"metric": "height", "max": 50}, {"metric": "rose", "max": 1}):
        assert "no value of" in str(drift(own_metrics | {"requirements": [table]}).warnings)
    with pytest.raises(mcdisp.ScenarioError, match="declares 'rose', which this scenario lacks"):
        drift(own_metrics | {"outputs": own_metrics["outputs"][1:]})
    from mcdisp.scenario import section

    monkeypatch.setitem(section._KINDS, "metric", {})
    assert mcdisp.verify(result)["requirements"][0] == verdict


def test_a_users_metric_replaces_a_newer_built_in_one_with_a_warning(own_metrics):
    changes = own_metrics | {"outputs": [{"kind": "rose", "name": "end_time"}], "requirements": []}
    result = mcdisp.run(drift(changes))
    assert "replaces the built-in metric" in result.attrs["warnings"]
    np.testing.assert_array_equal(result.end_time, result.draw_chaser_position[:, 0] > 0)
    with pytest.raises(mcdisp.ScenarioError, match="results use this name"):
        drift(changes | {"outputs": [{"kind": "rose", "name": "min_range"}]})


def test_a_metric_still_unpacks_as_its_units_and_its_name():
    metric = extend.Metric("m", "height", phase="up")
    assert (tuple(metric), metric[1]) == (("m", "height"), "height")
    assert metric._replace(units="s") == extend.Metric("s", "height", phase="up")


def test_the_part_of_a_phase_before_an_abort_is_no_test_of_its_volumes():
    """Runs that start beyond 100 m abort in the phase in which the sphere binds."""
    far = [{"signal": "range", "min": 100}]
    changes = {
        "time": {"step": 10},
        "phases": [{"name": name, "kind": "coast", "duration": 50} for name in ("wait", "final")],
        "aborts": [{"name": "far", "when": far, "during": ["final"]}],
        "aborts.far.phases": [{"name": "leave", "kind": "coast", "duration": 20}],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [0, 5, 0]}},
        "safety": {"keep_out_radius": 50, "during": ["final"]},
        "environment.truth": "cowell",
        "requirements": [{"metric": "keep_out_margin", "min": 0, "probability": 0.9}],
    }
    result, verdict = judged(drift(changes))
    near = int((result.draw_chaser_position[:, 1] > -100).sum())
    assert verdict["verified"] and 30 < verdict["exposed"] == verdict["runs"] == near < 70
    verdict = judged(drift(changes | {"aborts.far.when.0.min": 10}))[1]
    assert not verdict["verified"] and "flies the phase 'final' to its end" in verdict["doubt"]


def test_a_fault_after_a_phase_is_no_test_of_that_phase():
    burn = {"kind": "burn", "delta_v": [0, 0, 0.1], "duration": 100}
    changes = {
        "time": {"step": 10},
        "environment.truth": "cowell",
        "phases": [burn | {"name": "first"}, burn | {"name": "second"}],
        "faults": [{"name": "f", "part": "actuator", "kind": "off", "start": 50}],
        "requirements": [
            {"metric": f"delta_v_{name}", "max": 1, "given": {"fault_f": 1}, "probability": 0.9}
            for name in ("first", "second")
        ],
    }
    first, second = mcdisp.verify(mcdisp.run(drift(changes)))["requirements"]
    assert not first["verified"] and "changes nothing in the phase 'first'" in first["doubt"]
    assert second["verified"]


@pytest.mark.validate
def test_an_approach_that_times_out_short_of_the_port_is_no_test_of_the_corridor():
    final = {"name": "final", "kind": "coast", "duration": 30}
    changes = {
        "time": {"step": 5},
        "chaser": {"position": [0, -20, 0], "velocity": [0, 0.2, 0]},
        "phases": [final | {"until": [{"signal": "range", "max": 5}]}],
        "safety.port": {"axis": [0, -1, 0]},
        "safety.corridor": {"half_angle": "20 deg", "radius": 1, "range": 100},
        "requirements": [{"metric": "corridor_margin", "min": 0, "probability": 0.9}],
    }
    verdict = judged(drift(changes))[1]
    assert not verdict["verified"] and "before its time-out" in verdict["doubt"]
    assert judged(drift(changes | {"phases.final.duration": 100}))[1]["verified"]
