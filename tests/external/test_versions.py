"""Two versions of the software are never mixed, and a result is read without any."""

import hashlib
import runpy
import shutil
import types

import numpy as np
import pytest
import xarray as xr

import flight_code
import mcdisp
from flight_code import scenario
from mcdisp.errors import InputError
from mcdisp.external.code import Code

JUDGED = {"requirements": [{"name": "fuel", "metric": "delta_v", "max": 50, "probability": 0.5}]}
SCALED = """
import numpy as np
from pathlib import Path
from helper import init, step as plain

SCALE = float((Path(__file__).parent / NAME).read_text())

def step(state, inputs):
    state, outputs = plain(state, inputs)
    return state, SCALE * outputs
"""


def policy(folder, name='"scale.txt"'):
    """A Python file with a module and a data file beside it."""
    folder.mkdir(exist_ok=True)
    shutil.copy(flight_code.PYTHON, folder / "helper.py")
    (folder / "scale.txt").write_text("1")
    (folder / "policy.py").write_text(SCALED.replace("NAME", name))
    return folder / "policy.py"


def test_shards_and_replays_need_the_version_that_flew(built, cli, tmp_path):
    case, own, other = scenario(JUDGED | {"software.parameters.mode": 1}), built["c"], built["fmi2"]
    whole = mcdisp.run(case, software=own)
    assert whole.attrs["software_digest"] == hashlib.sha256(own.read_bytes()).hexdigest()
    shards = [mcdisp.run(case, software=own, shard=(k, 2)) for k in range(2)]
    merged = mcdisp.merge(shards, software=own, output="case.nc")
    xr.testing.assert_allclose(merged, whole)
    assert merged.attrs["software_digest"] == whole.attrs["software_digest"]
    assert merged.sizes["software_failure"] > 1

    with pytest.raises(InputError, match="version of the software differs"):
        mcdisp.merge([shards[0], mcdisp.run(case, software=other, shard=(1, 2))], software=own)
    with pytest.raises(InputError, match="--software"):
        mcdisp.merge(shards)
    for command in (("merge", shards), ("replay", whole, 1), ("sensitivity", whole)):
        with pytest.raises(InputError, match="is not the version that flew"):
            getattr(mcdisp, command[0])(*command[1:], software=other)
    assert (
        "not the version" in mcdisp.replay(whole, 1, software=other, debug=True).attrs["warnings"]
    )
    assert mcdisp.replay(whole, 1, software=own)["delta_v"][0] == whole["delta_v"][1]
    for command in ("summary", "verify"):
        assert cli(command, "case.nc")[0] == 0


def test_checkpoints_of_another_version_are_not_resumed(tmp_path, monkeypatch, caplog):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    software, output = policy(tmp_path / "code"), tmp_path / "case.nc"
    before = mcdisp.run(scenario(), software=software)
    assert before.attrs["software"] == "policy.py, helper.py, scale.txt"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(xr.Dataset, "to_netcdf", interrupt)
        mcdisp.run(scenario(), software=software, output=output)
    (software.parent / "scale.txt").write_text("0")
    assert not mcdisp.run(scenario(), software=software, output=output)["delta_v"].any()
    assert "ignoring checkpoints" in caplog.text and not before.attrs["warnings"]


def test_a_file_in_a_folder_is_covered(tmp_path):
    software = policy(tmp_path, '"data" / "deep" / "net.onnx"')
    (tmp_path / "data" / "deep").mkdir(parents=True)
    (tmp_path / "data" / "deep" / "net.onnx").write_text("1")
    assert [*Code.of(software).files] == ["policy.py", "helper.py", "data/deep/net.onnx"]


def test_a_file_that_the_digest_misses_is_named_and_read_afresh(tmp_path):
    software = policy(tmp_path, '("scale" + ".txt")')
    assert (result := mcdisp.run(scenario(), software=software))["delta_v"].all()
    assert f"reads {tmp_path / 'scale.txt'}, which its digest" in result.attrs["warnings"]
    (tmp_path / "scale.txt").write_text("0.0")
    assert not mcdisp.run(scenario(), software=software)["delta_v"].any()


def test_code_flies_as_it_was_read_though_its_files_are_gone(built, tmp_path):
    """As on a worker that shares no disk."""
    code = Code.of(policy(tmp_path / "code"))
    shutil.rmtree(tmp_path / "code")
    flown, expected = (mcdisp.run(scenario(), software=x) for x in (code, built["c"]))
    np.testing.assert_allclose(flown["delta_v"], expected["delta_v"], 1e-9)


def test_an_objects_digest_follows_its_code_and_its_values():
    def law(gain, text="gain * x"):
        return types.SimpleNamespace(init=len, step=eval(f"lambda s, x: {text}", {"gain": gain}))

    digests = [Code.of(each).digest for each in (law(1), law(1), law(2), law(1, "gain + x"))]
    assert digests[0] == digests[1] and len(set(digests)) == 3
    module = types.SimpleNamespace(**runpy.run_path(str(flight_code.PYTHON)))
    assert Code.of(module).digest == Code.of(module).digest
    opaque = law(k for k in ())
    assert Code.of(opaque).digest != Code.of(opaque).digest


@pytest.mark.validate
@pytest.mark.parametrize("form", ["globals", "python"])
def test_dask_workers_fly_it_and_survive_its_crashes(form, built):
    case = scenario({"software.parameters.mode": 3})
    here, there = (mcdisp.run(case, software=built[form], workers=n) for n in (None, 2))
    assert here.sizes["software_failure"] > 1
    xr.testing.assert_allclose(here, there)
