"""A command imports only what it uses. Each module here takes a twentieth of a second or more."""

import functools
import subprocess
import sys

import pytest

import mcdisp
from support import drift

SELDOM = ("dask", "distributed", "pint", "optax", "erfa", "sgp4")
SELDOM += tuple(f"scipy.{x}" for x in ("stats", "optimize", "linalg", "sparse", "interpolate"))
FIGURES = ("matplotlib", "jinja2")
RESULTS = ("xarray", "pandas", "netCDF4", "scipy")
FLIGHT = ("llvmlite", "mcdisp.engine.campaign")
REQUIRED = {"requirements": [{"metric": "miss_distance", "max": "1 km", "probability": 0.9}]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, scenario = tmp_path_factory.mktemp("imports"), drift(REQUIRED)
    (path / "case.toml").write_text(scenario.text)
    mcdisp.run(scenario, output=path / "flown.nc")
    return path


def imported_by(command, folder):
    code = """
import atexit, sys
atexit.register(lambda: print(*(name for name, module in sys.modules.items() if module)))
from mcdisp.cli import main
main()
"""
    arguments = [sys.executable, "-c", code, *command.split()]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


@functools.cache
def imported_by_special_functions():
    code = "import sys, scipy.special; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


@pytest.mark.parametrize(
    ("command", "needed", "unused"),
    [
        ("list", "rich", (*FIGURES, *RESULTS, "jax", "numpy")),
        ("init docking", "rich", (*FIGURES, *RESULTS, "jax", "numpy")),
        ("init own-software", "rich", (*FIGURES, *RESULTS, "jax", "numpy")),
        ("check case.toml", "jax", (*FIGURES, *RESULTS)),
        ("run case.toml", "xarray", FIGURES),
        ("summary flown.nc", "xarray", (*FIGURES, *FLIGHT)),
        pytest.param("report flown.nc", "matplotlib", (), marks=pytest.mark.validate),
    ],
)
def test_a_command_leaves_heavy_modules_alone(folder, command, needed, unused):
    modules = imported_by(command, folder)
    assert needed in modules
    # Newer versions of SciPy bring their linear algebra with the special functions.
    brought = imported_by_special_functions() if "scipy.special" in modules else set()
    assert modules & {*unused, *(set(SELDOM) - brought)} == set()


def test_a_rare_unit_still_has_pint(folder):
    (folder / "feet.toml").write_text(drift({"chaser.position": [0, "-2 furlong", 0]}).text)
    assert "pint" in imported_by("check feet.toml", folder)


def test_a_plug_in_can_find_dask_until_the_end(folder):
    pytest.importorskip("dask")
    (folder / "late.py").write_text("""
import atexit, importlib.util, pathlib
atexit.register(lambda: importlib.util.find_spec("dask") and pathlib.Path("found").touch())
""")
    imported_by("list --plugin late.py", folder)
    assert (folder / "found").exists()
