"""Software that does not fit its scenario, or whose runs are not apart, is refused by name."""

import types

import numpy as np
import pytest

import flight_code
import mcdisp
from flight_code import scenario
from mcdisp.errors import InputError

SHARED = "a run depends on other runs"


@pytest.mark.parametrize(
    ("flags", "changes", "words"),
    [
        (["-DGLOBALS="], {}, SHARED),
        (["-Dmcdisp_step=step"], {}, "exports no mcdisp_step"),
        (["-DSIZE=48"], {}, "returns 48, but it writes at least 72 bytes"),
        (["-DAXES=5"], {}, r"writes 5 outputs, and the scenario has 3: acceleration \(3\)"),
        (["-DAXES=2"], {}, "writes 2 outputs"),
        (["-Dabort=missing"], {}, "cannot be loaded .undefined symbol: missing"),
        ([], {"software.parameters": {"rate": 0.02}, "dispersions": None}, "reads beyond"),
    ],
)
def test_a_wrong_library(flags, changes, words, tmp_path):
    with pytest.raises(InputError, match=f"wrong.so: .*{words}"):
        mcdisp.run(scenario(changes), software=flight_code.library(tmp_path / "wrong.so", *flags))


@pytest.mark.parametrize(
    ("flags", "options", "words"),
    [
        (["-DGLOBALS="], {}, SHARED),
        ([], {"platform": "win64"}, "no binaries/.*, but binaries for win64"),
        ([], {"edit": lambda text: text.replace("CoSimulation", "ModelExchange")}, "co-simulation"),
        ([], {"edit": lambda text: text[:-9]}, "not a valid FMU"),
        ([], {"edit": lambda text: text.replace("estimate[6]", "spare")}, "estimate has 5 numbers"),
        (
            [],
            {
                "edit": lambda text: text.replace('"reference', '"x').replace(
                    '"estimate', '"reference'
                )
            },
            "by name its input reference.1. is reference, but by order it is estimate",
        ),
    ],
)
def test_a_wrong_fmu(flags, options, words, tmp_path):
    software = flight_code.fmu(tmp_path / "wrong.fmu", 2, *flags, **options)
    with pytest.raises(InputError, match=words):
        mcdisp.run(scenario(), software=software)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda state, x: x[:, :3], "must return two things"),
        (lambda state, x: (state, x[:, :2]), r"shape \(3, 2\); .* shape \(3, 3\)"),
        (lambda state, x: (state, 1e-6j * x[:, :3]), "complex128"),
        (lambda state, x: (state, 1e-6 * (x - x.mean(axis=0))[:, 1:4]), SHARED),
        (lambda state, x: (state, 1e-6 * (x[:, :1] == 7) * x.sum(axis=0)[1:4]), SHARED),  # once
        (lambda state, x: (state, np.random.default_rng().normal(0, 1e-4, (len(x), 3))), SHARED),
    ],
)
def test_a_wrong_object(step, words):
    with pytest.raises(InputError, match=words):
        mcdisp.run(scenario(), software=types.SimpleNamespace(init=len, step=step))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("law.py", "def init(p): pass", "no function step"),
        ("law.py", "\nimport no_such_module", "ModuleNotFoundError at law.py:2"),
        ("law.py", "def init(:", "SyntaxError"),
        ("law.py", "import os; os._exit(4)", "as it was loaded, it exited with status 4"),
        ("law.c", "", "is source code; build it"),
        ("law.so", "text " * 20, "cannot be loaded"),
        ("law.fmu", "text", "not a valid FMU"),
        ("absent.so", None, "cannot read the software"),
    ],
)
def test_a_wrong_file(name, text, words, tmp_path):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        mcdisp.run(scenario(), software=tmp_path / name)


def test_what_needs_derivatives_or_lacks_a_table_or_code(cli, tmp_path):
    tune = {"parameters": ["software.parameters.damping"], "minimize": {"delta_v": 1}}
    (tmp_path / "case.toml").write_text(scenario({"tune": tune}).text)
    for command, words in {
        "run case.toml": "--software",
        "sweep case.toml software.parameters.damping=1,2": "--software",
        "sensitivity case.toml": "--software",
        "tune case.toml": "--software",
        "lincov case.toml": "software: lincov needs derivatives",
        "run kamme-hop --software x.so": "software: this table must say",
    }.items():
        status, _, error = cli(*command.split())
        assert status == 2 and words in error
    assert [each.name for each in tmp_path.iterdir()] == ["case.toml"]
