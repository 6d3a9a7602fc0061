"""Result files: netCDF, written whole or not at all."""

import contextlib
import functools
import logging
import operator
import os
import stat
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from mcdisp.errors import ResultError
from mcdisp.files import PathLike, atomic_output, claim, scratch_file
from mcdisp.results import netcdf, notices
from mcdisp.results.old_names import with_new_names

if TYPE_CHECKING:
    from mcdisp.scenario.scenario import Scenario

FORMAT_VERSION = 2
_SEALED_SINCE = 2
Result = xr.Dataset | PathLike

_NAMING_FILES = ("dispersions", "target.orbit", "chaser.orbit", "environment.gravity")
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
    """Write a result, under a digest of all that it holds. A file is replaced only with `force`."""
    with atomic_output(path, force) as scratch:
        netcdf.write(result, scratch, path)
    return Path(path)


@contextlib.contextmanager
def reserved(path: PathLike, force: bool) -> Iterator[Path]:
    """Claim an output, and find out now whether the netCDF library can write there."""
    with claim(path, force) as claimed:
        with scratch_file(claimed) as scratch:
            netcdf.try_writing(scratch, path)
        yield claimed


def load_result(path: PathLike) -> xr.Dataset:
    """Read a result of any kind into memory, and raise its warnings again.

    Raises ResultError if the file fails its digest, is not a whole result, or has a newer format.
    """
    result = open_result(path)
    notices.announce(notices.of(result))
    return result


def open_result(result: Result, *kinds: str) -> xr.Dataset:
    """A result in memory, checked to be mcdisp's and, if any are named, of one of these kinds."""
    if isinstance(result, xr.Dataset):
        _check(result, "this dataset", kinds)
        return with_new_names(result)
    if not isinstance(result, str | os.PathLike):
        raise ResultError(f"expected a result or its path, not a {type(result).__name__}")
    return with_new_names(_read(Path(result), kinds))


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
    if key := _file_named(str(attributes["scenario"])):
        raise ResultError(f"{source} names a file in {key}, and a result opens no other file")
    if kind in _REQUIRED and (damage := _damage(dataset, _REQUIRED[kind])):
        raise ResultError(f"{source} is not a whole result: {damage}")


def _file_named(scenario: str) -> str | None:
    """The table of a scenario that names a file. Any other is refused when the scenario is read."""
    with contextlib.suppress(ValueError, RecursionError):
        tables = tomllib.loads(scenario) if "file" in scenario else {}
        for path in _NAMING_FILES:
            with contextlib.suppress(KeyError, TypeError):
                if "file" in functools.reduce(operator.getitem, path.split("."), tables):
                    return path
    return None


def _damage(dataset: xr.Dataset, required: dict[str, tuple[str, ...]]) -> str | None:
    for name, dims in required.items():
        if (found := dataset.variables.get(name)) is None:
            return f"it has lost the variable {name!r}"
        if found.dims != dims or found.dtype.kind not in "iuf":
            return f"{name!r} should hold numbers over ({', '.join(dims)})"
        if "units" not in found.attrs:
            return f"{name!r} has lost its attributes"
    if not {"flag_values", "flag_meanings"} <= dataset["status"].attrs.keys():
        return "'status' has lost its attributes"
    if not dataset.sizes["run"] or not dataset.sizes["time"] or dataset.sizes["axis"] != 3:
        return "it has lost its runs, its times or an axis"
    return None


def scenario_of(result: xr.Dataset) -> "Scenario":
    """The scenario that a result was made from."""
    from mcdisp.results.declarations import record_in
    from mcdisp.scenario.placeholders import Placeholders
    from mcdisp.scenario.scenario import stored

    about = {
        str(name): record_in(name, values.attrs)
        for name, values in result.data_vars.variables.items()
        if values.dims[:1] == ("run",) and (values.ndim == 1 or str(name).startswith("draw_"))
    }
    drawn = {
        m.long_name.removesuffix(" as drawn"): m.units for k, m in about.items() if "draw_" in k
    }
    metrics = {k: m for k, m in about.items() if not k.startswith(("draw_", "status", "failure_t"))}
    return stored(
        str(result.attrs["scenario"]), "the result's scenario", Placeholders(metrics, drawn)
    )


def _read(path: Path, kinds: tuple[str, ...]) -> xr.Dataset:
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for ever
            raise OSError(0, "it is not an ordinary file")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        raise ResultError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    try:
        with netcdf.opened(path, FORMAT_VERSION) as (dataset, is_sealed):
            _check(dataset, str(path), kinds)  # before a foreign file of any size is loaded
            if not is_sealed and int(dataset.attrs["format_version"]) >= _SEALED_SINCE:
                logging.getLogger(__name__).warning(
                    "warning: %s was saved by another program than mcdisp, so it has no digest, "
                    "and damage or changes would not be noticed",
                    path,
                )
            return dataset.load()
    except ResultError:
        raise
    except MemoryError as error:
        raise ResultError(f"{path} does not fit in memory") from error
    except Exception as error:  # the libraries raise many unrelated types
        hint = "; `mcdisp run` makes one from a scenario" * str(path).lower().endswith(".toml")
        message = f"{path} is not a netCDF file, or is truncated or damaged{hint}"
        raise ResultError(message) from error
