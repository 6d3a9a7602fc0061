"""A campaign flies users' components as they are now, and never joins parts that differ.

With no orbit to speak of in 2 s, a steady acceleration a moves the chaser by a t^2 / 2 = 2 a.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcdisp
from mcdisp.compile import stored
from mcdisp.extend import Force, ForceSpec
from support import drift, traces

pytestmark = pytest.mark.usefixtures("own_kinds")

BRIEF = {"runs": 4, "time": {"step": 1, "duration": 2}, "chaser.position": [0, 0, 0]}
HOLD = {"phases": [{"name": "hold", "kind": "hold", "to": [0, 0, 0], "duration": 2}]}
ORBIT = 1e-5  # (n t)^2, relative


def moved(scenario):
    return float(mcdisp.run(scenario)["final_position"][0, 2])


@pytest.fixture
def level():
    """What a component reads, as it would a global or a file."""
    return {"built": 1.0, "flown": 1.0}


@pytest.fixture
def with_law(level):
    @mcdisp.control_law("push", {})
    def push(estimate, reference, time):
        table = np.zeros(3000)  # too long to be printed whole
        table[1500] = level["flown"]
        return jnp.array([0, 0, 1]) * jnp.asarray(table)[time.astype(int) // 10 + 1500]

    return drift(BRIEF | HOLD | {"control": {"kind": "push"}})


@pytest.fixture
def with_force(level):
    class Push(Force):
        built: jax.Array

        def acceleration(self, time, position_eci, velocity_eci):
            normal = jnp.cross(position_eci, velocity_eci)
            return self.built * level["flown"] * normal / jnp.linalg.norm(normal)

    class PushSpec(ForceSpec):
        kind = "push"

        def build(self, vehicle):
            return Push(jnp.asarray(level["built"]))

    # This truth is a jitted function of the forces, whose traces JAX keeps.
    forces = {"push": {"kind": "push", "acts_on": "chaser"}}
    return drift(BRIEF | {"environment": {"truth": "nonlinear-rtn", "forces": forces}})


def test_an_edited_law_is_flown_under_its_own_checksum(with_law, level):
    first = mcdisp.run(with_law)
    level["flown"] = 3.0
    second = mcdisp.run(with_law)
    assert second["final_position"][0, 2] == pytest.approx(6, ORBIT)
    assert first.attrs["scenario"] != second.attrs["scenario"]
    with pytest.raises(mcdisp.InputError, match="has changed since this was written"):
        mcdisp.replay(first, 0)
    level["flown"] = 1.0
    stored.forget()
    with traces() as found:
        assert moved(with_law) == pytest.approx(2, ORBIT)
    assert not {"assemble", "fly_tile"} & set(found)


def test_the_checksum_that_a_release_wrote_is_still_judged(with_law):
    setting, program, _ = with_law.settings.control.checksum.split("-")
    assert with_law.set({"control.checksum": f"{setting}-{program}"})
    with pytest.raises(mcdisp.InputError, match="has changed since this was written"):
        with_law.set({"control.checksum": f"{setting}-{program[::-1]}"})


def test_a_law_that_changes_before_it_is_compiled_is_refused(with_law, level):
    simulator = mcdisp.simulator(with_law)
    level["flown"] = 3.0
    with jax.enable_x64(True), pytest.raises(mcdisp.InputError, match="has changed since"):
        simulator.rollout({}, runs=jnp.arange(2), seed=0)


def test_a_law_is_known_by_its_own_derivative_too(level):
    @jax.custom_jvp
    def rounded(x):
        return jnp.round(x)

    rounded.defjvp(lambda x, dx: (rounded(x[0]), level["flown"] * dx[0]))
    mcdisp.control_law("round", {})(lambda estimate, reference, time: rounded(estimate[:3]))
    scenario = drift(BRIEF | HOLD | {"control": {"kind": "round"}})
    before = scenario.settings.control.flown_functions()
    assert before == mcdisp.load(scenario).settings.control.flown_functions()
    level["flown"] = 3.0
    assert before != mcdisp.load(scenario).settings.control.flown_functions()


def test_an_edited_force_is_flown_and_an_unchanged_one_is_not_compiled(with_force, level):
    assert moved(with_force) == pytest.approx(2, ORBIT)
    level["built"] = 2.0
    assert moved(with_force) == pytest.approx(4, ORBIT)
    level["flown"] = 3.0
    assert moved(with_force) == pytest.approx(12, ORBIT)
    level |= {"built": 1.0, "flown": 1.0}
    stored.forget()
    with traces("backend_compile_duration") as compiled:
        assert moved(with_force) == pytest.approx(2, ORBIT)
    assert not compiled


@pytest.mark.parametrize("edit", ["built", "flown"])
def test_shards_that_flew_other_numbers_are_not_merged(with_force, level, edit):
    first, second = (mcdisp.run(with_force, shard=(k, 2)) for k in (0, 1))
    assert mcdisp.merge([first, second]).sizes["run"] == 4
    level[edit] = 2.0
    with pytest.raises(mcdisp.ResultError, match="or the data that it reads, differs"):
        mcdisp.merge([first, mcdisp.run(with_force, shard=(1, 2))])


def test_checkpoints_of_other_numbers_are_not_resumed(with_force, level, tmp_path, caplog):
    def stop(done, total):
        if done == total:
            raise KeyboardInterrupt

    options = {"runs": 300, "output": tmp_path / "out.nc", "threads": 1, "tile": 96}
    with pytest.raises(KeyboardInterrupt):
        mcdisp.run(with_force, progress=stop, **options)
    level["built"] = 2.0
    assert np.allclose(mcdisp.run(with_force, **options)["final_position"][:, 2], 4, ORBIT)
    assert "ignoring checkpoints" in caplog.text


def test_a_merge_does_not_audit_other_numbers_than_were_flown(with_force, level):
    required = with_force.set({"requirements": [{"name": "near", "metric": "delta_v", "max": 9}]})
    shards = [mcdisp.run(required, shard=(k, 2)) for k in (0, 1)]
    assert mcdisp.merge(shards).sizes["run"] == 4
    level["built"] = 2.0
    with pytest.raises(mcdisp.ResultError, match="other numbers than when these shards flew"):
        mcdisp.merge(shards)


def test_a_replay_warns_of_an_edited_class(with_force, level, tmp_path, caplog):
    result = mcdisp.run(with_force, output=tmp_path / "out.nc")
    mcdisp.replay(result, 0)
    assert "other numbers" not in caplog.text
    level["built"] = 1.0001  # too little to move the run by a millimetre
    mcdisp.replay(result, 0)
    assert "your components now compute other numbers" in caplog.text


def test_an_array_that_was_changed_in_place_is_in_no_other_program(level):
    level["push"] = np.array([0.0, 0.0, 1.0])
    mcdisp.control_law("push", {})(lambda estimate, reference, time: level["push"] + 0 * time)
    scenario = drift(BRIEF | HOLD | {"control": {"kind": "push"}})
    assert moved(scenario) == pytest.approx(2, ORBIT)
    level["push"] *= 3
    level["push"] = np.array([0.0, 0.0, 1.0])
    assert mcdisp.run(scenario, tile=3)["final_position"][0, 2] == pytest.approx(2, ORBIT)


def test_a_kernel_that_is_made_once_is_traced_again(level):
    class Push(Force):
        def acceleration(self, time, position_eci, velocity_eci):
            normal = jnp.cross(position_eci, velocity_eci)
            return level["flown"] * normal / jnp.linalg.norm(normal)

    class PushSpec(ForceSpec):
        kind = "push"

        def build(self, vehicle, kernel=Push()):  # noqa: B008
            return kernel

    forces = {"push": {"kind": "push", "acts_on": "chaser"}}
    scenario = drift(BRIEF | {"environment": {"truth": "nonlinear-rtn", "forces": forces}})
    assert moved(scenario) == pytest.approx(2, ORBIT)
    level["flown"] = 3.0
    assert moved(scenario) == pytest.approx(6, ORBIT)


def test_a_callback_is_known_by_the_object_that_it_calls(level):
    class Model:
        def __init__(self, weight):
            self.weight = weight

        def __repr__(self):
            return "Model()"

        def __call__(self, _):
            return np.float32([0, 0, self.weight])

    form = jax.ShapeDtypeStruct((3,), np.float32)
    mcdisp.control_law("model", {})(lambda *_: jax.pure_callback(level["model"], form, np.int32(0)))
    for weight in (1, 3):
        level["model"] = Model(weight)
        scenario = drift(BRIEF | HOLD | {"control": {"kind": "model"}})
        assert moved(scenario) == pytest.approx(2 * weight, ORBIT)
    with traces("backend_compile_duration") as compiled:
        moved(scenario)
    assert not compiled


def test_a_sweep_traces_a_class_once(with_force):
    mcdisp.run(with_force)
    with traces() as found:
        mcdisp.sweep(with_force, {"chaser.position[0]": [0, 1, 2, 3]})
    assert len(found) == 3  # the outlines of the assembly, of the flight, and of one step


def test_a_law_keeps_a_raw_key(level):
    @mcdisp.control_law("random", {}, state=np.asarray(jax.random.PRNGKey(1)))
    def law(estimate, reference, time, dt, key):
        return jnp.array([0, 0, 1]) * jax.random.uniform(key), key

    with jax.enable_x64(True):
        push = float(jax.random.uniform(jax.random.PRNGKey(1)))
    scenario = drift(BRIEF | HOLD | {"control": {"kind": "random"}})
    assert moved(scenario) == pytest.approx(2 * push, ORBIT)
