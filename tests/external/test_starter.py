"""`mcdisp init --software`: the files that it writes build, fit their scenario and fly."""

import ctypes
import runpy
import shlex
import subprocess

import numpy as np
import pytest

import mcdisp
from flight_code import library
from support import drift

STRICT = ("-Wall", "-Wextra", "-pedantic", "-Werror")
COMPILERS = [("cc", "-std=c99"), ("c++", "-std=c++11", "-xc++")]
ODD = 'a */ b /* "c" ??/ \\\n#error é\\'
LIDAR = {"kind": "lidar", "range_sigma": 0.1, "angle_sigma": "1 mrad"}
HOLD = {"kind": "hold", "to": [5, -90, 3], "duration": 600}
LAW = {"inputs": ["estimate", "reference"], "outputs": ["acceleration"]}
SUFFIXES = {"c": ".c", "python": ".py"}


def written(folder, scenario, language="c", name="case.toml"):
    """The scenario's path, and that of its example, ready to fly."""
    (path := folder / name).write_text(scenario.text)
    assert mcdisp.init(path, software=language) == path
    return path, built(path, language)


def built(path, language):
    source = path.with_suffix(SUFFIXES[language])
    if language == "python":
        return source
    return library(path.with_suffix(".so"), "-std=c99", *STRICT, source=source)


def compiled_values(header, names):
    """Of some constants, by the compiler."""
    source = header.with_name("values.c")
    values = ", ".join(f"MCDISP_{name}" for name in names)
    source.write_text(f'#include "{header.name}"\nconst int values[] = {{{values}}};\n')
    loaded = ctypes.CDLL(library(source.with_suffix(".so"), *STRICT, source=source))
    return dict(zip(names, (ctypes.c_int * len(names)).in_dll(loaded, "values"), strict=True))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def six_dof(software):
    changes = {"control": None, "attitude_control": None, "software": software}
    abort = {"name": "back off", "phases": [{"name": "leave", "kind": "coast", "duration": 10}]}
    if "abort" in software["outputs"]:
        changes["aborts"] = [abort]
    if "impulse" in software["outputs"]:
        changes["actuator.burn_thrust"] = "50 N"
    return mcdisp.load("docking-six-dof", changes | {"requirements": None})


def test_the_printed_commands_build_and_fly_it(cli, tmp_path):
    (tmp_path / "my code").mkdir()
    status, out, _ = cli("init", "tune-pd", "my code/it's.toml", "--software", "c")
    build, run = map(shlex.split, out.splitlines()[-2:])
    assert status == 0
    subprocess.run(build, cwd=tmp_path, check=True)
    status, out, err = cli(*run[1:], "-n", 3, "--set", "phases.hold.duration=10")
    assert (status, err.strip()) == (0, "") and " 0 failed" in out


def test_no_file_is_named_as_a_module_of_python(tmp_path):
    mcdisp.init("docking", tmp_path / "copy.toml", software="python")
    assert set(contents(tmp_path)) == {"copy.toml", "copy_software.py"}


def test_with_no_name_it_is_docking_with_its_comments(cli, tmp_path):
    assert cli("init", "--software", "c")[0] == 0
    assert set(contents(tmp_path)) == {"docking.toml", "docking.c", "docking.h"}
    ours, theirs = mcdisp.load(tmp_path / "docking.toml"), mcdisp.load("docking")
    assert {x for x in theirs.text.splitlines() if "#" in x} <= set(ours.text.splitlines())
    law = {"control": None, "software": None, "phases": None, "safety": None, "requirements": None}
    bare = law | {"time.duration": 10}
    assert ours.set(bare).to_toml() == theirs.set(bare).to_toml()
    assert ours.settings.control is None and not ours.warnings
    assert "mcdisp run docking.toml --software docking.so" in (tmp_path / "docking.c").read_text()


@pytest.mark.parametrize("language", SUFFIXES)
def test_the_example_flies_as_the_built_in_law(tmp_path, language):
    gains = {"natural_frequency": [0.01, 0.015, 0.02], "damping": 0.8}
    coast = {"kind": "coast", "duration": 200}
    phases = [coast | {"name": "wait"}, HOLD | {"name": "go"}, coast | {"name": "drift"}]
    spread = {"chaser.position": {"kind": "normal", "sigma": 5}}
    shared = drift({"runs": 5, "phases": [], "time.duration": 1000, "dispersions": spread})
    control = {"kind": "pd", "feed_forward": "hcw", **gains}
    expected = mcdisp.run(shared.set({"phases": phases, "control": control}))
    scenario = shared.set({"phases": phases, "software": LAW | {"parameters": gains}})
    path, code = written(tmp_path, scenario, language)
    flown = mcdisp.run(path, software=code)
    # The example's mean motion has five figures.
    np.testing.assert_allclose(flown.delta_v, expected.delta_v, rtol=1e-4)
    np.testing.assert_allclose(flown.final_position, expected.final_position, atol=1e-3)


def test_the_indices_are_the_simulators(tmp_path, x64):
    inputs = ["phase", "attitude_sensors.gyro", "sensors.pose", "attitude_estimate", "time"]
    parameters = {"k": [1, 2, 3], "K": 4, "k_size": 5}
    table = {"inputs": inputs, "outputs": ["abort", "on_times"], "parameters": parameters}
    path, _ = written(tmp_path, scenario := six_dof(table))
    simulator, expected = mcdisp.simulator(scenario), {}
    for prefix, parts in {"IN": simulator.inputs, "OUT": simulator.outputs}.items():
        for name, part in parts.items():
            label = f"{prefix}_{name.replace('.', '_').upper()}"
            expected |= {label: part.start, f"SIZE_{label}": part.stop - part.start}
        expected[f"{prefix}PUTS"] = part.stop
    members = {
        "IN_SENSORS_POSE_IS_NEW": 6,
        "IN_SENSORS_POSE_TIME": 7,
        "IN_SENSORS_POSE_POSITION_N": 10,
        "IN_ATTITUDE_SENSORS_GYRO_RATE_X": 3,
        "PHASE_LEAVE": 2,
        "AFTER_LAST_PHASE": 3,
        "ABORT_BACK_OFF": 1,
        "PARAMETERS": 5,
    }
    for k, name in enumerate(scenario.settings.actuator.thrusters, 1):
        members[f"OUT_ON_TIMES_{name.upper()}"] = k
    expected |= members | {"PARAM_K": 0, "PARAM_K_2": 3, "PARAM_K_SIZE": 4}
    assert compiled_values(path.with_suffix(".h"), list(expected)) == expected

    mcdisp.init(path, software="python")
    python = runpy.run_path(path.with_suffix(".py"))
    assert python["IN_SENSORS_POSE"] == simulator.inputs["sensors.pose"]
    assert {name: python[name] for name in members} == members


@pytest.mark.parametrize("compiler", COMPILERS, ids=lambda each: each[0])
@pytest.mark.parametrize("count", [1, 250], ids=["short", "long"])
def test_odd_names_compile_in_two_files_with_hidden_symbols(tmp_path, compiler, count):
    sensors = dict.fromkeys([ODD, "lidar", "Lidar", "lidar range", "雷达"], LIDAR)
    table = {"inputs": [f"sensors.{name}" for name in sensors], "outputs": ["acceleration"]}
    table["parameters"] = {f"größe_des_teils_{k}": 1 for k in range(count)}
    phases = [HOLD | {"name": name} for name in (ODD, "1", "-1")]
    changes = {"sensors": sensors, "software": table, "phases": phases, "time.duration": None}
    path, _ = written(tmp_path, scenario := drift(changes))
    (tmp_path / "other.c").write_text('#include "case.h"\n#include "case.h"\n')
    options = ("-shared", "-fPIC", "-fvisibility=hidden", "-o", "two.so", "case.c", "other.c")
    subprocess.run([*compiler, *STRICT, *options], cwd=tmp_path, check=True)
    loaded = ctypes.CDLL(tmp_path / "two.so")
    assert loaded.mcdisp_state_size() and loaded.mcdisp_init and loaded.mcdisp_step
    text = ctypes.string_at(ctypes.addressof(ctypes.c_char.in_dll(loaded, "mcdisp_interface")))
    assert text.decode() == scenario.settings.software.interface(scenario.settings).signature
    mcdisp.init(path, software="python")
    assert runpy.run_path(path.with_suffix(".py"))["PHASE_1_2"] == 2


@pytest.mark.validate
@pytest.mark.parametrize("language", SUFFIXES)
@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ([], ["acceleration"]),
        (["sensors.pose"], ["estimate", "on_times", "abort"]),
        (["estimate"], ["torque", "impulse", "estimate"]),
        (["reference", "time", "estimate"], ["abort", "estimate", "acceleration", "torque"]),
    ],
)
def test_the_example_flies_with_any_vectors(tmp_path, language, inputs, outputs):
    path, code = written(tmp_path, six_dof({"inputs": inputs, "outputs": outputs}), language)
    assert (mcdisp.run(path, runs=3, software=code).status == 0).all()


@pytest.mark.validate
@pytest.mark.parametrize("language", SUFFIXES)
def test_an_example_that_hands_on_the_estimate_does_not_thrust_in_a_coast(tmp_path, language):
    table = LAW | {"outputs": ["estimate", "acceleration"]}
    path, code = written(tmp_path, drift({"software": table, "chaser.velocity[0]": 0.1}), language)
    assert (mcdisp.run(path, runs=2, software=code).delta_v == 0).all()


def test_the_command_in_the_librarys_error_mends_it_and_keeps_the_users_files(cli, tmp_path):
    path, code = written(tmp_path, drift({"software": LAW}))
    with path.with_suffix(".c").open("a") as source:
        source.write("/* mine */\n")
    path.write_text(drift({"software": LAW | {"inputs": ["reference", "estimate"]}}).text)
    status, _, err = cli("run", path, "-n", 2, "--software", code)
    assert status == 2 and "`mcdisp init SCENARIO --software c`" in err
    before = contents(tmp_path)
    status, out, _ = cli("init", path.name, "--software", "c")
    assert status == 0 and "Wrote case.h\nKept case.c" in out
    assert [name for name, now in contents(tmp_path).items() if now != before[name]] == ["case.h"]
    assert cli("run", path, "-n", 2, "--software", built(path, "c"))[0] == 0

    assert cli("init", path.name, "--software", "c", "--force")[0] == 0
    assert "mine" not in path.with_suffix(".c").read_text()
    assert path.read_bytes() == before[path.name]


@pytest.mark.parametrize(
    ("arguments", "existing", "words"),
    [
        ("docking --software c", "docking.toml", "docking.toml exists"),
        ("docking --software c", "docking.c", "docking.c exists"),
        ("docking --software c", "docking.h", "docking.h exists"),
        ("own-software", "own-software.h", "own-software.h exists"),
        ("case.toml --software c", "case.h", "not a header that mcdisp wrote"),
        ("case.toml --software python", "case.py", "case.py exists"),
        ("case.toml other.toml --software c", None, "leave out other.toml"),
        ("case.toml", None, "add --software"),
        ("plain.toml --software c", None, '\n  outputs = ["acceleration"]'),
        ("lost.toml --software c", None, "lost.toml"),
        ("dockng --software c", None, "did you mean 'docking'"),
        ("docking mine.c --software c", None, "end it in .toml"),
        ("docking lost/mine.toml --software c", None, "cannot write"),
        ("docking --software mine.so", None, "c or python"),
        ("kamme-hop --software c", None, "has no [control]"),
        ("drag-phasing --software c", None, "needs its phasing law"),
        ("own-software --software python", None, "comes with its own flight code"),
        ("", None, "name a campaign"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(cli, tmp_path, arguments, existing, words):
    (tmp_path / "case.toml").write_text(drift({"software": LAW}).text)
    (tmp_path / "plain.toml").write_text(drift().text)
    if existing:
        (tmp_path / existing).write_text("mine")
    before = contents(tmp_path)
    status, _, err = cli("init", *arguments.split())
    assert status == 2 and words in err
    assert contents(tmp_path) == before


@pytest.mark.validate
@pytest.mark.parametrize("name", mcdisp.list())
def test_a_bundled_campaign_is_flown_within_its_limits_or_is_refused(name, tmp_path):
    original = mcdisp.load(name)
    if original.settings.software is not None:
        pytest.skip("it has its own code")
    if getattr(original.settings.control, "kind", None) not in ("pd", "lqr"):
        with pytest.raises(mcdisp.ScenarioError, match=r"add a \[software\] table"):
            mcdisp.init(name, tmp_path / "c.toml", software="c")
        return
    results = []
    for language in SUFFIXES:
        path = mcdisp.init(name, tmp_path / f"{language}.toml", software=language)
        assert mcdisp.load(path).warnings == original.warnings
        results.append(mcdisp.run(path, runs=8, software=built(path, language)))
    assert (results[0].status == 0).all()
    if not original.settings.tells_orbit():  # its feed-forward is Hill's, about a goal fixed in RTN
        assert not any(each["failures"] for each in mcdisp.verify(results[0])["requirements"])
    np.testing.assert_allclose(results[0].delta_v, results[1].delta_v, rtol=1e-3)
