import os
import shutil
import subprocess
import sys

import netCDF4
import pytest
import xarray as xr

import mcdisp
from mcdisp.results.storage import FORMAT_VERSION, scenario_of
from support import ROOT, drift

# Each command that reads a result, with the rest of its arguments.
READERS = {
    "summary": [],
    "verify": [],
    "replay": [0],
    "report": ["-o", "out.html"],
    "export": ["-o", "out.csv"],
    "merge": ["-o", "out.nc"],
}


@pytest.fixture(scope="module")
def damaged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    result = mcdisp.run(drift(), output=folder / "whole.nc")
    whole = (folder / "whole.nc").read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(result["final_position"].values.tobytes()) + 13] ^= 1
    files = {"cut": whole[: len(whole) // 2], "flipped": flipped, "empty": b"", "text": b"runs = 1"}
    for name, data in files.items():
        (folder / name).write_bytes(data)
    for name, dataset in {
        "foreign": xr.Dataset({"temperature": ("x", [1.0])}),
        "newer": result.assign_attrs(format_version=FORMAT_VERSION + 1),
        "other": result.assign_attrs(kind="almanac"),
        "thinned": result.drop_vars("position_mean"),
        "sliced": result.isel(run=0),
    }.items():
        dataset.to_netcdf(folder / name)
    getattr(os, "mkfifo", os.mkdir)(folder / "pipe")
    return folder


@pytest.mark.parametrize("command", READERS)
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("cut", "truncated"),
        ("flipped", "damaged|is a run result"),
        ("empty", "not a netCDF file"),
        ("text", "not a netCDF file"),
        ("foreign", "not a result of mcdisp"),
        ("newer", "upgrade mcdisp"),
        ("other", "almanac result"),
        ("thinned", "lost the variable 'position_mean'|is a run result"),
        ("sliced", "not a whole result|is a run result"),
        ("pipe", "not an ordinary file"),
        ("absent", "No such file"),
    ],
)
def test_every_reader_names_what_is_wrong_with_a_file(cli, damaged, command, name, cause):
    status, _, message = cli(command, damaged / name, *READERS[command])
    assert status == 2
    assert name in message
    assert any(words in " ".join(message.split()) for words in cause.split("|"))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("flipped", "damaged"), ("foreign", "not a result"), ("thinned", "lost the variable")],
)
def test_open_makes_those_checks(damaged, name, cause):
    with pytest.raises(mcdisp.ResultError, match=f"{name}.*{cause}"):
        mcdisp.open(damaged / name)


def test_open_gives_the_whole_result_with_its_warnings(damaged, tmp_path):
    stored = xr.load_dataset(damaged / "whole.nc").assign_attrs(warnings="control: it is idle")
    path = mcdisp.save(stored, tmp_path / "warned.nc")
    with pytest.warns(mcdisp.ResultWarning, match="control: it is idle") as raised:
        result = mcdisp.open(path=str(path))
    path.unlink()
    assert [each.filename for each in raised] == [__file__]
    xr.testing.assert_identical(result, stored)


def test_an_earlier_result_is_replaced_only_with_force(damaged):
    result = xr.load_dataset(damaged / "whole.nc").assign_attrs(name="second")
    with pytest.raises(mcdisp.InputError, match="--force"):
        mcdisp.save(result, damaged / "whole.nc")
    mcdisp.save(result, damaged / "whole.nc", force=True)
    assert mcdisp.summary(damaged / "whole.nc")["name"] == "second"


def test_one_changed_letter_of_a_long_text_is_damage(damaged, cli, tmp_path):
    result = xr.load_dataset(damaged / "whole.nc")
    result.attrs["scenario"] = f"# 10 µm\n{result.attrs['scenario']}"
    data = mcdisp.save(result, tmp_path / "x.nc").read_bytes()
    assert data.count(b"runs = 100") == 1
    (tmp_path / "x.nc").write_bytes(data.replace(b"runs = 100", b"runs = 900"))
    status, _, err = cli("verify", "x.nc")
    assert (status, "x.nc is damaged" in err) == (2, True)


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file.setncattr("seed", 1),
        lambda file: file["delta_v"].setncattr("units", "km/s"),
        lambda file: file["delta_v"].__setitem__(99, 1.0),
        lambda file: file["axis"].__setitem__(0, "x"),
        lambda file: file.renameVariable("miss_speed", "miss_speeds"),
    ],
)
def test_the_digest_covers_every_array_and_attribute(damaged, tmp_path, change):
    with netCDF4.Dataset(shutil.copy(damaged / "whole.nc", tmp_path), "a") as file:
        change(file)
    with pytest.raises(mcdisp.ResultError, match="does not match its digest"):
        mcdisp.summary(tmp_path / "whole.nc")


def test_a_subset_is_a_result_and_only_mcdisp_seals_it(damaged, tmp_path, caplog):
    subset = xr.load_dataset(damaged / "whole.nc").isel(run=slice(10), kept_run=[])
    assert mcdisp.summary(mcdisp.save(subset, tmp_path / "ours.nc"))["runs"] == 10
    assert not caplog.text
    subset.to_netcdf(tmp_path / "theirs.nc")
    assert mcdisp.summary(tmp_path / "theirs.nc")["runs"] == 10
    assert "no digest" in caplog.text


ZEROED = """
import pathlib, sys, mcdisp
from mcdisp.results.storage import open_result
data, whole = pathlib.Path(sys.argv[1]).read_bytes(), open_result(sys.argv[1])
heap = data.index(b"GCOL") // 512 * 512
for start in [*range(heap, heap + 4608, 512), *range(0, len(data), 512 * int(sys.argv[2]))]:
    size = len(data[start : start + 512])
    pathlib.Path(f"{start}.nc").write_bytes(data[:start] + bytes(size) + data[start + size :])
    try:
        assert open_result(f"{start}.nc").identical(whole) or whole.format_version == 1, start
    except mcdisp.ResultError as error:
        assert "damaged" in str(error) or whole.format_version == 1, error
"""


@pytest.mark.parametrize(
    ("version", "stride"), [(1, 1000), (2, 25), pytest.param(2, 1, marks=pytest.mark.validate)]
)
def test_a_zeroed_sector_is_refused_and_hangs_nothing(damaged, tmp_path, version, stride):
    path = ROOT / "tests/data/version1/result.nc" if version == 1 else damaged / "whole.nc"
    command = [sys.executable, "-c", ZEROED, path, str(stride)]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=600)


THREADED = """
import sys, mcdisp
from concurrent.futures import ThreadPoolExecutor
from mcdisp.results.storage import open_result
whole = open_result(sys.argv[1])
with ThreadPoolExecutor(8) as pool:
    copies = pool.map(lambda k: open_result(mcdisp.save(whole, f"{k}.nc")), range(8))
    assert all(copy.identical(whole) for copy in copies)
"""
NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"


@pytest.mark.parametrize("has_locks", [True, False])
def test_threads_save_and_read_with_file_locks_or_without(damaged, tmp_path, has_locks):
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    (folder := tmp_path / "copies").mkdir()
    if not has_locks:
        if sys.platform != "linux" or not shutil.which("cc"):
            pytest.skip("taking the locks away needs Linux and a C compiler")
        environment["LD_PRELOAD"] = library = str(tmp_path / "no_locks.so")
        build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
        subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    command = [sys.executable, "-c", THREADED, damaged / "whole.nc"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ("no locks" in done.stderr) != has_locks
    assert len(list(folder.iterdir())) == 8


def test_an_output_that_netcdf_cannot_write_is_refused_before_flying(tmp_path):
    with pytest.raises(mcdisp.InputError, match="cannot write"):
        mcdisp.run(drift(), output=tmp_path / "\udcff.nc", progress=lambda *_: pytest.fail("flown"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["summary", "verify", "replay", "report", "export"])
def test_a_result_opens_no_other_file(damaged, cli, tmp_path, command):
    (tmp_path / "notes.csv").write_text("id,kept to myself\n1,2\n")
    result = xr.load_dataset(damaged / "whole.nc")
    result.attrs["scenario"] += '\n[dispersions]\nfile = "notes.csv"\n'
    status, out, err = cli(command, mcdisp.save(result, "x.nc"), *READERS[command])
    assert (status, "a result opens no other file" in err) == (2, True)
    assert "kept to myself" not in out + err
    with pytest.raises(mcdisp.ScenarioError, match="opens no other file"):
        scenario_of(result)
