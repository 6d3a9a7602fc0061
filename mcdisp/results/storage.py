"""Result files: netCDF, written whole or not at all."""

import os
import stat
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from mcdisp.errors import ResultError
from mcdisp.files import PathLike, atomic_output

if TYPE_CHECKING:
    from mcdisp.scenario.scenario import Scenario

FORMAT_VERSION = 1
Result = xr.Dataset | PathLike

_TIMES = ("time", "axis")
_OF_A_CAMPAIGN = {
    **dict.fromkeys(("run", "status", "delta_v", "miss_distance", "min_range"), ("run",)),
    **dict.fromkeys(("final_position", "final_velocity"), ("run", "axis")),
    **dict.fromkeys(("time", "phase", "delta_v_mean"), ("time",)),
    **dict.fromkeys(("position", "velocity", "command"), ("kept_run", *_TIMES)),
    **{
        f"{name}_{statistic}": _TIMES
        for name in ("position", "velocity", "nav_position_error", "nav_velocity_error")
        for statistic in ("mean", "std")
    },
    **dict.fromkeys(("filter_position_sigma", "filter_velocity_sigma"), _TIMES),
}
# What readers rely on in each kind of result, with its dimensions.
_REQUIRED = {"run": _OF_A_CAMPAIGN, "replay": _OF_A_CAMPAIGN}


def save(result: xr.Dataset, path: PathLike, *, force: bool = False) -> Path:
    """Write a result. An existing file is replaced only with `force`."""
    # With checksums, a damaged array fails to load instead of giving other numbers.
    arrays = (name for name, v in result.variables.items() if v.ndim and v.dtype.kind in "biuf")
    encoding = {name: {"fletcher32": True} for name in arrays}
    with atomic_output(path, force) as scratch:
        try:
            result.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise ResultError(f"cannot write {path}; is the disk full? ({error})") from error
    return Path(path)


def open_result(result: Result, *kinds: str) -> xr.Dataset:
    """A result in memory, checked to be mcdisp's and, if any are named, of one of these kinds."""
    if isinstance(result, xr.Dataset):
        _check(result, "this dataset", kinds)
        return result
    if not isinstance(result, str | os.PathLike):
        raise ResultError(f"expected a result or its path, not a {type(result).__name__}")
    return _read(Path(result), kinds)


def _check(dataset: xr.Dataset, source: str, kinds: tuple[str, ...]) -> None:
    attributes = dataset.attrs
    version = str(attributes.get("format_version"))[:20]
    if not version.isdecimal() or "mcdisp_version" not in attributes:
        raise ResultError(f"{source} is not a result of mcdisp")
    if int(version) > FORMAT_VERSION:
        raise ResultError(
            f"{source} has format version {version}, newer than this mcdisp reads "
            f"({FORMAT_VERSION}); upgrade mcdisp"
        )
    if lost := {"kind", "name", "seed", "scenario"} - attributes.keys():
        raise ResultError(f"{source} has lost its attribute {min(lost)!r}")
    if not str(attributes["seed"]).isdecimal():
        raise ResultError(f"{source} has a damaged attribute 'seed'")
    kind = str(attributes["kind"])[:40]
    if kinds and kind not in kinds:
        hint = "; join the shards with `mcdisp merge`" if kind == "shard" else ""
        raise ResultError(
            f"{source} is a {kind} result; this needs a {' or '.join(kinds)} result{hint}"
        )
    if kind in _REQUIRED and (damage := _damage(dataset, _REQUIRED[kind])):
        raise ResultError(f"{source} is not a whole result: {damage}")


def _damage(dataset: xr.Dataset, required: dict[str, tuple[str, ...]]) -> str | None:
    for name, dims in required.items():
        if name not in dataset.variables:
            return f"it has lost the variable {name!r}"
        if dataset[name].dims != dims or dataset[name].dtype.kind not in "iuf":
            return f"{name!r} should hold numbers over ({', '.join(dims)})"
        if "units" not in dataset[name].attrs:
            return f"{name!r} has lost its attributes"
    if not {"flag_values", "flag_meanings"} <= dataset["status"].attrs.keys():
        return "'status' has lost its attributes"
    if not dataset.sizes["run"] or not dataset.sizes["time"] or dataset.sizes["axis"] != 3:
        return "it has lost its runs, its times or an axis"
    return None


def scenario_of(result: xr.Dataset) -> "Scenario":
    """The scenario that a result was made from."""
    from mcdisp.scenario.scenario import Scenario

    return Scenario(str(result.attrs["scenario"]), "the result's scenario")


def _read(path: Path, kinds: tuple[str, ...]) -> xr.Dataset:
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for ever
            raise OSError(0, "it is not an ordinary file")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        raise ResultError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    try:
        # An absolute path, because the netCDF library would fetch anything that looks like a URL.
        with xr.open_dataset(
            path.absolute(), engine="netcdf4", decode_times=False, decode_timedelta=False
        ) as dataset:
            _check(dataset, str(path), kinds)  # before a foreign file of any size is loaded
            return dataset.load()
    except ResultError:
        raise
    except MemoryError as error:
        raise ResultError(f"{path} does not fit in memory") from error
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError, TypeError) as error:
        hint = "; `mcdisp run` makes one from a scenario" * str(path).lower().endswith(".toml")
        message = f"{path} is not a netCDF file, or is truncated or damaged{hint}"
        raise ResultError(message) from error
