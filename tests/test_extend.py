"""Users' components: the manual's examples, the checks on them, and the command line."""

import json
import re
import subprocess
import sys
import tomllib
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp import extend
from mcdisp.execution.job import Job
from mcdisp.scenario.document.editing import write_toml
from support import ROOT, drift

PAGE = (ROOT / "docs" / "components.md").read_text("utf-8")
FILES = dict(re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", PAGE, re.S))
PLUGINS = [word for name in FILES if name.endswith(".py") for word in ("--plugin", name)]

pytestmark = pytest.mark.usefixtures("own_kinds")


def command(folder, *arguments):
    """In a process of its own, which knows no plug-in but those that it is given."""
    line = [sys.executable, "-m", "mcdisp", *map(str, arguments)]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout, done.stderr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    status, _, err = command(folder, "run", "own.toml", *PLUGINS)
    assert status == 0, err
    return folder


def test_the_examples_are_short_and_use_only_the_stable_names():
    assert len(PLUGINS) == 14
    for name in PLUGINS[1::2]:
        assert len(FILES[name].splitlines()) < 40
        assert set(re.findall(r"from (mcdisp\S*)", FILES[name])) == {"mcdisp.extend"}


def test_the_integrator_takes_out_the_vent(folder):
    result = xr.load_dataset(folder / "own.nc")
    push = result.draw_environment_forces_leak_thrust / 100 * np.exp(-1200 / 7200)
    # The last 100 commands answer the push, and the filter's noise averages out of them.
    late = result.command.sel(axis="t")[:, -100:].mean("time")
    slope = np.polyfit(push[:50], late, 1)[0]
    assert slope == pytest.approx(-1, abs=0.2)
    assert result.miss_distance.max() < 0.1  # without memory it would stand off by 0.14 m


@pytest.mark.validate
def test_a_result_is_read_without_its_plug_ins_and_flown_only_with_them(folder, cli):
    result = folder / "own.nc"
    assert json.loads(cli("summary", result, "--json")[1])["runs"] == 100
    assert cli("verify", result)[0] == 0
    assert cli("report", result, "-o", "own.html")[0] == 0
    assert cli("export", result, "-o", "own.csv")[0] == 0
    status, _, err = cli("replay", result, 3)
    assert status == 2
    assert "force 'vent'" in err and "--plugin" in err
    status, _, err = cli("check", folder / "own.toml")
    assert status == 2
    assert "--plugin" in err
    plugins = [word if word == "--plugin" else folder / word for word in PLUGINS]
    assert cli("replay", result, 3, "-o", "again.nc", *plugins)[0] == 0
    again, flown = xr.load_dataset("again.nc"), xr.load_dataset(result)
    np.testing.assert_allclose(again.position[0], flown.position[3], atol=1e-9)


def test_an_installed_package_needs_no_flag(folder, cli, tmp_path, monkeypatch):
    (about := tmp_path / "site" / "mine-1.0.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[mcdisp.components]\nvent = installed_vent\n")
    (about.parent / "installed_vent.py").write_text(FILES["vent.py"])
    monkeypatch.syspath_prepend(about.parent)
    assert cli("summary", folder / "own.nc")[0] == 0
    assert "installed_vent" not in sys.modules
    assert "force.vent" in json.loads(cli("schema")[1])["definitions"]


@pytest.mark.validate
def test_workers_fly_the_plug_ins(folder):
    pytest.importorskip("distributed")
    status, _, err = command(folder, "run", "own.toml", *PLUGINS, "--workers", 1, "-o", "dask.nc")
    assert status == 0, err
    ours, theirs = (xr.load_dataset(folder / name) for name in ("own.nc", "dask.nc"))
    np.testing.assert_allclose(ours.final_position, theirs.final_position, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("absent.py", None, "no plug-in file absent.py"),
        ("absent_module", None, "No module named 'absent_module'"),
        ("bad.py", "x = 1\ny = x / 0\n", "bad.py, line 2: ZeroDivisionError"),
    ],
)
def test_a_plug_in_that_cannot_be_loaded_is_named(cli, tmp_path, name, text, words):
    if text:
        (tmp_path / name).write_text(text)
    status, _, err = cli("check", "docking", "--plugin", name)
    assert status == 2
    assert words in err


def test_a_metric_of_ones_own_is_judged_like_any_other():
    class Highest(extend.Monitor):
        floor: jnp.ndarray

        def init(self, state_rtn):
            return state_rtn[0]

        def step(self, state, tick, view):
            return jnp.maximum(state, view.after_rtn[0])

        def metrics(self, state):
            return {"height": state - self.floor}

    class HighestSpec(extend.MetricSpec):
        kind = "highest"
        units = "m"
        floor: Annotated[Any, extend.Quantity("m")] = 0.0

        def build(self, build):
            return Highest(self.floor)

    changes = {
        "chaser.velocity": [0.01, 0, 0],
        "time.duration": 2000,
        "outputs": [{"name": "apex", "kind": "highest", "floor": "1 m"}],
        "requirements": [{"metric": "apex", "max": "9 m", "probability": 0.9}],
    }
    result = mcdisp.run(drift(changes))
    np.testing.assert_allclose(result.apex, 0.01 / np.sqrt(3.986004418e14 / 7e6**3) - 1, rtol=1e-4)
    assert mcdisp.verify(result)["verified"]
    with pytest.raises(mcdisp.ScenarioError, match="for something else"):
        drift(changes | {"outputs.apex.name": "delta_v", "requirements": None})


@pytest.mark.validate
@pytest.mark.parametrize(
    ("file", "kind", "keys"),
    [
        ("alpha_beta.py", "alpha-beta", {"alpha": 0.5, "beta": 0.1}),
        ("vent.py", "vent", {"thrust": 0.01, "decay": 100}),
        ("height.py", "height", {"sigma": 0.1}),
        ("apex.py", "apex", {}),
        ("distance.py", "distance", {"point": [0, -100, 0], "min": 5}),
    ],
)
def test_the_examples_conform(folder, file, kind, keys):
    extend.load_plugin(folder / file)
    extend.check_component(kind, **keys)


@pytest.fixture(scope="module")
def passing(tmp_path_factory):
    """A swing across the orbit's plane, which ends near a point that is dispersed too."""
    folder = tmp_path_factory.mktemp("signal")
    until = [{"signal": "distance", "point": [0, -100, 0], "max": "0.02 km"}]
    spread = {"kind": "normal", "sigma": [0, 0, 5]}
    changes = {
        "time": {"step": 10},
        "chaser": {"position": [0, -100, 100]},
        "phases": [{"name": "swing", "kind": "coast", "duration": 2000, "until": until}],
        "dispersions": {"chaser.position": spread, "phases.swing.until.0.point": spread},
        "requirements": [{"metric": "end_time_swing", "max": 1900, "probability": 0.9}],
    }
    (folder / "distance.py").write_text(FILES["distance.py"])
    (folder / "swing.toml").write_text(write_toml(tomllib.loads(drift().text) | changes))
    status, _, err = command(folder, "run", "swing.toml", "--plugin", "distance.py")
    assert status == 0, err
    return folder


def test_a_signal_of_ones_own_ends_a_phase(passing, cli):
    result = mcdisp.open(passing / "swing.nc")
    start, point = result.draw_chaser_position[:, 2], result.draw_phases_swing_until_0_point[:, 2]
    crossing = np.arccos((point + 20) / start) / np.sqrt(3.986004418e14 / 7e6**3)
    np.testing.assert_allclose(result.end_time_swing, 10 * np.ceil(crossing / 10))
    assert cli("verify", passing / "swing.nc")[0] == 0
    status, _, err = cli("check", passing / "swing.toml")
    assert status == 2
    assert "a signal of your own" in err and "--plugin" in err


@pytest.mark.validate
def test_that_result_is_reported_without_the_signal_and_replayed_with_it(passing, cli):
    result = passing / "swing.nc"
    assert cli("report", result, "-o", "swing.html")[0] == 0
    status, _, err = cli("replay", result, 7)
    assert status == 2 and "signal 'distance'" in err
    assert cli("replay", result, 7, "-o", "again.nc", "--plugin", passing / "distance.py")[0] == 0
    assert mcdisp.open("again.nc").end_time_swing[0] == mcdisp.open(result).end_time_swing[7]


@pytest.mark.parametrize(
    ("old", "new", "keys", "words"),
    [
        ("safe.norm(", "abs(", {"max": 1}, r"must return one number, not shape \(3,\)"),
        ("safe.norm(", "float(known.time) * safe.norm(", {"max": 1}, "does not trace under jit"),
        ("", "", {"max": "1 s"}, "until.0.max: .*expected a quantity in m"),
        ("", "", {"max": -1}, "until.0.max: must be at least 0"),
        ("", "", {}, "give min, max or both"),
    ],
)
def test_a_wrong_signal_is_caught(tmp_path, old, new, keys, words):
    (tmp_path / "distance.py").write_text(FILES["distance.py"].replace(old, new))
    extend.load_plugin(tmp_path / "distance.py")
    with pytest.raises(mcdisp.InputError, match=words):
        extend.check_component("distance", point=0, **keys)


def test_a_branch_on_a_traced_value_is_caught():
    with pytest.raises(mcdisp.InputError, match=r"control .branching..*under jit"):
        extend.check_component(law("branching", lambda error, dt: error if dt > 0 else -error))


def test_a_division_by_the_step_is_caught():
    with pytest.raises(mcdisp.InputError, match="not finite at 0 s, in a step of zero length"):
        extend.check_component(law("dividing", lambda error, dt: 1e-3 * error / dt))


@pytest.mark.validate
def test_a_gradient_that_is_not_finite_at_zero_is_caught():
    with pytest.raises(mcdisp.InputError, match=r"it has no gradient.*safe.norm"):
        extend.check_component(law("rooted", lambda e, dt: 1e-4 * e * jnp.sqrt(e @ e)))


def test_the_particulars_of_jaxs_complaint_are_kept():
    class Growing(extend.Control):
        def step(self, state, tick, estimate_rtn, reference):
            return (state, tick.dt), jnp.zeros(3)

    class Spec(extend.ControlSpec):
        kind = "growing"

        def feedback(self, build):
            return Growing()

    with pytest.raises(mcdisp.InputError, match=r"differ.*: \w+.*pilot"):
        extend.check_component(Spec)


@pytest.mark.parametrize(
    ("impulse", "phase", "words"),
    [
        (None, {"kind": "burn", "delta_v": [0, 0.1, 0]}, "delivers no impulse.*gives_burns"),
        (np.zeros(3), {"kind": "coast"}, "the scenario has no burns; deliver None"),
    ],
)
def test_an_actuator_is_told_when_to_deliver_an_impulse(impulse, phase, words):
    class Careless(extend.Actuator):
        def step(self, state, tick, command, spent, noise):
            thrust = extend.Thrust(command.acceleration_rtn, impulse)
            return state, extend.Firing(thrust, thrust, jnp.zeros(()))

    class Spec(extend.ActuatorSpec):
        kind = "careless"

        def build(self, build):
            return Careless()

    phases = [{"name": "one", "duration": 20} | phase]
    changes = {"actuator": {"kind": "careless"}, "time.duration": None, "phases": phases}
    with pytest.raises(mcdisp.InputError, match=words):
        mcdisp.run(drift(changes))


@pytest.mark.parametrize(
    ("figures", "words"),
    [({"x": np.ones(3)}, r"shape \(3,\)"), ({"a": 1, "b": 2}, "2 values"), (1.0, "than a dict")],
)
def test_a_metric_must_be_one_scalar(figures, words):
    class Odd(extend.Monitor):
        def init(self, state_rtn):
            return ()

        def step(self, state, tick, view):
            return state

        def metrics(self, state):
            return figures

    class Spec(extend.MetricSpec):
        kind = "odd"

        def build(self, build):
            return Odd()

    with pytest.raises(mcdisp.InputError, match=f"the metric 'own' gives .*{words}"):
        mcdisp.run(drift({"outputs": [{"name": "own", "kind": "odd"}]}))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("def sigmas", "def sigmaz", "sensors.own.kind: its class HeightSpec must define sigmas"),
        ("def channels", "@property\n    def channels", "channels as a method, not as a property"),
    ],
)
def test_a_method_left_out_or_made_a_property_is_named(tmp_path, old, new, words):
    (tmp_path / "height.py").write_text(FILES["height.py"].replace(old, new))
    extend.load_plugin(tmp_path / "height.py")
    with pytest.raises(mcdisp.ScenarioError, match=words):
        drift({"sensors.own": {"kind": "height", "sigma": 1}})


@pytest.mark.parametrize(
    ("edited", "matters"),
    [
        ("own_gain.py", True),
        ("own_parts/__init__.py", True),
        ("own_parts/deep.py", True),
        ("own_unused.py", False),
        ("site-packages/own_library.py", False),
    ],
)
def test_shards_differ_if_any_of_the_users_code_does(tmp_path, monkeypatch, edited, matters):
    texts = {
        "vent.py": FILES["vent.py"] + "def late():\n    from own_gain import GAIN\n",
        "own_gain.py": "import own_library, own_parts.kernel\nGAIN = 1\n",
        "own_parts/__init__.py": "",
        "own_parts/kernel.py": "from . import deep\n",
        "own_parts/deep.py": "import own_gain\n",
        "own_unused.py": "",
        "site-packages/own_library.py": "",
    }
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    extend.load_plugin(tmp_path / "vent.py")
    force = {"kind": "vent", "thrust": 1, "decay": 1, "acts_on": "chaser"}
    scenario = drift(
        {"environment.truth": "cowell", "environment.forces.own": force, "chaser.mass": 100}
    )
    before = Job(scenario, 0).fingerprint
    (tmp_path / edited).write_text(texts[edited] + "EDITED = True\n")
    assert (Job(scenario, 0).fingerprint != before) == matters
    assert "own_parts" not in sys.modules


def law(name, function):
    class Law(extend.Control):
        def step(self, state, tick, estimate_rtn, reference):
            return state, function((reference.state_rtn - estimate_rtn)[:3], tick.dt)

    class Spec(extend.ControlSpec):
        kind = name

        def feedback(self, build):
            return Law()

    return Spec
