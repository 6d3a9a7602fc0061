"""Result files: netCDF, written whole or not at all."""

from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from mcdisp.errors import ResultError
from mcdisp.files import PathLike, atomic_output

if TYPE_CHECKING:
    from mcdisp.scenario.scenario import Scenario

FORMAT_VERSION = 1
Result = xr.Dataset | PathLike


def save(result: xr.Dataset, path: PathLike, *, force: bool = False) -> Path:
    """Write a result. An existing file is replaced only with `force`."""
    with atomic_output(path, force) as scratch:
        try:
            result.to_netcdf(scratch, engine="netcdf4")
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise ResultError(f"cannot write {path}; is the disk full? ({error})") from error
    return Path(path)


def open_result(result: Result, *kinds: str) -> xr.Dataset:
    """A result in memory, checked to be mcdisp's and, if any are named, of one of these kinds."""
    source = "this dataset" if isinstance(result, xr.Dataset) else str(result)
    dataset = result if isinstance(result, xr.Dataset) else _read(Path(result))
    attributes = dataset.attrs
    version = str(attributes.get("format_version"))
    if not version.isdigit() or "mcdisp_version" not in attributes:
        raise ResultError(f"{source} is not a result of mcdisp")
    if int(version) > FORMAT_VERSION:
        raise ResultError(
            f"{source} has format version {version}, newer than this mcdisp reads "
            f"({FORMAT_VERSION}); upgrade mcdisp"
        )
    if lost := {"kind", "name", "seed", "scenario"} - attributes.keys():
        raise ResultError(f"{source} has lost its attribute {min(lost)!r}")
    if kinds and attributes["kind"] not in kinds:
        raise ResultError(
            f"{source} is a {attributes['kind']} result; this needs a {' or '.join(kinds)} result"
        )
    return dataset


def scenario_of(result: xr.Dataset) -> "Scenario":
    """The scenario that a result was made from."""
    from mcdisp.scenario.scenario import Scenario

    return Scenario(str(result.attrs["scenario"]), "the result's scenario")


def _read(path: Path) -> xr.Dataset:
    try:
        path.open("rb").close()
    except OSError as error:
        raise ResultError(f"cannot read {path}: {error.strerror}") from error
    try:
        # An absolute path, because the netCDF library would fetch anything that looks like a URL.
        return xr.load_dataset(
            path.absolute(), engine="netcdf4", decode_times=False, decode_timedelta=False
        )
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise ResultError(f"{path} is not a netCDF file, or is truncated or damaged") from error
