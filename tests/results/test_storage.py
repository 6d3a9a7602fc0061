import os

import pytest
import xarray as xr

import mcdisp
from support import drift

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
        "newer": result.assign_attrs(format_version=2),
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


def test_an_earlier_result_is_replaced_only_with_force(damaged):
    result = xr.load_dataset(damaged / "whole.nc").assign_attrs(name="second")
    with pytest.raises(mcdisp.InputError, match="--force"):
        mcdisp.save(result, damaged / "whole.nc")
    mcdisp.save(result, damaged / "whole.nc", force=True)
    assert mcdisp.summary(damaged / "whole.nc")["name"] == "second"
