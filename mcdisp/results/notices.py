"""A result's warnings, which go wherever it goes: one to a line of its attribute `warnings`."""

import warnings
from collections.abc import Iterable

import xarray as xr

from mcdisp.errors import ResultWarning
from mcdisp.scenario.context import Doubt


def of(result: xr.Dataset) -> list[str]:
    """Its warnings, in the order in which they arose."""
    return str(result.attrs.get("warnings", "")).splitlines()


def doubts(result: xr.Dataset) -> list[str]:
    """Those that withhold every verdict. They stand in its attribute `doubts` too."""
    return str(result.attrs.get("doubts", "")).splitlines()


def add(result: xr.Dataset, more: Iterable[object], *, withhold: bool = False) -> None:
    """Give it those of these warnings that it lacks. A `Doubt` always withholds."""
    lines = {" ".join(str(warning).splitlines()): warning for warning in more}
    result.attrs["warnings"] = "\n".join(dict.fromkeys([*of(result), *lines]))
    if bearing := [line for line, each in lines.items() if withhold or isinstance(each, Doubt)]:
        result.attrs["doubts"] = "\n".join(dict.fromkeys([*doubts(result), *bearing]))


def announce(lines: Iterable[str]) -> None:
    """Raise each through `warnings.warn`, at the line that called the caller."""
    for line in lines:
        warnings.warn(line, ResultWarning, stacklevel=3)
