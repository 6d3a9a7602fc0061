"""What the releases offered still works.

tests/data/released holds the names and the examples of 8f24d8c, and its folder ac3634c those of
that release.
"""

import functools
import importlib
import inspect
import json
import re
import subprocess
import sys

import pytest
import typer

import mcdisp
from mcdisp import cli as command_line
from support import ROOT

RELEASED = ROOT / "tests" / "data" / "released"
LATER = RELEASED / "ac3634c"
NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


@pytest.mark.parametrize("release", [RELEASED, LATER], ids=["8f24d8c", "ac3634c"])
def test_every_name_imports_and_takes_its_arguments(release):
    broken = []
    for line in (release / "names.txt").read_text().splitlines():
        place, *arguments = line.split()
        module, name = place.split(":")
        found = functools.reduce(
            lambda a, b: getattr(a, b, None), name.split("."), importlib.import_module(module)
        )
        if found is None:
            broken.append(f"{place} is gone")
        elif arguments:
            now = [p for p in inspect.signature(found).parameters.values() if p.name != "self"]
            places = [p.name for p in now if p.kind is not p.KEYWORD_ONLY]
            old = [each for each in arguments if each in places]
            needed = {p.name for p in now if p.default is p.empty and p.kind in NAMED}
            if not needed <= set(arguments) <= {p.name for p in now} or places[: len(old)] != old:
                broken.append(f"{place} took {arguments}, and takes {[p.name for p in now]}")
    assert not broken


@pytest.mark.parametrize("release", [RELEASED, LATER], ids=["8f24d8c", "ac3634c"])
def test_every_command_flag_campaign_and_key_remains(release):
    offered = json.loads((release / "commands.json").read_text())
    commands = typer.main.get_command(command_line.app).commands
    for name, flags in offered["flags"].items():
        assert set(flags.split()) <= {flag for p in commands[name].params for flag in p.opts}, name
    assert set(offered["campaigns"]) <= set(mcdisp.list())
    schema = mcdisp.schema()
    for table, keys in offered["keys"].items():
        assert set(keys.split()) <= set(
            (schema["definitions"][table] if table else schema)["properties"]
        )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(file.stem, marks=() if file.stem == "components-0" else pytest.mark.validate)
        for file in sorted(RELEASED.glob("*-*.txt"))
    ],
)
def test_a_documented_example_runs(name, tmp_path):
    if name == "reports-0":
        mcdisp.run("docking", 8, output=tmp_path / "docking.nc")
    subprocess.run([sys.executable, RELEASED / f"{name}.txt"], check=True, cwd=tmp_path)


@pytest.mark.validate
def test_the_plug_ins_of_ac3634c_fly(tmp_path):
    for file in LATER.glob("*.*.txt"):
        (tmp_path / file.stem).write_text(file.read_text())
    plugins = [word for file in tmp_path.glob("*.py") for word in ("--plugin", file.name)]
    own = (tmp_path / "own.toml").read_text()
    more = re.sub("navigation = .*", "sensors.up = { kind = 'height', sigma = 0.1 }", own)
    (tmp_path / "more.toml").write_text(more + "outputs = [{ name = 'top', kind = 'apex' }]")
    for name in ("own", "more"):
        for command in (["run", f"{name}.toml", *plugins], ["verify", f"{name}.nc"]):
            subprocess.run([sys.executable, "-m", "mcdisp", *command], check=True, cwd=tmp_path)
    check = (LATER / "components-0.txt").read_text()
    subprocess.run([sys.executable, "-c", check], check=True, cwd=tmp_path)


def test_renamed_kernels_keep_their_old_names():
    from mcdisp.kernels.monitors import mating, rotating_docking
    from mcdisp.kernels.operations import logbook, phase_log
    from mcdisp.kernels.rotation import bodies, control, controller, dynamics, pose, state

    assert (pose.Pose, pose.Mating) == (state.AttitudeState, state.DockingGeometry)
    assert (control.Helm, logbook.Logbook) == (controller.AttitudeController, phase_log.PhaseLog)
    assert (bodies.Turning, bodies.Passage) == (dynamics.AttitudeDynamics, dynamics.OrbitArc)
    assert mating.RotatingDocking is rotating_docking.RotatingDocking
