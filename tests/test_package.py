"""The package as it is installed."""

import builtins
import json
import os
import subprocess
import sys

import pytest

import mcdisp
from support import ROOT


def python(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def test_every_folder_of_source_is_a_package_and_so_is_installed():
    tops = ("mcdisp", "kernels", "campaigns")
    folders = {file.parent for top in tops for file in (ROOT / top).rglob("*.py")}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []


def test_every_command_has_a_function_of_its_name():
    import typer

    from mcdisp import cli

    with pytest.raises(SystemExit):
        cli.main(["--help"])
    commands = typer.main.get_command(cli.common.app).commands
    assert len(commands) > 10
    assert [name for name in commands if not callable(getattr(mcdisp, name, None))] == []


def test_a_star_import_hides_no_builtin():
    assert {"list", "open"} <= set(dir(mcdisp))
    assert set(mcdisp.__all__) & set(dir(builtins)) == set()


def test_help_imports_nothing_heavy(tmp_path):
    code = """
import atexit, sys
atexit.register(lambda: print(*{"jax", "numpy", "pydantic", "xarray"} & set(sys.modules), "."))
from mcdisp.cli import main
main(["--help"])
"""
    assert python(code, cwd=tmp_path).splitlines()[-1] == "."


def test_a_second_process_traces_nothing_and_neither_leaves_float32(tmp_path):
    code = f"""
import collections, json, jax, mcdisp, sys
sys.path.append({str(ROOT / "tests")!r})
from support import drift
events = collections.Counter()
jax.monitoring.register_event_duration_secs_listener(
    lambda name, _, **__: events.update([name.split("/")[-1]])
)
close = {{"environment.truth": "cowell", "time.duration": 10, "chaser.position": [0, -0.1, 0]}}
result = mcdisp.run(drift(close))
print(json.dumps([events, jax.config.jax_enable_x64, float(result.miss_distance[0])]))
"""
    options = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    (cold, x64, offset), (warm, *_) = (json.loads(python(code, **options)) for _ in range(2))
    assert cold["jaxpr_trace_duration"] > 0
    assert not warm
    assert not x64
    assert offset == pytest.approx(0.1, abs=1e-8)
