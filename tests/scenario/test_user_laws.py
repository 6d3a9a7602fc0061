"""A user's own control law."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcdisp
from mcdisp import plugins
from mcdisp.errors import InputError, ScenarioError
from mcdisp.execution.job import Job
from mcdisp.scenario import section
from support import drift, examples

HOLD = [{"name": "hold", "kind": "hold", "to": [0, -90, 0], "duration": 1000}]


pytestmark = pytest.mark.usefixtures("own_kinds")


def spring(damper=0.02):
    @mcdisp.control_law("spring", {"stiffness": "1/s^2"})
    def law(estimate, reference, time, stiffness):
        error = reference - estimate
        return stiffness * error[:3] + damper * error[3:]

    return drift({"control": {"kind": "spring", "stiffness": 1e-4}, "phases": HOLD, "runs": 2})


@pytest.mark.validate
def test_the_example_in_the_manual_runs_and_improves():
    blocks = examples("tuning", "python")
    exec(next(block for block in blocks if "control_law" in block), names := {})
    start, tuned = names["history"].judged_mean.sel(figure="objective").values
    assert names["history"].attrs["improved"] and tuned < start / 2
    assert names["tuned"].get("control.speed") > 50 / 600  # or it could not arrive in time


def test_a_law_flies_as_the_built_in_one_that_it_copies_and_replays_until_it_is_edited():
    result = mcdisp.run(scenario := spring())
    built_in = scenario.set({"control": {"kind": "pd", "natural_frequency": 0.01, "damping": 1}})
    np.testing.assert_allclose(result.position, mcdisp.run(built_in).position, atol=1e-10)
    np.testing.assert_array_equal(mcdisp.replay(result, 1).position[0], result.position[1])
    spring(damper=0.03)
    with pytest.raises(ScenarioError, match="'spring' has changed"):
        mcdisp.replay(result, 1)
    del section._KINDS["control"]["spring"]
    with pytest.raises(ScenarioError, match=r"your own control 'spring'.*mcdisp\.control_law"):
        mcdisp.replay(result, 1)


def test_checkpoints_and_shards_tell_an_edited_law_from_the_same_one():
    first, same, edited = (Job(spring(c), 0).fingerprint for c in (0.02, 0.02, 0.02 + 1e-15))
    assert first == same != edited


def test_a_law_travels_to_a_process_that_never_registered_it():
    pickle = pytest.importorskip("distributed.protocol.pickle")
    scenario = spring()
    worker = "import pickle, sys; print(pickle.load(sys.stdin.buffer).set({}).to_toml(), end='')"
    sent = pickle.dumps(scenario)
    done = subprocess.run([sys.executable, "-c", worker], input=sent, capture_output=True)
    assert done.stdout.decode().splitlines() == scenario.to_toml().splitlines(), done.stderr


@pytest.mark.validate
def test_a_law_flies_on_dask():
    pytest.importorskip("distributed")
    scenario = spring()
    result = mcdisp.run(scenario, workers=1, threads=1)
    np.testing.assert_allclose(result.position, mcdisp.run(scenario).position, atol=1e-10)


@pytest.mark.validate
def test_a_loop_that_cannot_be_reversed_is_named():
    @mcdisp.control_law("halving", {"gain": "1/s^2"})
    def law(estimate, reference, time, gain):
        wanted = gain * (reference - estimate)[:3]
        return jax.lax.while_loop(lambda a: a @ a > 1e-6, lambda a: a / 2, wanted)

    tune = {"parameters": ["control.gain"], "minimize": {"delta_v": 1}}
    scenario = drift({"control": {"kind": "halving", "gain": 1e-4}, "phases": HOLD, "tune": tune})
    with pytest.raises(ScenarioError, match=r"lax\.while_loop"):
        mcdisp.tune(scenario.set({"tune.method": "gradient"}))
    history = mcdisp.tune(scenario.set({"tune.iterations": 1}), runs=2).history
    assert history.method == "search" and "lax.while_loop" in history.method_reason


@pytest.mark.parametrize(
    "kind, parameters, message",
    [
        ("pd", {}, "built-in"),
        ("My Law", {}, "lower-case"),
        ("mine", {"kind": ""}, "cannot be named"),
        ("mine", {"reach": "km"}, "in SI"),
        ("mine", {"reach": "ms"}, "in SI"),
    ],
)
def test_a_wrong_declaration_is_refused(kind, parameters, message):
    with pytest.raises(InputError, match=message):
        mcdisp.control_law(kind, parameters)


def test_a_wrong_law_or_value_is_refused_when_the_scenario_is_read():
    with pytest.raises(ScenarioError, match="above 0"):
        spring().set({"control.stiffness": -1})
    mcdisp.control_law("whole", {})(lambda estimate, reference, time: reference - estimate)
    with pytest.raises(ScenarioError, match=r"must return shape \(3,\), not \(6,\)"):
        drift({"control": {"kind": "whole"}, "phases": HOLD})


def with_memory(first, advance):
    """The normal command at the end, of a law that commands a billionth of what it remembers."""

    @mcdisp.control_law("counting", {}, state=first)
    def law(estimate, reference, time, dt, state):
        value, state = advance(state)
        return jnp.array([0, 0, 1e-9]) * value, state

    scenario = drift({"control": {"kind": "counting"}, "phases": HOLD, "runs": 1})
    return 1e9 * float(mcdisp.run(scenario)["command"][0, -1, 2])


@pytest.mark.parametrize(
    ("first", "advance", "expected"),
    [
        # The first step has no length, so the last is number 100.
        (np.int32(0), lambda k: (jnp.arange(8.0)[k % 8], k + 1), 100 % 8),
        (np.int8(28), lambda k: (k, k + 1), -128),
        (np.array([0]), lambda x: (x[0], x + 0.25), 25),
        (np.array([0]), lambda x: (x[0], x.at[0].set(x[0] + 0.25)), 25),
        (0, lambda x: (x, x + 0.25), 25),
    ],
)
def test_a_laws_memory_keeps_a_stated_integer_type_and_cuts_no_real_number(
    first, advance, expected
):
    assert with_memory(first, advance) == pytest.approx(expected)


PLUG_IN = """
import jax.numpy as jnp
import mcdisp

DATES = jnp.array([2460676.55, 2460676.5])

@mcdisp.control_law("dated", {})
def law(estimate, reference, time):
    return jnp.array([0, 0, 1e-4]) * (DATES[0] - DATES[1])
"""


def test_a_plug_ins_constants_are_doubles_and_any_others_are_warned_of(tmp_path):
    changes = {"control": {"kind": "dated"}, "phases": HOLD, "runs": 1}
    (tmp_path / "dated.py").write_text(PLUG_IN)
    plugins.load_plugin(tmp_path / "dated.py")
    result = mcdisp.run(drift(changes))
    assert float(result["command"][0, -1, 2]) == pytest.approx(5e-6, rel=1e-7)
    assert "float32" not in result.attrs["warnings"]
    exec(PLUG_IN, {})
    assert (
        "float32, with 7 digits, such as 2460676.5" in mcdisp.check(drift(changes))["warnings"][0]
    )
    assert "float32" in mcdisp.run(drift(changes)).attrs["warnings"]


def test_a_law_may_have_a_parameter_named_as_a_later_key(own_kinds):
    @mcdisp.control_law("levered", {"actuator": "1/s^2"})
    def levered(estimate, reference, time, actuator):
        return actuator * (reference - estimate)[:3]

    hold = {"name": "stay", "kind": "hold", "to": [0, -90, 0], "duration": 1000}
    scenario = drift({"control": {"kind": "levered", "actuator": 1e-5}, "phases": [hold]})
    assert scenario.get("control.actuator") == 1e-5
    assert scenario.settings.control.inherited("actuator") is None
